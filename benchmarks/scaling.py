"""Whole `wlsrun sweep` commands: memory, use of cores, and overhead."""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.speedups import CONFIGS, Row

# A child's peak memory starts from its parent's, which after the dense baseline is gigabytes.
# So a small process runs the command.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "w"), stderr=subprocess.PIPE, text=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(done.returncode and done.stderr)
"""


@dataclass(frozen=True)
class Run:
    wall: float
    units: list[float]  # seconds spent computing each
    peak_mb: float  # of the largest process
    n: int

    @property
    def idle(self) -> float:
        """On one worker, the time not spent computing."""
        return self.wall - sum(self.units)

    @property
    def later_unit(self) -> float:
        """Repetition 0 also stores the maps."""
        return sum(self.units[1:]) / len(self.units[1:])


def time_python(
    *arguments: object, cwd: Path | None = None, out: object = os.devnull, on_one_core: bool = False
) -> tuple[float, float]:
    """The seconds and the peak megabytes of a Python process."""
    pin = (
        "import os; os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])"
        if on_one_core and sys.platform == "linux"
        else ""
    )
    command = [sys.executable, "-c", pin + _MEASURE, *map(str, (out, sys.executable, *arguments))]
    environment = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if on_one_core else {})
    wall, peak = map(float, subprocess.check_output(command, cwd=cwd, env=environment).split())
    return wall, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


time_wlsrun = partial(time_python, "-m", "wlsrun")


def time_sweep(config: str, jobs: int, *settings: str) -> Run:
    with tempfile.TemporaryDirectory() as out:
        arguments = CONFIGS / f"{config}.yaml", f"--out={out}", f"-j{jobs}", *(f"--set={s}" for s in settings)
        wall, peak_mb = time_wlsrun("sweep", *arguments)
        timings, summary = (
            list(csv.DictReader(Path(out, name).read_text().splitlines()))
            for name in ("timings.csv", "summary.csv")
        )
    return Run(wall, [float(row["seconds"]) for row in timings], peak_mb, int(summary[-1]["n"]))


def measure_memory() -> Iterator[Row]:
    small, large = (
        time_sweep("mandelbrot", 1, "orders=57", f"theta={t}", f"repetitions={r}")
        for t, r in ((200, 8), (2000, 3))
    )
    yield (
        "Mandelbrot, order 57, θ = 2000: memory",
        f"{large.peak_mb:.0f} MB",
        "< 500 MB",
        large.peak_mb < 500,
        "",
    )
    huge = time_sweep("mandelbrot", 1, "orders=57", "theta=20000", "algorithm=thinned", "repetitions=2")
    yield (
        "The same, thinned, θ = 20,000: memory",
        f"{huge.peak_mb:.0f} MB",
        "< 300 MB",
        huge.peak_mb < 300,
        f"{huge.later_unit:.1f} s",
    )
    ratio = large.later_unit / small.later_unit
    yield (
        "Time for ten times the points",
        f"{ratio:.1f}×",
        "≤ 11×",
        ratio <= 11,
        f"{large.later_unit:.1f} s against {small.later_unit:.2f} s",
    )
    wide = time_sweep(
        "annulus",
        1,
        "domain.dim=10",
        "function=exp(-(y1+y5+y10)/3)",
        "orders=15",
        "theta=20",
        "repetitions=1",
    )
    yield (
        f"n = {wide.n}, d = 10, θ = 20: memory",
        f"{wide.peak_mb:.0f} MB",
        "< 1000 MB",
        wide.peak_mb < 1000,
        f"{wide.wall:.0f} s",
    )


def measure_cores() -> Iterator[Row]:
    for name, least, settings in (
        ("Two workers against one", 1.8, ("theta=200", "repetitions=30")),
        ("One unit on two cores against one", 1.2, ("theta=2000", "repetitions=1")),
    ):
        one, two = (time_sweep("mandelbrot", jobs, *settings).wall for jobs in (1, 2))
        yield name, f"{one / two:.2f}×", f"≥ {least}×", one / two >= least, f"{two:.1f} s against {one:.1f} s"


def measure_overhead() -> Iterator[Row]:
    tiny = ("m_rule=4*n*log(n)", "theta=20", "cv_points=1000")
    start_up = min(time_sweep("cheese", 1, *tiny, "orders=5", "repetitions=1").idle for _ in range(3))
    for orders, repetitions in (("{from: 1, to: 10}", 1000), ("5", 10_000)):
        run = time_sweep("cheese", 1, *tiny, f"orders={orders}", f"repetitions={repetitions}")
        share = (run.idle - start_up) / run.wall
        name = f"Scheduling and storage: 10,000 tiny fits in {repetitions:,} units"
        detail = f"of {run.wall:.0f} s; {run.idle / run.wall:.1%} with the {start_up:.1f} s of start-up"
        yield name, f"{share:.1%}", "< 10%", share < 0.1, detail
    one, both = (
        time_sweep("mandelbrot", 1, f"theta={theta}", "repetitions=2").later_unit
        for theta in ("2000", "[200, 2000]")
    )
    yield (
        "Listing θ = 200 beside θ = 2000: time",
        f"{both / one:.2f}×",
        "",
        True,
        f"{both:.1f} s against {one:.1f} s",
    )
