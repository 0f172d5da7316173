from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from studies.stored import load_shipped_plan
from tests.core.support import (
    GREEDY_SAMPLERS,
    compute_q,
    factorize,
    fit_sample,
)
from tests.support import (
    build_plan,
    compute_sweep_rows,
    get_rounding_tolerance,
    is_identity_on_average,
    make_points_and_basis,
    make_rng,
)
from wlsrun import core
from wlsrun.core import sample as sample_module
from wlsrun.core.sample import make_christoffel_sample, make_sample
from wlsrun.core.samplers import SAMPLERS
from wlsrun.core.samplers.nested import draw_columns, extend_sample, iter_nested_samples, round_nested_budgets
from wlsrun.core.space import Leverages
from wlsrun.methods.planned_fit import fit_in_planned_space

UNBIASED_SAMPLERS = [name for name in SAMPLERS if name not in GREEDY_SAMPLERS]


def matches_distribution(draws, probabilities, bins=60):
    """A chi-squared test on groups of points of like probability, where a bias would show."""
    order = np.argsort(probabilities)
    group = np.empty(len(order), dtype=int)
    group[order] = np.minimum(np.cumsum(probabilities[order]) * bins, bins - 1)
    expected = np.bincount(group, probabilities, bins) * len(draws)
    return (
        stats.chisquare(
            np.bincount(group[draws], minlength=bins)[expected > 0], expected[expected > 0]
        ).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("domain", ["mandelbrot", "swiss_cheese"])
def test_rejection_sampling_has_the_exact_leverage_distribution(domain):
    space = factorize(*make_points_and_basis(domain, "HC", 10, theta=200))
    probabilities = (compute_q(space) ** 2).sum(axis=1) / space.n
    sample = core.draw_sample(space, 200_000, make_rng(), "christoffel")
    assert not sample.space.leverages.are_exact
    assert matches_distribution(sample.draw_indices, probabilities)
    proposals = make_rng().choice(
        space.m_tilde, 200_000, p=space.leverages.bounds / space.leverages.bounds.sum(dtype=float)
    )
    assert not matches_distribution(proposals, probabilities)  # so the test detects a bias


def test_violated_bound_falls_back_to_exact_leverages():
    space = factorize(*make_points_and_basis("annulus", "HC", 10, theta=50))
    wrongly_bounded = replace(
        space,
        leverages=Leverages(
            np.full(space.m_tilde, space.n / space.m_tilde, dtype=np.float32), are_exact=False
        ),
    )
    sample = core.draw_sample(wrongly_bounded, 50_000, make_rng(), "christoffel")
    assert matches_distribution(sample.draw_indices, (compute_q(space) ** 2).sum(axis=1) / space.n)


def test_volume_sampling_draws_sets_in_proportion_to_squared_volume():
    space = factorize(*make_points_and_basis("annulus", "TD", 1, theta=1.8))
    q, sets = compute_q(space), list(combinations(range(space.m_tilde), 3))
    draws = core.draw_sample(space, 3 * 3000, make_rng(), "volume").draw_indices.reshape(-1, 3)
    counts = Counter(tuple(sorted(layer)) for layer in draws.tolist())
    expected = [3000 * np.linalg.det(q[list(rows)]) ** 2 for rows in sets]
    assert stats.chisquare([counts[rows] for rows in sets], expected).pvalue > 1e-3


def test_nested_sampling_draws_from_every_column_density():
    space = factorize(*make_points_and_basis("swiss_cheese", "TD", 2, theta=300))
    _, columns = draw_columns(space, np.full(space.n, 10_000), make_rng())
    assert all(
        matches_distribution(draws, q**2) for draws, q in zip(columns, compute_q(space).T, strict=True)
    )


def test_nested_samples_keep_every_earlier_point():
    space = factorize(*make_points_and_basis("swiss_cheese", "TD", 5, theta=100))
    samples = list(iter_nested_samples(space, [3, 10, 21], [14, 93, 256], make_rng()))
    assert all(set(small.matrix.indices) < set(large.matrix.indices) for small, large in pairwise(samples))


def test_nested_sweep_evaluates_only_points_of_top_order():
    batch_sizes = []

    def record_batch_size(y):
        batch_sizes.append(len(y))
        return y[:, 0]

    rows = compute_sweep_rows(
        build_plan(
            function=record_batch_size, sampler="nested", orders=[1, 2, 4, 6], cv_points=0, repetitions=1
        )
    )
    assert sum(batch_sizes) == rows.evaluations.iloc[-1] <= rows.m.iloc[-1]


@pytest.mark.parametrize("theta", [5, 100])
def test_distinct_sampling_never_repeats(theta):
    sample = core.draw_sample(
        factorize(*make_points_and_basis("annulus", "TD", 4, theta)), 160, make_rng(), "christoffel_distinct"
    )
    assert len(set(sample.draw_indices)) == sample.m == 160


@given(st.sampled_from(list(SAMPLERS)), st.integers(1, 5), st.integers(0, 10**6))
def test_polynomials_in_the_space_are_reproduced(sampler, order, seed):
    points, basis, n = make_points_and_basis("swiss_cheese", "TD", order, theta=30, seed=seed)
    sample = core.draw_sample(factorize(points, basis, n), 5 * n + 1, make_rng(seed), sampler)
    a, b, c = make_rng(seed).normal(size=3)
    values = (a + b * points[:, 0] + c * points[:, 1]) ** order
    fitted = fit_sample(sample, values[sample.matrix.indices])(points)
    np.testing.assert_allclose(
        fitted,
        values,
        rtol=0,
        atol=get_rounding_tolerance(sample.space.cond * sample.cond) * np.abs(values).max(),
    )


def test_gram_matrix_and_leave_one_out_match_their_definitions():
    space = factorize(*make_points_and_basis("annulus", "TD", 3, theta=5))
    sample, q = core.draw_sample(space, 60, make_rng(), "christoffel"), compute_q(space)
    rows = q[sample.draw_indices] / np.linalg.norm(q[sample.draw_indices], axis=1)[:, None]
    gram = space.n / 60 * rows.T @ rows
    assert len(sample.matrix.indices) < 60
    assert sample.cond == pytest.approx(np.linalg.cond(gram))
    assert sample.gram_deviation == pytest.approx(np.linalg.norm(gram - np.eye(space.n), 2))
    values = np.exp(sample.distinct_points[:, 0])
    for i, residual in enumerate(fit_sample(sample, values).compute_leave_one_out(values)):
        rest = make_sample(space, np.delete(sample.matrix.indices, i), np.delete(sample.matrix.weights, i))
        refit = fit_sample(rest, np.delete(values, i))(sample.distinct_points[i : i + 1])
        assert residual == pytest.approx(
            values[i] - refit[0], abs=get_rounding_tolerance(space.cond * rest.cond)
        )


def test_singular_gram_matrix_gives_minimum_norm_solution():
    space = factorize(*make_points_and_basis("annulus", "TD", 3, theta=20))
    sample, q, values = make_christoffel_sample(space, np.arange(6)), compute_q(space), np.arange(6.0)
    assert np.isinf(sample.cond)
    fitted = fit_sample(sample, values)(space.quadrature.points)
    np.testing.assert_allclose(
        fitted,
        q @ np.linalg.pinv(q[:6]) @ values,
        rtol=0,
        atol=get_rounding_tolerance(np.linalg.cond(q[:6]) ** 2) * 5,
    )


def test_uncached_rows_give_same_solution(monkeypatch):
    space = factorize(*make_points_and_basis("annulus", "TD", 4, theta=200))
    cached = make_christoffel_sample(space, np.arange(5000))
    monkeypatch.setattr(sample_module, "MAX_SAMPLE_ENTRIES", 0)
    uncached, values = make_christoffel_sample(space, np.arange(5000)), np.exp(cached.distinct_points[:, 1])
    assert uncached.matrix.cached_rows is None
    actual, expected = (fit_sample(sample, values).function_coefficients for sample in (uncached, cached))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=get_rounding_tolerance(space.cond))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order"), [("cheese", 10), ("annulus", 29)])
