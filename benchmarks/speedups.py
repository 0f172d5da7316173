"""One repetition on one core: both algorithms against the dense baseline, and against each other."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.baseline import fit_densely
from wlsrun.config.load import load_config
from wlsrun.sweep.compute.cache import WorkerCache
from wlsrun.sweep.compute.unit_runner import run_unit
from wlsrun.sweep.planning.durations import estimate_unit_flops, measure_flop_rate
from wlsrun.sweep.planning.plan import VariantPlan, make_plan

Row = tuple[str, str, str, bool, str]  # measure, result, target, whether it is met, and detail

CONFIGS = Path(__file__).parents[1] / "configs"
WORKLOADS = {  # config, overrides, passes over the orders, and the least speed-up
    "Swiss cheese, TD 1 to 15": ("cheese", [], 3, 10),
    "Mandelbrot, order 57 alone": ("mandelbrot", ["orders=57"], 5, 5),
    "Annulus, HC 1 to 78": ("annulus", [], 1, 40),
}
SHELL = ["domain.dim=10", "function=exp(-(y1+y5+y10)/3)", "bound=null", "orders=14"]
THINNING = {  # config, overrides, turns, and the least speed-up
    "Mandelbrot, HC 1 to 57, θ = 200": ("mandelbrot", [], 5, 3.5),
    "Annulus, HC 1 to 78, θ = 200": ("annulus", [], 3, 3.5),
    "Mandelbrot, HC 1 to 57, θ = 2000": ("mandelbrot", ["theta=2000"], 2, 8),
    "Shell in 10 dimensions, HC 14, θ = 200": ("annulus", SHELL, 1, 5),
}
BASES = {  # config and overrides
    "Swiss cheese, TD 1 to 15": (
        CONFIGS / "cheese.yaml",
        ["theta=200", "m_rule=4*n*log(n)", "repetitions=3"],
    ),
    "strip, TD 10, 20 and 30": (CONFIGS / "studies/bases.yaml", ["cases=strip", "orders=[10, 20, 30]"]),
}


def _build_plan(config: str, overrides: list[str]) -> VariantPlan:
    """Its ladders are `streaming` and `thinned`."""
    common = ["theta=200", "m_rule=4*n*log(n)", "algorithm=[streaming, thinned]"]
    return make_plan(load_config(CONFIGS / f"{config}.yaml", [*common, *overrides]))


def _compare_with_dense(
    name: str, config: str, overrides: list[str], passes: int, target: float, thinned_target: float = 0
) -> Iterator[Row]:
    """The methods take turns, so that a machine whose speed drifts treats them alike."""
    plan, thinned = _build_plan(config, overrides), []
    group, rng = plan.groups[0], np.random.default_rng(0)
    cache = WorkerCache(plan)
    function = cache.get_target(group, group.fits[0])
    shared = (plan.resolved_config.config.bound, function.points, function.values, rng)
    fits, dense, unit_seconds, rates = group.fits * passes, 0.0, [], []
    work = np.cumsum([fit.m_tilde * fit.n**2 for fit in fits])
    for fit, share in zip(fits, work / work[-1], strict=True):
        started = time.perf_counter()
        fit_densely(plan.domain.sample, plan.functions[0], group.indices[: fit.n], *shared)
        dense += (time.perf_counter() - started) / passes
        while len(unit_seconds) < round(5 * share):
            unit_seconds.append(run_unit(cache, plan.groups[0], 1 + len(unit_seconds)).seconds)
            for _ in range(3 if thinned_target else 1):  # its time differs between repetitions
                thinned.append(run_unit(cache, plan.groups[1], 1 + len(thinned)).seconds)
            rates.append(measure_flop_rate(1500))
    seconds, rate = statistics.mean(unit_seconds), statistics.mean(rates)
    flops = estimate_unit_flops(group, len(function.points)) / seconds
    detail = f"{seconds:.2f} s against {dense:.1f} s; {flops / 1e9:.0f} GFLOP/s, {flops / rate:.0%} of DGEMM"
    thin = statistics.mean(thinned)
    detail += "" if thinned_target else f"; thinned {thin:.2f} s, {dense / thin:.0f}×"
    yield name, f"{dense / seconds:.1f}×", f"≥ {target}×", dense / seconds >= target, detail
    if thinned_target:
        met, detail = dense / thin >= thinned_target, f"{thin:.2f} s against {dense:.1f} s"
        yield f"thinned against dense, {name}", f"{dense / thin:.0f}×", f"≥ {thinned_target}×", met, detail


def measure_speedups() -> Iterator[Row]:
    for name, workload in WORKLOADS.items():
        yield from _compare_with_dense(name, *workload)


def measure_mandelbrot() -> Iterator[Row]:
    """Apart from `speedups`, since this one run of the dense method also judges `thinned`."""
    yield from _compare_with_dense("Mandelbrot, HC 1 to 57", "mandelbrot", [], 1, 40, thinned_target=250)


def measure_thinning() -> Iterator[Row]:
    for name, (config, overrides, turns, target) in THINNING.items():
        plan = _build_plan(config, overrides)
        cache = WorkerCache(plan)
        seconds = [
            [run_unit(cache, plan.groups[group], 1 + r).seconds for group in (0, 1)] for r in range(turns)
        ]
        whole, thin = np.mean(seconds, axis=0)
        detail = f"{thin:.2f} s against {whole:.1f} s"
        yield f"thinned, {name}", f"{whole / thin:.1f}×", f"≥ {target}×", whole / thin >= target, detail


def measure_exact() -> Iterator[Row]:
    """In ten dimensions, at the order of total degree that has 1,001 functions."""
    keys = [
        "domain={type: box, dim: 10}",
        "function=exp(-sum(y)/d)",
        "bound=null",
        "index_set=TD",
        "orders=4",
    ]
    plan = _build_plan("annulus", [*keys, "algorithm=[thinned, exact]"])
    cache = WorkerCache(plan)
    thinned_seconds, exact_seconds = np.mean(
        [[run_unit(cache, group, 1 + r).seconds for group in plan.groups] for r in range(3)], axis=0
    )
    detail = f"{exact_seconds:.2f} s against {thinned_seconds:.1f} s"
    yield (
        "exact against thinned, d = 10, n = 1,001",
        f"{thinned_seconds / exact_seconds:.1f}×",
        "≥ 4×",
        thinned_seconds / exact_seconds >= 4,
        detail,
    )


def _measure_sweep_seconds(config: Path, overrides: list[str]) -> float:
    """Of CPU time, with the plan and so with building the basis."""
    started = time.process_time()
    plan = make_plan(load_config(config, overrides))
    cache = WorkerCache(plan)
    for repetition in range(plan.resolved_config.config.repetitions):
        run_unit(cache, plan.groups[0], repetition)
    return time.process_time() - started


def measure_bases() -> Iterator[Row]:
    for name, (config, overrides) in BASES.items():
        turns = [
            [
                _measure_sweep_seconds(config, [*overrides, f"basis={basis}"])
                for basis in ("legendre", "arnoldi")
            ]
            for _ in range(2)
        ]
        legendre, arnoldi = np.mean(turns, axis=0)
        ratio, detail = arnoldi / legendre, f"{arnoldi:.2f} s against {legendre:.2f} s"
        yield f"arnoldi against legendre, {name}", f"{ratio:.2f}×", "≤ 2×", ratio <= 2, detail
