"""The public functions of `wlsrun.core` against lstsq, Gauss rules, closed forms and finite differences."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.polynomial import legendre

from tests.core.support import assert_close, evaluate_monomials, solve_reference
from tests.support import (
    FACTORING_ALGORITHMS,
    build_plan,
    compute_sweep_rows,
    get_rounding_tolerance,
    make_rng,
    write_files,
)
from wlsrun import core
from wlsrun.sweep.unit import USER_METRICS_KEY

POINTS, TEST_POINTS = make_rng(1).uniform(-1, 1, (400, 2)), make_rng(2).uniform(-1, 1, (30, 2))
INDICES = core.make_index_set("TD", 2, 3)


def evaluate_outputs(y):
    return np.column_stack([np.exp(y[:, 0] * y[:, 1]), np.abs(y[:, 0]), np.sin(3 * y[:, 1])])


def assert_matches_lstsq(fit, points, values, weights, indices=INDICES):
    solution, cond = solve_reference(evaluate_monomials(points, indices), values, weights)
    assert_close(fit(TEST_POINTS), evaluate_monomials(TEST_POINTS, indices) @ solution, cond)


@pytest.mark.parametrize(
    ("kind", "options", "is_member"),
    [
        ("TD", {}, lambda index: sum(index) <= 5),
        ("hc", {}, lambda index: math.prod(degree + 1 for degree in index) <= 6),
        ("TP", {"weights": [1, 2, 5]}, lambda index: np.multiply(index, [1, 2, 5]).max() <= 5),
        ("TD", {"weights": [2, 1, 2.5]}, lambda index: np.dot(index, [2, 1, 2.5]) <= 5),
        ("TD", {"q": 2}, lambda index: np.dot(index, index) <= 25),
    ],
)
def test_index_set_matches_enumeration_and_lower_order_is_prefix(kind, options, is_member):
    indices, lower = (core.make_index_set(kind, 3, order, **options).tolist() for order in (5, 3))
    assert sorted(map(tuple, indices)) == list(filter(is_member, itertools.product(range(7), repeat=3)))
    assert indices[: len(lower)] == lower


@pytest.mark.parametrize("algorithm", FACTORING_ALGORITHMS)
@pytest.mark.parametrize("columns", [0, slice(1), slice(3)], ids=["vector", "one column", "three columns"])
def test_fit_matches_lstsq_and_its_coefficients(algorithm, columns):
    space = core.build_space(INDICES, POINTS, algorithm=algorithm)
    sample = core.draw_sample(space, 60, 0)
    values = evaluate_outputs(sample.points)[:, columns]
    fit = core.solve_least_squares(space, sample, values)
    assert_matches_lstsq(fit, sample.points, values, sample.weights)
    for points in (TEST_POINTS, POINTS):  # the second may come from a cached Q
        assert_close(space.basis(points) @ fit.coefficients, fit(points), space.cond)
    gram_cond = solve_reference(space.basis(sample.points), values, sample.weights)[1]
    assert_close(fit.cond, gram_cond, gram_cond)


def test_seed_and_generator_give_same_sample():
    space = core.build_space(INDICES, POINTS)
    from_seed, from_generator, other = (
        core.draw_sample(space, 20, seed).points for seed in (3, make_rng(3), 4)
    )
    assert np.array_equal(from_seed, from_generator)
    assert not np.array_equal(from_seed, other)


@pytest.mark.parametrize("shape", [(80,), (80, 2)])
def test_repeated_draws_with_differing_values_match_lstsq(shape):
    space = core.build_space(INDICES, POINTS[:25])
    sample, values = core.draw_sample(space, 80, 0), make_rng().normal(size=shape)
    assert len(sample.distinct_points) <= 25
    fit = core.solve_least_squares(space, sample, values)
    assert_matches_lstsq(fit, sample.points, values, sample.weights)


def test_values_at_distinct_points_match_lstsq_on_all_draws():
    space = core.build_space(INDICES, POINTS[:25])
    sample = core.draw_sample(space, 80, 0)
    fit = core.solve_least_squares(space, sample, evaluate_outputs(sample.distinct_points))
    assert_matches_lstsq(fit, sample.points, evaluate_outputs(sample.points), sample.weights)


@pytest.mark.parametrize("order", [2, 4])
def test_sample_used_in_another_space_matches_lstsq(order):
    sample = core.draw_sample(core.build_space(INDICES, POINTS[:60]), 100, 0)
    indices, values = core.make_index_set("TD", 2, order), make_rng().normal(size=(100, 2))
    space = core.build_space(indices, POINTS[100:], make_rng().random(300))
    fit = core.solve_least_squares(space, sample, values)
    assert_matches_lstsq(fit, sample.points, values, sample.weights, indices)
    assert_close(space.basis(TEST_POINTS) @ fit.coefficients, fit(TEST_POINTS), space.cond)


def test_callable_sampler_with_unequal_weights_at_repeated_points_matches_lstsq():
    points, weights = POINTS[make_rng().integers(20, size=60)] / 2, make_rng(1).uniform(0.1, 3, 60)
    space, values = core.build_space(INDICES, POINTS), make_rng(2).normal(size=60)
    sample = core.draw_sample(space, 60, 0, lambda space, m, generator: (points, weights))
    assert np.array_equal(sample.points, points)
    assert_close(sample.weights, weights)
    assert_matches_lstsq(core.solve_least_squares(space, sample, values), points, values, weights)


def test_gauss_rule_gives_legendre_basis_and_projection():
    nodes, weights = legendre.leggauss(6)
    space, y = core.build_space(np.arange(3), nodes, weights, basis="monomial"), TEST_POINTS[:, 0]
    expected = legendre.legvander(y, 2) * np.sqrt([1, 3, 5])
    assert_close(space.basis(y) * np.sign(space.basis([1.0])), expected, space.cond)
    assert_close(space.christoffel(y), (expected**2).sum(axis=1), space.cond)
    sample = core.draw_sample(space, 6, 0, lambda space, m, generator: (space.points, m * space.masses))
    fit = core.solve_least_squares(space, sample, sample.points[:, 0] ** 3)
    assert_close(fit(y), 0.6 * y, space.cond)  # the projection of y³ is 3y/5
    assert_close(core.compute_errors(fit, nodes, nodes**3, weights).rms, math.sqrt(4 / 175), space.cond)


@pytest.mark.parametrize("basis", ["legendre", "chebyshev", "monomial", "arnoldi"])
@pytest.mark.parametrize("columns", [0, slice(3)], ids=["vector", "three columns"])
def test_gradient_matches_finite_differences(basis, columns):
    scales, step = np.array([3, 0.5]), 0.1
    space, y = core.build_space(INDICES, POINTS * scales + 1, basis=basis), TEST_POINTS * scales + 1
    sample = core.draw_sample(space, 60, 0)
    fit = core.solve_least_squares(space, sample, make_rng().normal(size=(60, 3))[:, columns])
    # The five-point stencil is exact for cubics, so only rounding remains, which 1/step amplifies.
    differences = [8 * (fit(y + h) - fit(y - h)) - fit(y + 2 * h) + fit(y - 2 * h) for h in step * np.eye(2)]
    assert_close(fit.gradient(y), np.stack(differences, axis=-1) / (12 * step), space.cond / step)


GRADIENT_METRIC = """
import numpy as np

