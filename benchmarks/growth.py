"""Time and memory when a job grows tenfold. Neither may grow faster than the job."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.scaling import time_sweep, time_wlsrun
from benchmarks.speedups import CONFIGS, Row
from benchmarks.workloads import time_fit, write_model, write_points

_MOST = 11  # ten, and a tenth for the machine's drift


def time_growth(name: str, small: Sequence[float], large: Sequence[float]) -> Row:
    """Each size has its seconds and then its megabytes."""
    time, memory = large[0] / small[0], large[1] / small[1]
    detail = f"{large[0]:.1f} s against {small[0]:.1f} s; {large[1]:.0f} MB against {small[1]:.0f} MB"
    return name, f"time {time:.1f}×, memory {memory:.1f}×", f"≤ {_MOST}×", max(time, memory) <= _MOST, detail


def _measure_thinned(config: str, theta: int) -> tuple[float, float]:
    run = time_sweep(config, 1, "algorithm=thinned", f"theta={theta}", "repetitions=3", "error_best=false")
    return run.later_unit, run.peak_mb


def _predict(directory: Path, rows: int) -> tuple[float, float]:
    write_points(directory / "points.csv", rows)
    return time_wlsrun("predict", "model.npz", "points.csv", cwd=directory)


def _plot(directory: Path, repetitions: int) -> tuple[float, float]:
    tiny = "orders=[1, 2, 3, 4, 5]", "theta=[5, 10]", "m_rule=4*n", "cv_points=200", "figures={}"
    settings = [f"--set={setting}" for setting in (*tiny, f"repetitions={repetitions}")]
    time_wlsrun("sweep", CONFIGS / "cheese.yaml", *settings, f"--out={repetitions}", cwd=directory)
    return time_wlsrun("plot", repetitions, cwd=directory)


def measure_tenfold() -> Iterator[Row]:
    for config in ("mandelbrot", "annulus"):
        yield time_growth(
            f"thinned, {config}, θ = 2000 against 200",
            _measure_thinned(config, 200),
            _measure_thinned(config, 2000),
        )
    with tempfile.TemporaryDirectory() as name:
        write_model(directory := Path(name))
        yield time_growth(
            "`predict`, ten million rows", _predict(directory, 10**6), _predict(directory, 10**7)
        )
        small, large = (time_fit(directory, f"fit{rows}", rows) for rows in (3000, 30_000))
        yield time_growth("`fit`, 30,000 rows of 30 parameters", small, large)
        yield time_growth("`plot`, a sweep of 10,000 fits", _plot(directory, 100), _plot(directory, 1000))
