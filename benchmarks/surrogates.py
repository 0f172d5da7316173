"""Whole commands that build and analyse a surrogate."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import wlsrun
from benchmarks.scaling import time_wlsrun
from benchmarks.speedups import Row
from studies.problems import WING

_SERIES = """
import numpy as np

def decay(damping, frequency, amplitude, times=np.linspace(5, 0, 500)):
    return (amplitude * np.exp(-damping * times[:, None]) * np.cos(frequency * times[:, None])).T

def last(damping, frequency, amplitude):
    return decay(damping, frequency, amplitude)[:, 0]
"""
_SLEEPER = 'sleep 1; awk "BEGIN { printf \\"%.17g\\", 1 / (3 + $1 + $2 * $3 / 2 + $4 / 4) }"\n'


def _write_config(directory: Path, name: str, **keys: object) -> str:
    (directory / f"{name}.yaml").write_text(json.dumps(keys | {"algorithm": "thinned"}))
    return f"{name}.yaml"


def _measure_choosing(directory: Path) -> Iterator[Row]:
    seconds, _ = time_wlsrun(
        "adapt", _write_config(directory, "wing", **WING), "--budget=200", "--out=wing", cwd=directory
    )
    yield "`adapt`, 200 points in ten dimensions", f"{seconds:.0f} s", "< 30 s", seconds < 30, ""
    (directory / "series.py").write_text(_SERIES)
    ranges = {"damping": [0.1, 0.6], "frequency": [1, 2], "amplitude": [1, 2]}
    one, many = (
        time_wlsrun(
            "adapt",
            _write_config(directory, name, parameters=ranges, function={"python": f"series.py:{name}"}),
            "--budget=100",
            f"--out={name}",
            cwd=directory,
        )[0]
        for name in ("last", "decay")
    )
    yield "`adapt`, 500 outputs against one", f"{many / one:.1f}×", "≤ 6×", many <= 6 * one, f"{many:.0f} s"


def _measure_many_rows(directory: Path) -> Iterator[Row]:
    rng, names = np.random.default_rng(0), list("abcde")
    rows = pd.DataFrame(rng.random((100_000, 5)), columns=names)
    rows["u"] = (
        np.exp(rows.a * rows.b) + np.sin(3 * rows.c + rows.d) * rows.e + rng.normal(0, 1e-3, len(rows))
    )
    rows.to_csv(directory / "rows.csv", index=False)
    seconds, peak = time_wlsrun(
        "fit", _write_config(directory, "rows", parameters=names), "rows.csv", "--out=rows", cwd=directory
    )
    met = seconds < 60 and peak < 500
    yield (
        "`fit`, 100,000 rows in five dimensions",
        f"{seconds:.0f} s, {peak:.0f} MB",
        "< 60 s, 500 MB",
        met,
        "",
    )


def _measure_many_outputs(directory: Path) -> Iterator[Row]:
    config, found = _write_config(directory, "design", domain="annulus", index_set="TD", orders=8), {}
    for count in (100, 1000):
        time_wlsrun("design", config, f"--out=d{count}", cwd=directory)
        points = pd.read_csv(directory / f"d{count}/points.csv", index_col="id")
        values = np.exp(np.outer(points.y1 * points.y2, np.linspace(0.1, 1, count)))
        pd.DataFrame(values, points.index).add_prefix("u").to_csv(directory / "values.csv")
        found[count] = time_wlsrun("fit", f"d{count}", "values.csv", cwd=directory)
    ratio, peak = found[1000][0] / found[100][0], found[1000][1]
    met = ratio <= 3 and peak < 400
    yield "`fit`, 1,000 outputs against 100", f"{ratio:.1f}×, {peak:.0f} MB", "≤ 3×, 400 MB", met, ""


def _measure_analysis(directory: Path) -> Iterator[Row]:
    keys = {"parameters": WING["parameters"], "where": "Sw * A <= 1700", "algorithm": "thinned"}
    wlsrun.fit(WING["function"], order=4, theta=10, m_rule="3*n", **keys).save(directory / "cut.npz")
    seconds, _ = time_wlsrun("analyse", "cut.npz", "--probability=value > 300", cwd=directory)
    yield "`analyse`, ten parameters and 1,001 terms", f"{seconds:.1f} s", "≤ 6 s", seconds <= 6, ""


def measure_surrogates() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as directory:
        for part in (_measure_choosing, _measure_many_rows, _measure_many_outputs, _measure_analysis):
            yield from part(Path(directory))


def measure_jobs() -> Iterator[Row]:
    """A program that sleeps for a second, with a budget of 120."""
    y = np.random.default_rng(0).uniform(-1, 1, (20_000, 4))
    truth, seconds, errors = 1 / (3 + y[:, 0] + y[:, 1] * y[:, 2] / 2 + y[:, 3] / 4), {}, {}
    with tempfile.TemporaryDirectory() as name:
        (directory := Path(name)).joinpath("sleeper.sh").write_text(_SLEEPER)
        function = {"command": "sh sleeper.sh {y1} {y2} {y3} {y4}"}
        config = _write_config(directory, "sleeper", domain={"type": "box", "dim": 4}, function=function)
        for count in (1, 8):
            seconds[count], _ = time_wlsrun(
                "adapt", config, "--budget=120", f"-j{count}", f"--out={count}", cwd=directory
            )
            errors[count] = np.sqrt(np.mean((wlsrun.load(directory / str(count))(y) - truth) ** 2))
    speed, loss = seconds[1] / seconds[8], errors[8] / errors[1]
    yield "Eight jobs against one", f"{speed:.1f}×", "≥ 6×", speed >= 6, f"{seconds[8]:.0f} s"
    yield "Their error against one job's", f"{loss:.1f}×", "≤ 2×", loss <= 2, f"{errors[8]:.1e}"
