"""Outputs that rest at a limit, and regions where runs fail: the tables of docs/limits.md.

Each figure is a median over seeds, and is measured at 4,000 random points of the unit box.
"""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

import wlsrun
from wlsrun.core.arrays import Array

SEEDS = range(5)
Smooth = Callable[[Array], Array]

# The dimension, the smooth function, and the shares of the box that rest at a floor and at a ceiling.
RESTING: dict[str, tuple[int, Smooth, float, float]] = {
    "Overflow": (5, lambda y: (1 + 4 * y[0]) * (0.3 + y[1]) - 2 * y[2] - y[3] ** 2 + 0.2 * y[4], 0.8, 0),
    "Plastic strain": (3, lambda y: (1 + y[0]) / (1 + y[1]) ** 2 / (1 + 0.5 * y[2]), 0.6, 0),
    "Amplifier": (3, lambda y: (2 * y[0] - 1) * np.exp(y[1]) / (1 + y[2] ** 2), 0.2, 0.2),
    "Bump": (2, lambda y: np.exp(-4 * (y[0] - 0.4) ** 2 - 6 * (y[1] - 0.6) ** 2), 0.7, 0),
    "Waves": (2, lambda y: np.sin(6 * y[0]) * np.cos(4 * y[1]) + y[0], 0.5, 0),
    "Throttle": (6, lambda y: np.log1p(y[0] + 2 * y[1] * y[2]) + 0.3 * np.sin(y[3] + y[4] - y[5]), 0, 0.4),
}
# Runs fail in the fifth of the box where these are greatest.
FAILING: dict[str, tuple[int, Smooth]] = {
    "Half-plane": (2, lambda y: y[0] + 0.6 * y[1]),
    "Disc": (2, lambda y: -((y[0] - 0.6) ** 2) - (y[1] - 0.6) ** 2),
    "Corner": (3, lambda y: y.prod(axis=0)),
    "Ball": (3, lambda y: -((y - 0.65) ** 2).sum(axis=0)),
    "Slope in two of five": (5, lambda y: y[0] + y[1]),
    "Slope in all five": (5, lambda y: y.sum(axis=0)),
}


def _make_unit_box(dim: int) -> dict[str, list[int]]:
    return {f"x{j}": [0, 1] for j in range(dim)}


def _measure_censored_fit(dim: int, smooth: Smooth, floor: float, ceiling: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    runs, probes = rng.random((60, dim)), rng.random((4000, dim))
    low, high = np.quantile(smooth(probes.T), [floor, 1 - ceiling])
    low, high = low if floor else -np.inf, high if ceiling else np.inf

    def cut(points: Array) -> Array:
        return smooth(points.T).clip(low, high)

    truth, box = cut(probes), _make_unit_box(dim)
    plain = wlsrun.fit_data(runs, cut(runs), parameters=box, outputs={"u": {"min": -1e9, "max": 1e9}})
    found, adapted = (
        wlsrun.fit_data(runs, cut(runs), parameters=box),
        wlsrun.adapt(cut, budget=60, parameters=box, seed=seed),
    )
    errors = [
        float(np.sqrt(np.mean((surrogate(probes) - truth) ** 2))) for surrogate in (plain, found, adapted)
    ]
    below, above = found.band(probes)
    coverage = ((below <= truth) & (truth <= above))[(low < truth) & (truth < high)].mean()
    return [*errors / truth.std(), float(found.error_estimate) / errors[1], coverage]


def _measure_failure_region(dim: int, smooth: Smooth, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    runs, probes = rng.random((64, dim)), rng.random((4000, dim))
    edge = np.quantile(smooth(probes.T), 0.8)
    values = np.where(smooth(runs.T) > edge, np.nan, runs.sum(axis=1))
    model = wlsrun.fit_data(runs, values, parameters=_make_unit_box(dim), drop_missing=True)
    claimed, fails = model.failure_chance(probes) > 0.4, smooth(probes.T) > edge
    return [claimed[fails].mean(), claimed[~fails].mean()]


def iter_table_rows() -> Iterator[str]:
    for name, problem in RESTING.items():
        *errors, ratio, coverage = np.median(
            [_measure_censored_fit(*problem, seed) for seed in SEEDS], axis=0
        )
        shown = " | ".join(f"{error:.2g}" for error in errors)
        yield f"| {name} | {problem[0]} | {sum(problem[2:]):.0%} | {shown} | {ratio:.2g} | {coverage:.0%} |"
    for name, region in FAILING.items():
        found, false = np.median([_measure_failure_region(*region, seed) for seed in range(15)], axis=0)
        yield f"| {name} | {region[0]} | {found:.0%} | {false:.1%} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for row in iter_table_rows():
        print(row, flush=True)
