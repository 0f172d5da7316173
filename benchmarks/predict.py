"""`predict` on a million rows, against what pyarrow needs only to read and write them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.scaling import time_python, time_wlsrun
from benchmarks.speedups import Row
from benchmarks.workloads import write_model, write_points

_PYARROW = """
from pyarrow import csv
table = csv.read_csv("points.csv")
csv.write_csv(table.append_column("value", table["a"]), "copy.csv")
"""


def measure_predict() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        write_model(directory := Path(name))
        write_points(directory / "points.csv", 10**6)
        write_points(directory / "tenth.csv", 10**5)

        def run(table: str) -> tuple[float, float]:
            return time_wlsrun("predict", "model.npz", table, cwd=directory, out="values.csv")

        _, tenth_peak = run("tenth.csv")
        turns = [(run("points.csv"), time_python("-c", _PYARROW, cwd=directory)) for _ in range(3)]
    (seconds, peak), (plain, _) = np.median(turns, axis=0)
    detail = f"{seconds:.1f} s against {plain:.2f} s"
    yield "`predict`, a million rows, over pyarrow's time", f"{seconds / plain:.1f}×", "", True, detail
    ratio = peak / tenth_peak
    yield "Its memory, against a tenth of the rows", f"{ratio:.2f}×", "≤ 1.2×", ratio <= 1.2, f"{peak:.0f} MB"
