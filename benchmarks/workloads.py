"""The tables and the model that `predict` and `fit` are timed on."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import wlsrun
from benchmarks.scaling import time_python, time_wlsrun

_MODEL = """
import wlsrun
wlsrun.fit("exp(a*b/8) + c", order=4, parameters={"a": [0, 1], "b": [0, 1], "c": [0, 1]}).save("model.npz")
"""
_SLOPES = np.random.default_rng(0).uniform(0.5, 1.5, 30) / np.arange(1, 31)


def _write_csv(path: Path, names: Sequence[str], rows: np.ndarray) -> None:
    csv.write_csv(pa.table(dict(zip(names, rows.T, strict=True))), path)


def write_model(directory: Path) -> None:
    time_python("-c", _MODEL, cwd=directory)


def write_points(path: Path, rows: int) -> None:
    _write_csv(path, "abc", np.random.default_rng(0).random((rows, 3)))


def _evaluate_output(x: np.ndarray) -> np.ndarray:
    """It is positive, so `fit` also tries its logarithm, unless a scale is stated."""
    return np.exp(x @ _SLOPES / 2) * np.cos(x[:, 0] * x[:, 1]) + 1 / (2 + x[:, 2] ** 2)


def time_fit(directory: Path, name: str, rows: int) -> tuple[float, float, float]:
    """The seconds, peak megabytes and true error of a fit of 30 parameters."""
    runs = np.random.default_rng(0).uniform(-1, 1, (rows, 30))
    test = np.random.default_rng(9).uniform(-1, 1, (3000, 30))
    ranges = {f"p{j}": [-1, 1] for j in range(30)}
    _write_csv(directory / "runs.csv", [*ranges, "u"], np.column_stack([runs, _evaluate_output(runs)]))
    (directory / f"{name}.yaml").write_text(json.dumps({"parameters": ranges}))
    seconds, peak = time_wlsrun("fit", f"{name}.yaml", "runs.csv", f"--out={name}", cwd=directory)
    return (
        seconds,
        peak,
        np.sqrt(np.mean((wlsrun.load(directory / name)(test) - _evaluate_output(test)) ** 2)),
    )