def gradient_error(fit, u, y, masses):
    expected = np.column_stack([2 * y[:, 0] + 3 * y[:, 1], 3 * y[:, 0] - 1])
    return abs(fit.gradient(y) - expected).max() / abs(expected).max()
"""


@pytest.mark.parametrize(
    "settings", [{"basis": "legendre"}, {"basis": "arnoldi"}, {"algorithm": "exact"}], ids=str
)
def test_metric_gets_gradient_of_lower_order_of_shared_basis(settings):
    write_files({"metric.py": GRADIENT_METRIC})
    problem = {"domain": "box", "function": "y1^2 + 3*y1*y2 - y2", "orders": [2, 4], "repetitions": 1}
    rows = compute_sweep_rows(
        build_plan(**problem, **settings, metrics=[{"python": "metric.py:gradient_error"}])
    )
    errors = np.array([metrics["gradient_error"] for metrics in rows[USER_METRICS_KEY]])
    # By Markov's inequality, differentiation amplifies the fit's rounding by at most k².
    assert (errors < get_rounding_tolerance(rows.k**2)).tolist() == [True, True]


def test_bound_truncates_values_and_zeroes_gradient():
    space, y = core.build_space(INDICES, POINTS), TEST_POINTS
    sample = core.draw_sample(space, 60, 0)
    fit = core.solve_least_squares(space, sample, 2 * sample.points[:, 0], bound=1)
    assert_close(fit(y), np.clip(2 * y[:, 0], -1, 1), space.cond * fit.cond)
    assert_close(fit.gradient(y), np.outer(abs(y[:, 0]) < 0.5, [2, 0]), space.cond * fit.cond * 3**2)


def test_allow_singular_gives_minimum_norm_coefficients():
    space = core.build_space(INDICES, POINTS)
    sample, values = core.draw_sample(space, 4, 0, "volume"), np.arange(4.0)
    expected, cond = solve_reference(space.basis(sample.points), values, sample.weights)
    fit = core.solve_least_squares(space, sample, values, allow_singular=True)
    assert_close(fit.coefficients, expected, space.cond * cond)


def test_default_basis_recovers_polynomial_on_thin_strip():
    along, across = make_rng().uniform(-1, 1, (2, 2000))
    points = np.column_stack([along, along + across / 50])

    def evaluate(y):
        return (50 * (y[:, 0] - y[:, 1])) ** 12 + y[:, 0]

    space = core.build_space(core.make_index_set("TD", 2, 12), points)
    sample = core.draw_sample(space, 1000, 0)
    fit = core.solve_least_squares(space, sample, evaluate(sample.points))
    assert_close(fit(points), evaluate(points), 50 * 12)  # the function's sensitivity to its arguments


@pytest.mark.parametrize("columns", [0, slice(3)], ids=["vector", "three columns"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_errors_match_their_definitions(columns, is_weighted):
    weights = make_rng().uniform(1, 9, 400) if is_weighted else np.ones(400)
    residuals, masses = make_rng(1).normal(size=(400, 3))[:, columns], weights / weights.sum()
    values = evaluate_outputs(POINTS)[:, columns] + residuals
    errors = core.compute_errors(
        lambda y: evaluate_outputs(y)[:, columns], POINTS, values, weights if is_weighted else None
    )
    mean_square = masses @ residuals**2
    assert_close(errors.rms, np.sqrt(mean_square))
    assert_close(errors.max, abs(residuals).max(axis=0))
    variance = masses**2 @ (residuals**2 - mean_square) ** 2  # by the delta method
    assert_close(errors.standard_error, np.sqrt(variance / (4 * mean_square)))


FIT_SCRIPT = """
import sys
import numpy as np
from wlsrun import core

points = np.random.default_rng(0).random((200, 2))
space = core.build_space(core.make_index_set("TD", 2, 2), points)
sample = core.draw_sample(space, 40, 0)
fit = core.solve_least_squares(space, sample, sample.points[:, 0])
fit.gradient(points)
core.compute_errors(fit, points, points[:, 0])
print(*sys.modules)
"""


def test_fit_imports_only_numerical_packages():
    output = subprocess.check_output([sys.executable, "-c", FIT_SCRIPT], text=True)
    modules = [name.split(".") for name in output.split()]
    assert not {parts[0] for parts in modules} & {"pandas", "pydantic", "yaml", "click", "matplotlib"}
    subpackages = {parts[1] for parts in modules if parts[0] == "wlsrun" and len(parts) > 1}
    assert {"core"} <= subpackages <= {"core", "errors", "diagnostics", "version"}
