"""What further functions cost a sweep, since they share its points, its factor and its Gram matrices."""

import time
from collections.abc import Iterator

from benchmarks.speedups import CONFIGS, Row
from wlsrun.config.load import load_config
from wlsrun.sweep.compute.cache import WorkerCache
from wlsrun.sweep.compute.unit_runner import run_unit
from wlsrun.sweep.planning.plan import make_plan

WORKLOADS = {
    "Swiss cheese, TD 1 to 15": ("cheese", "streaming"),
    "Swiss cheese, TD 1 to 15, thinned": ("cheese", "thinned"),
    "Mandelbrot, HC 1 to 57, thinned": ("mandelbrot", "thinned"),
}


def _measure_seconds(config: str, algorithm: str, count: int) -> float:
    """Of CPU time for one unit, the less of two."""
    listed = ", ".join(f"cos({i + 1}*y1) * sin(y2)" for i in range(count))
    overrides = f"function=[{listed}]", f"algorithm={algorithm}", "theta=200", "m_rule=4*n*log(n)"
    plan, seconds = make_plan(load_config(CONFIGS / f"{config}.yaml", overrides)), []
    cache = WorkerCache(plan)
    for repetition in (1, 2):
        started = time.process_time()
        run_unit(cache, plan.groups[0], repetition)
        seconds.append(time.process_time() - started)
    return min(seconds)


def measure_functions() -> Iterator[Row]:
    for name, workload in WORKLOADS.items():
        one, ten = (_measure_seconds(*workload, count) for count in (1, 10))
        detail = f"{ten:.2f} s against {one:.2f} s"
        yield f"ten functions against one, {name}", f"{ten / one:.2f}×", "≤ 3×", ten <= 3 * one, detail
