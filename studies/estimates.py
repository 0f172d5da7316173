"""Error estimates and bands against the true error, for each kind of design and of function.

Usage: python -m studies.estimates
"""

import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, qmc

import wlsrun
from studies.stored import save_rows
from wlsrun.core.arrays import Array
from wlsrun.core.threads import limit_blas_threads
from wlsrun.execution.resources import count_usable_cpus
from wlsrun.problem.formula import make_coordinate_names, parse_formula

SEEDS = range(12, 15)  # the estimate's constants were chosen on earlier seeds
SIZES = (30, 60, 120)  # runs. The seeds take turns
_TEST_POINTS, _WIDER = 2**13, 1.8
_REACH = 4  # standard deviations. Further out, one function has a pole


@dataclass(frozen=True)
class Problem:
    kind: str
    dim: int
    formula: str  # on the unit box, or of standard normal parameters if its kind is "unbounded"
    noise: float = 0.0  # over the function's standard deviation

    @property
    def parameters(self) -> dict[str, object]:
        normal = {"distribution": "normal", "mean": 0, "std": 1}
        return dict.fromkeys(make_coordinate_names(self.dim), normal if self.kind == "unbounded" else [0, 1])

    def map_points(self, shares: Array) -> Array:
        return norm.ppf(shares.clip(1e-9, 1 - 1e-9)) if self.kind == "unbounded" else shares

    def make_quadrature(self) -> tuple[Array, Array]:
        """Points and weights for a mean over the domain.

        Far points of a normal parameter decide the RMS error, and plain sampling meets too few of them to
        measure it. So these are drawn from a wider normal, and weighted back.
        """
        points = self.map_points(qmc.Sobol(self.dim, seed=2**32).random(_TEST_POINTS))
        if self.kind != "unbounded":
            return points, np.full(len(points), 1 / len(points))
        points = points[(np.abs(_WIDER * points) < _REACH).all(axis=1)]
        weights = np.exp(-(_WIDER**2 - 1) * (points**2).sum(axis=1) / 2)
        return _WIDER * points, weights / weights.sum()

    def __call__(self, points: Array) -> Array:
        return parse_formula(self.formula, make_coordinate_names(self.dim))(points)


_TUNED = {  # the estimate's constants were chosen on these
    "wave": Problem("smooth", 2, "exp(-3*y1)*(1 + y2) + sin(3*y2) + sin(5*y1*y2)"),
    "bump": Problem("smooth", 2, "1/(1 + 25*((y1 - 0.4)^2 + (y2 - 0.6)^2))"),
    "ridge": Problem("smooth", 3, "cos(2 + 3*y1 + 2*y2 + y3)"),
    "ratio": Problem("smooth", 4, "(1 + y1)*(2 + y2)^2/(0.5 + y3 + y4/2)"),
    "Friedman": Problem("smooth", 5, "10*sin(pi*y1*y2) + 20*(y3 - 0.5)^2 + 10*y4 + 5*y5"),
    "crease": Problem("kinked", 2, "abs(y1 - 0.37) + y1*y2"),
    "hinge": Problem("kinked", 3, "max(y1 + y2/2 - 0.8, 0)*3 + sin(2*y3)"),
    "least": Problem("kinked", 4, "min(y1 + y2, 1.5*y3 + 0.2) - y4^2/2"),
    "noisy plane": Problem("noisy", 2, "y1 + 2*y2^2", 0.3),
    "noisy wave": Problem("noisy", 3, "sin(3*y1)*exp(y2) + y3", 0.05),
    "noisy product": Problem("noisy", 5, "(1 + y1)*(1 + y2) + y3^2 + y4/2 + y5/5", 0.1),
    "rate": Problem("decades", 2, "exp(-12/(0.6 + y1))*(1 + sin(3*y2)^2)"),
    "delay": Problem("decades", 3, "(exp(-8*y1)/(1 + 5*y2) + 1e-3*y2^2)/(0.3 + y3)"),
    "saturation": Problem("unbounded", 2, "tanh(y1) + sqrt(1 + y2^2)"),
    "stiffness": Problem("unbounded", 3, "(3 + y1/2)/(1 + y2/10)^3 + sin(y3/2)"),
}
_FURTHER = {  # these had a part only in one rule, for grids
    "Gaussian": Problem("smooth", 3, "exp(-4*(y1 - 0.3)^2 - 2*(y2 - 0.6)^2 - (y3 - 0.5)^2)"),
    "corner": Problem("smooth", 4, "(1 + y1 + 0.6*y2 + 0.3*y3 + 0.1*y4)^(-3)"),
    "Branin": Problem(
        "smooth", 2, "(15*y2 - 0.129*(15*y1 - 5)^2 + 1.59*(15*y1 - 5) - 6)^2 + 9.6*cos(15*y1 - 5) + 10"
    ),
    "Ishigami": Problem(
        "smooth", 3, "sin(6.28*y1 - 3.14)*(1 + 0.1*(6.28*y3 - 3.14)^4) + 7*sin(6.28*y2 - 3.14)^2"
    ),
    "front": Problem("smooth", 2, "tanh(6*(y1 + y2/2 - 0.7)) + y2/2"),
    "eight": Problem(
        "smooth", 8, "log(1.5 + y1 + y2*y3/2) + sqrt(1 + y4 + y5/3)*(1 + y6/5) + y7/10 + y8^2/20"
    ),
    "cone": Problem("kinked", 3, "sqrt((y1 - 0.4)^2 + (y2 - 0.5)^2) + y3^2/3"),
    "tent": Problem("kinked", 2, "exp(-3*abs(y1 - 0.6) - abs(y2 - 0.3))"),
    "root": Problem("kinked", 3, "sqrt(y1)*(1 + y2) + y3/2"),
    "noisy cosine": Problem("noisy", 2, "exp(y1)*cos(2*y2)", 0.02),
    "noisy fraction": Problem("noisy", 4, "1/(1 + y1 + y2^2) + y3*y4/3", 0.2),
    "power law": Problem("decades", 4, "(0.1 + y1)^3*(0.3 + y2)^(-2)*(1 + y3*y4)"),
    "growth": Problem("decades", 3, "exp(6*y1*(1 + y2/3))/(1 + exp(4*y3 - 2)) + 0.5"),
    "lognormal": Problem("unbounded", 3, "exp(y1/3 + y2/5) + y3*y1/4"),
    "soft hinge": Problem("unbounded", 2, "log(1 + exp(y1 + y2/2)) + cos(y2)/2"),
}
PROBLEMS = _TUNED | _FURTHER


