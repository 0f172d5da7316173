"""The fast paths for many runs of many parameters, against the plain computations."""

from itertools import product

import numpy as np
import pytest

import wlsrun
from tests.support import get_rounding_tolerance, make_rng
from wlsrun.core.bases import ProductBasis
from wlsrun.core.index_sets import build_index_set
from wlsrun.methods import fitter, growth
from wlsrun.methods.regularised import blocked_kernel, priors
from wlsrun.methods.regularised.kernels import build_vandermonde
from wlsrun.methods.regularised.priors import DECAYING_FAMILY, STATIONARY_FAMILY, MarginalLikelihood
from wlsrun.surrogate import existing_runs


def make_basis(kind, dim, order):
    return ProductBasis("legendre", build_index_set(kind, dim, order).indices, np.tile([-1.0, 1.0], (dim, 1)))


def test_candidates_are_within_two_steps_and_have_few_prerequisites():
    members, excluded = make_basis("HC", 4, 5).indices, {(0, 1, 1, 1)}
    inside, expected = set(map(tuple, members.tolist())), {}
    for index, axis, step in product(members, np.eye(4, dtype=int), (1, 2)):
        child = tuple((index + step * axis).tolist())
        missing = set(product(*(range(degree + 1) for degree in child))) - inside
        if 0 < len(missing) <= 8 and not missing & excluded:
            expected[child] = sorted(missing, key=lambda index: (sum(index), index))
    codes, table = growth._find_candidates(members, excluded, 10_000)
    candidates = list(map(tuple, codes.tolist()))
    rows = zip(candidates, table, strict=True)
    prerequisites = {index: [candidates[i] for i in row if i >= 0] for index, row in rows}
    assert {index: required for index, required in prerequisites.items() if required} == expected


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_sketched_screening_selects_the_same_indices(monkeypatch, correlation):
    x = make_rng().uniform(-1, 1, (600, 14))
    x = (1 - correlation) * x + correlation * x[:, :1]
    basis, values = make_basis("TD", 14, 2), np.exp(np.sin(x[:, 3] * x[:, 9]) + x @ (1 / np.arange(1, 15)))
    arguments = basis, x, make_rng(1).uniform(0.5, 2, 600), values, 12
    sketched = growth.select_next_indices(*arguments)
    monkeypatch.setattr(growth, "_SKETCH_RUN_THRESHOLD", 600)
    assert sketched == growth.select_next_indices(*arguments)
    assert len(growth._find_candidates(basis.indices, set(), 10_000)[0]) > 2 * growth._SHORTLIST_SIZE + 24


@pytest.mark.parametrize("family", [DECAYING_FAMILY, STATIONARY_FAMILY])
def test_blocked_kernel_gives_the_plain_likelihood_and_gradient(monkeypatch, family):
    x = make_rng().uniform(-1, 1, (5, 150))
    data = MarginalLikelihood(
        x, np.cos(x.sum(axis=0))[:, None], make_rng(1).integers(1, 4, 150).astype(float)
    )
    theta = np.repeat([*family.initial_guesses[0], 0.0], family.count_hyperparameters(5))
    theta[:10] += make_rng(2).normal(0, 0.5, 10) * (np.arange(10) < 5 * len(family.hyperprior_stds))
    theta[-5:] = family.supports_tilt * make_rng(3).normal(size=5)
    expected, expected_gradient = data.evaluate_objective(family, theta)
    monkeypatch.setattr(priors, "_MAX_UNBLOCKED_ENTRIES", 0)
    prior, gradient = data.evaluate_objective(family, theta)
    vandermonde = build_vandermonde(x)
    expected_kernel = prior.compute_product_kernel(vandermonde, vandermonde)
    kernel = blocked_kernel.compute_blocked_kernel(vandermonde, prior.axis_covariances)
    assert np.abs(kernel - expected_kernel).max() < get_rounding_tolerance(5 * expected_kernel.max())
    max_condition = 2 * 150 * 3 / prior.noise  # of the covariance
    tolerance = get_rounding_tolerance(max_condition)
    assert prior.neg_log_posterior == pytest.approx(expected.neg_log_posterior, abs=tolerance)
    np.testing.assert_allclose(gradient, expected_gradient, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", [lambda a, b: 1 + a**3, lambda a, b: np.exp(a) / (1 + b**2)], ids=["exact", "inexact"]
)
def test_scales_fitted_in_parallel_give_the_same_model(monkeypatch, function):
    points = make_rng().random((2, 40))
    values, results = function(*points), []
    monkeypatch.setattr(fitter, "_MAX_SERIAL_RUNS", 0)
    for cores in (1, 2):
        monkeypatch.setattr(existing_runs, "count_usable_cpus", lambda cores=cores: cores)
        model = wlsrun.fit_data(points.T, values, {"type": "box", "dim": 2, "box": [0, 1]})
        results.append((model(points.T / 2).tolist(), model.error_estimate))
    assert results[0] == results[1]
