"""Whole commands on one core: a fixed grid against a plain script, and start-up against its libraries."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scaling import time_python, time_wlsrun
from benchmarks.speedups import Row

_SCRIPT, _TRIALS = Path(__file__).with_name("plain_script.py"), 50
_GRIDS = {8: ([1, 3, 5, 9, 14], 1.5), 2: ([5, 15, 30, 50, 70], 1)}  # by dimension: orders, and the target
_KEYS = {"function": "exp(-sum(y)/d)", "index_set": "HC", "m_rule": "n*log(n)"}
_LIBRARIES = "import click, yaml, scipy.linalg, pandas, pyarrow.parquet; from pydantic import BaseModel"


def _time_sweep(directory: Path, keys: dict[str, object]) -> float:
    (directory / "config.yaml").write_text(json.dumps(_KEYS | keys))
    return time_wlsrun("sweep", "config.yaml", "--out=out", "--fresh", cwd=directory, on_one_core=True)[0]


def measure_grid() -> Iterator[Row]:
    for dim, (orders, target) in _GRIDS.items():
        keys = {"domain": {"type": "shell", "dim": dim}, "orders": orders, "repetitions": _TRIALS}
        keys |= {"m_tilde": 30_000, "grid": "fixed", "validation": "grid"}
        with tempfile.TemporaryDirectory() as name:
            directory = Path(name)
            turns = [
                (
                    time_python(
                        _SCRIPT, dim, _TRIALS, *orders, out=directory / "script.txt", on_one_core=True
                    )[0],
                    _time_sweep(directory, keys),
                )
                for _ in range(7)
            ]
            # The middle order's error is well above rounding, and hardly differs between grids.
            table, (n, error, _) = (
                pd.read_csv(directory / "out/results.csv"),
                np.loadtxt(directory / "script.txt")[2],
            )
        gap = np.exp(np.log(table["error_relative"][table["n"] == n]).mean()) / error - 1
        script, wlsrun_seconds = np.median(turns, axis=0)
        detail = (
            f"{wlsrun_seconds:.2f} s against {script:.2f} s; the errors at n = {n:.0f} differ by {gap:+.1%}"
        )
        is_met = script / wlsrun_seconds >= target and abs(gap) < 0.1
        yield (
            f"50 trials on one grid, d = {dim}, against the script",
            f"{script / wlsrun_seconds:.2f}×",
            f"≥ {target}×",
            is_met,
            detail,
        )


def measure_start_up() -> Iterator[Row]:
    keys = {"domain": "annulus", "orders": [1, 2], "theta": 20, "repetitions": 1, "cv_points": 1000}
    with tempfile.TemporaryDirectory() as name:
        turns = [
            (_time_sweep(Path(name), keys), time_python("-c", _LIBRARIES, on_one_core=True)[0])
            for _ in range(7)
        ]
    wlsrun_seconds, least = np.median(turns, axis=0)
    detail = f"{wlsrun_seconds:.2f} s against {least:.2f} s"
    yield (
        "Two tiny fits, over importing the libraries",
        f"{wlsrun_seconds / least:.2f}×",
        "≤ 2×",
        wlsrun_seconds / least <= 2,
        detail,
    )
