"""The memory of `status` and `merge` on a million fits, and `--dry-run` against what a sweep then takes."""

import json
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.scaling import time_wlsrun
from benchmarks.speedups import CONFIGS, Row
from wlsrun.sweep.experiment import load_experiment
from wlsrun.sweep.preparation import SweepOptions, prepare_sweep
from wlsrun.sweep.store.unit_file import decode_unit, encode_unit
from wlsrun.sweep.unit import UnitResult
from wlsrun.tracing.digests import InputFiles

_SMALL = {"domain": "annulus", "function": "exp(-sum(y)/d)", "index_set": "TD", "repetitions": 1}
_THOUSAND_FITS = _SMALL | {
    "function": ["exp(y1)", "exp(y2)", "sin(y1)", "cos(y2)", "y1*y2"],
    "orders": {"from": 1, "to": 10},
    "theta": 5,
    "m_rule": [f"{factor}*n" for factor in range(2, 7)],
    "noise": [0, 0.01],
    "sampler": ["christoffel", "uniform"],
    "cv_points": 100,
}
_SEEDS = {"theta": 20, "cv_points": 1000, "vary": {"seed": {"from": 1, "to": 100}}}
_ESTIMATED = {
    "arnoldi, n = 462": {
        "domain": {"type": "ball", "dim": 6},
        "basis": "arnoldi",
        "orders": 5,
        "theta": 2,
        "m_rule": "3*n",
        "cv_points": 10_000,
    },
    "100 variants": _SEEDS | {"orders": [2, 4], "m_rule": "3*n", "repetitions": 2},
    "100 variants on a cloud": _SEEDS | {"domain": {"type": "points", "file": "cloud.npy"}, "orders": 2},
    "10,000 small units": {"orders": 1, "theta": 2, "repetitions": 10_000, "cv_points": 10},
    "100,000 fits": _THOUSAND_FITS | {"repetitions": 100},
    "a sampler of one's own, n = 300": {
        "orders": 23,
        "cv_points": 1000,
        "sampler": {"python": f"{CONFIGS}/examples/plugins.py:draw"},
    },
    "a fixed grid, n = 785": {
        "domain": {"type": "shell", "dim": 8},
        "index_set": "HC",
        "orders": [5, 14],
        "m_tilde": 30_000,
        "m_rule": "n*log(n)",
        "grid": "fixed",
        "validation": "grid",
        "repetitions": 50,
    },
    "the exact basis, n = 1,001": {
        "domain": {"type": "box", "dim": 10},
        "orders": 4,
        "algorithm": "exact",
        "repetitions": 5,
    },
    "streaming, n = 231": {"orders": {"from": 1, "to": 20}, "repetitions": 5},
    "thinned, n = 231": {"orders": {"from": 1, "to": 20}, "repetitions": 20, "algorithm": "thinned"},
}


def _duplicate_units(config: Path, out: Path, repetitions: int) -> None:
    """Fill the sweep with copies of its first unit, scattered so that they compress no better."""
    prepared = prepare_sweep(load_experiment(config, [f"repetitions={repetitions}"]), out, SweepOptions())
    prepared.begin()
    store, first, rng = prepared.store, prepared.units[0], np.random.default_rng(0)
    stored = decode_unit(store.get_path(first).read_bytes(), first)
    assert stored is not None
    template = UnitResult(stored.rows, stored.seconds)
    for unit in prepared.pending_units:
        rows = [
            {
                name: value * factor if isinstance(value, float) and name not in ("theta", "noise") else value
                for name, value in row.items()
            }
            | {"repetition": unit.repetition}
            for row, factor in zip(template.rows, rng.uniform(1, 2, len(template.rows)).tolist(), strict=True)
        ]
        store.get_path(unit).write_bytes(encode_unit(replace(template, rows=rows), unit, InputFiles(), {}))


def measure_million() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        (config := Path(name, "config.yaml")).write_text(json.dumps(_THOUSAND_FITS))
        time_wlsrun("sweep", config, "--out=out", cwd=Path(name))
        _duplicate_units(config, Path(name, "out"), 1000)
        for command, most in (("status", 200), ("merge", 900)):
            seconds, peak = time_wlsrun(command, "out", cwd=Path(name))
            yield (
                f"`{command}`, a million fits",
                f"{peak:.0f} MB",
                f"≤ {most} MB",
                peak <= most,
                f"{seconds:.0f} s",
            )


def measure_dry_run() -> Iterator[Row]:
    """The time leaves out start-up, and the memory is that of the largest process."""
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        np.save(directory / "cloud.npy", np.random.default_rng(0).uniform(-1, 1, (200_000, 3)))
        (directory / "least.yaml").write_text(json.dumps(_SMALL | {"orders": 1, "theta": 2, "cv_points": 10}))
        start_up = min(
            time_wlsrun("sweep", "least.yaml", "--fresh", cwd=directory, on_one_core=True)[0]
            for _ in range(3)
        )
        for number, (title, keys) in enumerate(_ESTIMATED.items()):
            (directory / "config.yaml").write_text(json.dumps(_SMALL | keys))
            command = "sweep", "config.yaml", f"--out={number}", "-j1"
            time_wlsrun(*command, "--dry-run", cwd=directory, out="plan.txt", on_one_core=True)
            plan = (directory / "plan.txt").read_text()
            [(amount, unit)] = re.findall(r"time: roughly ([\d.]+) (s|min)", plan)
            estimated = (
                float(amount) * (60 if unit == "min" else 1),
                max(
                    int(megabytes.replace(",", "")) for megabytes in re.findall(r"([\d,]+) MB (?!free)", plan)
                ),
            )
            measured = np.subtract(time_wlsrun(*command, cwd=directory, on_one_core=True), (start_up, 0))
            time, memory = np.divide(estimated, measured)
            is_met, detail = (
                max(time, memory, 1 / time, 1 / memory) <= 2,
                f"{measured[0]:.1f} s, {measured[1]:.0f} MB",
            )
            yield (
                f"`--dry-run`, {title}",
                f"time {time:.2f}×, memory {memory:.2f}×",
                "within 2×",
                is_met,
                detail,
            )
