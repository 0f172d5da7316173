"""`adapt` beside scikit-learn's Gaussian process and OpenTURNS' sparse chaos, which get Sobol points.

Usage: python -m studies.peers [formulas | simulators] [METHOD]...   Other stored rows are kept.
"""

import functools
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from studies.peer_methods import PEERS, Predictor
from studies.problems import PROBLEMS
from studies.stored import PAPER, ROOT, load_rows, save_rows
from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.load import ResolvedConfig, load_config, resolve_config
from wlsrun.core.arrays import Array
from wlsrun.core.threads import limit_blas_threads
from wlsrun.execution.resources import count_usable_cpus
from wlsrun.surrogate.adapting.adapt import run_adapt
from wlsrun.surrogate.adapting.options import AdaptOptions

SEEDS = 3
SIMULATORS = {
    "Amplifier": ROOT / "configs/examples/amplifier.yaml",
    "Cantilever": ROOT / "configs/examples/cantilever.yaml",
    "Ignition": ROOT / "studies/ignition.yaml",
}


@dataclass(frozen=True)
class Suite:
    stored_as: str
    problems: list[str]
    budgets: tuple[int, ...]
    long_budgets: tuple[int, ...]  # which take most of the time, and get the first seed alone
    test_points: int


SUITES = {
    "formulas": Suite("peers", list(PROBLEMS), (50, 100, 200), (400,), 20_000),
    "simulators": Suite("simulator_peers", list(SIMULATORS), (60,), (), 500),
}


def _resolve_problem(problem: str, seed: int) -> ResolvedConfig:
    if problem in SIMULATORS:
        return load_config(SIMULATORS[problem], [f"seed={seed}", "algorithm=thinned"])
    return resolve_config(
        PROBLEMS[problem] | {"seed": seed, "algorithm": "thinned"}, InputFileResolver(Path())
    )


@functools.cache
def _compute_truth(problem: str, count: int) -> tuple[Array, dict[str, Array]]:
    resolved_config = _resolve_problem(problem, 0)
    function = resolved_config.load_function()
    points = function.round_points(resolved_config.domain.sample(count, np.random.default_rng(2**32)))
    return points, function.evaluate_outputs(points)


def _fit_peers(
    resolved_config: ResolvedConfig, method: str, budgets: tuple[int, ...]
) -> Iterator[tuple[Predictor, Array]]:
    """A parameter on a log scale is one for the peers too."""
    parameters, seed, function = (
        resolved_config.parameters,
        resolved_config.config.seed,
        resolved_config.load_function(),
    )
    low, high = parameters.apply_log_scales(resolved_config.domain.box.T)
    points = qmc.scale(qmc.Sobol(len(low), seed=seed).random(4096), low, high)
    points[:, parameters.log_axes] = np.exp(points[:, parameters.log_axes])
    points = function.round_points(points[resolved_config.domain.contains(points)][: max(budgets)])
    columns = list(function.evaluate_outputs(points).values())

    def map_to_reference_box(y: Array) -> Array:
        return 2 * (parameters.apply_log_scales(y) - low) / (high - low) - 1

    for budget in budgets:
        with warnings.catch_warnings(action="ignore"):
            fits = [
                PEERS[method](map_to_reference_box(points[:budget]), values[:budget], seed)
                for values in columns
            ]
        yield (
            (lambda y, fits=fits: np.column_stack([fit(map_to_reference_box(y)) for fit in fits])),
            np.full(len(fits), np.nan),
        )


def _fit_adaptively(
    resolved_config: ResolvedConfig, budgets: tuple[int, ...]
) -> Iterator[tuple[Predictor, Array]]:
    with tempfile.TemporaryDirectory() as directory:
        for budget in budgets:
            model = run_adapt(
                resolved_config, Path(directory), AdaptOptions(budget=budget, batch_size=budget)
            ).surrogate
            yield (
                (lambda y, model=model: model(y, warn=False).reshape(len(y), -1)),
                np.atleast_1d(model.error_estimate),
            )


def measure(suite: Suite, problem: str, method: str, seed: int) -> list[dict[str, object]]:
    """Errors are RMS on random points, over the output's standard deviation."""
    resolved_config, (points, truth) = (
        _resolve_problem(problem, seed),
        _compute_truth(problem, suite.test_points),
    )
    budgets, started = suite.budgets + (() if seed else suite.long_budgets), time.monotonic()
    fits, rows = (
        _fit_peers(resolved_config, method, budgets)
        if method in PEERS
        else _fit_adaptively(resolved_config, budgets),
        [],
    )
    for budget, (predict, estimates) in zip(budgets, fits, strict=True):
        for (name, values), predicted, estimate in zip(
            truth.items(), predict(points).T, estimates, strict=True
        ):
            label = f"{problem}, {name}" if len(truth) > 1 else problem
            error = np.sqrt(np.mean((predicted - values) ** 2))
            row = {"method": method, "problem": label, "seed": seed, "budget": budget}
            rows.append(row | {"error": error / values.std(), "estimate": estimate / values.std()})
    errors = " ".join(f"{row['error']:.1e}" for row in rows)
    print(f"{method}, {problem}, seed {seed}: {errors} ({time.monotonic() - started:.0f} s)", flush=True)
    return rows


def run(suite: Suite, methods: list[str]) -> None:
    tasks = product([suite], suite.problems, methods, range(SEEDS))
    with ProcessPoolExecutor(count_usable_cpus(), initializer=limit_blas_threads) as pool:
        measured = [row for part in pool.map(measure, *zip(*tasks, strict=True)) for row in part]
    stored = (
        load_rows(suite.stored_as).to_dict("records") if (PAPER / f"{suite.stored_as}.json").exists() else []
    )
    save_rows(suite.stored_as, [*(row for row in stored if row["method"] not in methods), *measured])


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word not in SUITES] or ["wlsrun", *PEERS]
    for key in [word for word in sys.argv[1:] if word in SUITES] or SUITES:
        run(SUITES[key], chosen)