def _make_grid(counts: list[int], rng: np.random.Generator) -> Array:
    """Its levels are the same up to rounding."""
    points = np.array(list(itertools.product(*(np.linspace(0.01, 0.99, count) for count in counts))))
    return points + rng.uniform(-1e-6, 1e-6, points.shape)


def make_full_grid(m: int, dim: int, rng: np.random.Generator) -> Array:
    return _make_grid([max(round(m ** (1 / dim)), 2)] * dim, rng)


def make_uneven_grid(m: int, dim: int, rng: np.random.Generator) -> Array:
    counts = [int(rng.integers(3, 7)) if dim < 4 else int(rng.integers(2, 4)) for _ in range(dim - 1)]
    return _make_grid(
        rng.permutation([*counts, max(m // np.prod(counts), 5) * (1 + (dim == 2))]).tolist(), rng
    )


def make_star_design(m: int, dim: int, rng: np.random.Generator) -> Array:
    centre, steps = rng.uniform(0.4, 0.6, dim), np.linspace(0.01, 0.99, m // dim)
    return np.array(
        [centre, *(np.where(np.arange(dim) == j, step, centre) for j in range(dim) for step in steps)]
    )


def make_path_design(m: int, dim: int, rng: np.random.Generator) -> Array:
    """As an optimiser or a transient leaves behind."""
    turns, phases = rng.uniform(0.4, 1.6, dim), rng.uniform(0, 2 * np.pi, dim)
    return 0.5 + 0.49 * np.sin(2 * np.pi * np.linspace(0, 1, m)[:, None] * turns + phases)


def make_near_repeats(m: int, dim: int, rng: np.random.Generator) -> Array:
    return (np.repeat(rng.random((m // 2, dim)), 3, axis=0) + rng.normal(0, 0.004, (m // 2 * 3, dim))).clip(
        1e-3, 0.999
    )


DESIGNS: dict[str, Callable[[int, int, np.random.Generator], Array] | None] = {
    "random": lambda m, dim, rng: rng.random((m, dim)),
    "Sobol": lambda m, dim, rng: qmc.Sobol(dim, seed=rng).random(128)[:m],
    "adapt": None,
    "full grid": make_full_grid,
    "uneven grid": make_uneven_grid,
    "one at a time": make_star_design,
    "path": make_path_design,
    "near repeats": make_near_repeats,
}


def measure(design: str, name: str, seed: int) -> dict[str, object]:
    """The true error is the RMS by `make_quadrature`. The band is tested on 2,000 random points."""
    problem, problem_index = PROBLEMS[name], list(PROBLEMS).index(name)
    m, rng = (
        SIZES[(seed + problem_index) % len(SIZES)],
        np.random.default_rng([seed, problem_index, list(DESIGNS).index(design)]),
    )
    test = problem.map_points(np.random.default_rng(2**32).random((2000, problem.dim)))
    truth, (nodes, weights) = problem(test), problem.make_quadrature()

    def simulate(points: Array) -> Array:
        return problem(points) + problem.noise * truth.std() * rng.standard_normal(len(points))

    with warnings.catch_warnings(action="ignore"):
        if draw := DESIGNS[design]:
            points = problem.map_points(draw(m, problem.dim, rng))
            model = wlsrun.fit_data(points, simulate(points), parameters=problem.parameters)
        else:
            model = wlsrun.adapt(simulate, parameters=problem.parameters, budget=m, batch=m, seed=seed)
        error, (low, high) = np.sqrt(weights @ (model(nodes) - problem(nodes)) ** 2), model.band(test)
    output = model.report["outputs"]["value"]
    return {
        "design": design,
        "problem": name,
        "kind": problem.kind,
        "functions": "tuning" if name in _TUNED else "further",
        "seed": seed,
        "runs": output["evaluations"],
        "error": error / truth.std(),
        "estimate": model.error_estimate / truth.std(),
        "relative_error": output["relative_error"],
        "reliable": output["estimate_reliable"],
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(count_usable_cpus(), initializer=limit_blas_threads) as pool:
        save_rows(
            "estimates",
            list(pool.map(measure, *zip(*itertools.product(DESIGNS, PROBLEMS, SEEDS), strict=True))),
        )