def test_volume_sampling_at_m_2n_is_near_best_error(name, order):
    settings = f"orders={order}", "sampler=volume", "m_rule=2*n", "repetitions=11", "cv_points=20000"
    rows = compute_sweep_rows(load_shipped_plan(name, *settings))
    assert 1 < rows.error.median() / rows.error_best[0] < 1.5


def test_nested_errors_are_within_a_quarter_of_fresh_sampling():
    rows = compute_sweep_rows(
        build_plan(sampler=["christoffel", "nested"], orders=[2, 4, 6, 8], repetitions=9, theta=100)
    )
    medians = rows.groupby(["sampler", "k"]).error.median()
    np.testing.assert_allclose(medians["nested"], medians["christoffel"], rtol=0.25)


def test_other_samplers_leave_christoffel_rows_unchanged():
    alone, combined = (
        compute_sweep_rows(build_plan(sampler=names, theta=200, orders=[2, 4, 7]))
        for names in ("christoffel", list(SAMPLERS))
    )
    assert combined[combined.sampler == "christoffel"].reset_index(drop=True).equals(alone)


def compute_gram(sample, q):
    return q[sample.matrix.indices].T * sample.matrix.weights @ q[sample.matrix.indices]


@pytest.mark.parametrize("sampler", UNBIASED_SAMPLERS)
def test_weighted_gram_matrix_is_unbiased(sampler):
    space = factorize(*make_points_and_basis("swiss_cheese", "TD", 2, theta=500))
    q = compute_q(space)
    assert is_identity_on_average(
        [compute_gram(core.draw_sample(space, 24, make_rng(s), sampler), q) for s in range(400)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", UNBIASED_SAMPLERS)
def test_gram_matrix_is_unbiased_after_extension(sampler):
    large = factorize(*make_points_and_basis("swiss_cheese", "TD", 2, theta=500))
    q, grams = compute_q(large), []
    for generator in map(make_rng, range(400)):
        first = core.draw_sample(large.take_leading(3), 30, generator, sampler)
        sample, _ = extend_sample(
            large, first.draw_indices, SAMPLERS[sampler].count_per_column(3, 30), 18, generator
        )
        grams.append(compute_gram(sample, q))
    assert is_identity_on_average(grams)


def test_ill_conditioned_sample_is_solved_with_qr_accuracy():
    """The normal equations alone would err by eps·cond, where QR errs by eps·√cond."""
    points, basis, n = make_points_and_basis("annulus", "TD", 4, theta=200)
    space, corner = factorize(points, basis, n), np.flatnonzero((points > 0.5).all(axis=1))
    sample = make_christoffel_sample(space, corner)
    exact = make_rng().normal(size=n)
    assert 1e9 < sample.cond < 1e12
    fit = fit_sample(sample, basis(sample.distinct_points, n) @ exact)
    error = np.linalg.norm(fit.function_coefficients - exact) / np.linalg.norm(exact)
    assert error < get_rounding_tolerance(np.sqrt(sample.cond))


def test_error_estimate_is_weighted_rms_of_leave_one_out_residuals():
    """For a constant fitted to 0, 0 and 6 with weights 1, 1 and 2, those are −4, −4 and 6."""
    space = factorize(*make_points_and_basis("annulus", "TD", 1, theta=5)).take_leading(1)
    sample, values = make_sample(space, np.arange(3), np.array([1.0, 1, 2])), np.array([0.0, 0, 6])
    fit = fit_in_planned_space(sample, values.reshape(-1, 1))
    assert fit.errors * fit.standardizer.std == pytest.approx([np.sqrt(26)])


def test_gram_deviation_counts_eigenvalues_below_one():
    space = factorize(*make_points_and_basis("annulus", "TD", 2, theta=5))
    sample = make_sample(space, np.arange(space.m_tilde), np.full(space.m_tilde, 0.25))
    assert sample.gram_deviation == pytest.approx(0.75)


def test_nested_budgets_round_up_to_multiples_of_n_and_never_decrease():
    assert round_nested_budgets([3, 6, 10], [7, 12, 41]) == [9, 18, 50]
