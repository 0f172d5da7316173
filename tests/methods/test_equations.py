"""The equations of docs/regularised.md, against dense formulas."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.stats import multivariate_normal

from tests.support import get_rounding_tolerance, make_rng
from wlsrun.core.expansions import Expansion
from wlsrun.core.index_sets import list_parents
from wlsrun.methods.acquisition import iter_informative_indices
from wlsrun.methods.regularised.posteriors import fit_kriging_posterior
from wlsrun.methods.regularised.primal import fit_primal_posterior
from wlsrun.methods.regularised.priors import DECAYING_FAMILY, STATIONARY_FAMILY, MarginalLikelihood
from wlsrun.methods.regularised.ridge import fit_ridge_posterior

THETA = {
    DECAYING_FAMILY: np.array([-1, -2, -1.5, -0.7, 0.4, 0.5, -7, 3, -2]),
    STATIONARY_FAMILY: np.array([-0.3, 0.4, 1, -7, 0, 0]),
}


def make_data():
    x = make_rng().uniform(-1, 1, (2, 25))
    values = np.column_stack([np.sin(2 * x[0] + x[1]), 3 * x[0] * np.exp(x[1])])
    return MarginalLikelihood(x, values, 1.0 + np.arange(25) % 3)


def evaluate_expansion(expansion, x):
    norms = np.sqrt(2 * expansion.indices + 1).prod(axis=1)
    axis_values = [
        legendre.legvander(row, 70)[:, degrees] for row, degrees in zip(x, expansion.indices.T, strict=True)
    ]
    return np.prod(axis_values, axis=0) * norms @ expansion.coefficients


def evaluate_features(fit, x):
    """Return ψ(x)ᵀ of (15), with the tilt of THETA."""
    indices = fit.features.basis.indices
    terms = (
        evaluate_expansion(Expansion(indices, np.eye(len(indices))), x / 1.15)
        * np.exp([0.3, -0.2] @ x)[:, None]
    )
    return np.column_stack([terms, np.ones(len(terms))])


def compute_ridge_kernel(fit, left, right):
    return evaluate_features(fit, left) * fit.variances @ evaluate_features(fit, right).T


def compute_stationary_kernel(left, right):
    """Return the rational quadratic kernel at THETA, which 48 degrees resolve."""
    squares = (left[:, :, None] - right[:, None]) ** 2 / np.exp([-0.6, 0.8])[:, None, None]
    return 1 + ((1 + squares / (2 * np.e)) ** -np.e).prod(axis=0)


def compute_decaying_kernel(left, right):
    """Return the kernel of (2) and (4) at THETA."""
    product, k = np.outer(np.exp([0.3, -0.2] @ left), np.exp([0.3, -0.2] @ right)), np.arange(47)
    for x, z, a, rho in zip(left, right, [-1, -2], [-1.5, -0.7], strict=True):
        g = np.append(1, np.exp(a + rho * k - 0.04 * k**2) / np.sqrt(k + 1))
        weights = g / g.sum() * (2 * np.arange(48) + 1)
        product *= legendre.legvander(x / 1.15, 47) * weights @ legendre.legvander(z / 1.15, 47).T
    return 1 + product


def build_prior(data, family, step=0):
    """Return the prior of `family` at its THETA plus `step`."""
    return data.evaluate_objective(family, THETA[family] + step)[0]


@pytest.mark.parametrize(
    ("family", "kernel", "deviates"),
    [
        (DECAYING_FAMILY, compute_decaying_kernel, [0.5 / 3, 0.5 / 3, 0.4, 0.4, 0.3 / 0.4, 0.2 / 0.4]),
        (STATIONARY_FAMILY, compute_stationary_kernel, [0.35 / 1.5, 0.35 / 1.5]),
    ],
    ids=["decaying", "stationary"],
)
def test_objective_is_the_gaussian_density_at_the_optimal_scale(family, kernel, deviates):
    data, m = make_data(), 25
    covariance = kernel(data.x, data.x) + np.diag(np.exp(-7) / data.repeats)
    densities = [
        multivariate_normal(cov=covariance * (y @ np.linalg.solve(covariance, y)) / m).logpdf(y)
        for y in data.values.T
    ]
    expected = -np.mean(densities) - m / 2 * np.log(2 * np.pi * np.e / m) + np.sum(np.square(deviates)) / 2
    assert build_prior(data, family).neg_log_posterior == pytest.approx(
        expected, abs=get_rounding_tolerance(1e7)
    )


@pytest.mark.parametrize("family", THETA, ids=["decaying", "stationary"])
def test_objective_gradient_matches_finite_differences(family):
    data, theta = make_data(), THETA[family]
    steps = 1e-5 * np.eye(len(theta))
    differences = [
        (build_prior(data, family, h).neg_log_posterior - build_prior(data, family, -h).neg_log_posterior)
        / 2e-5
        for h in steps
    ]
    _, gradient = data.evaluate_objective(family, theta)
    np.testing.assert_allclose(gradient, differences, atol=1e-4)  # eps·cond/step, tenfold


def test_kriging_posterior_and_its_expansion_match_the_dense_formula():
    data, new_x = make_data(), make_rng(1).uniform(-1, 1, (2, 7))
    kernel = compute_stationary_kernel
    weights = np.linalg.solve(
        kernel(data.x, data.x) + np.diag(np.exp(-7) / data.repeats), kernel(data.x, new_x)
    )
    posterior = fit_kriging_posterior(build_prior(data, STATIONARY_FAMILY), data)
    np.testing.assert_allclose(
        evaluate_expansion(posterior.to_expansion(0), new_x),
        weights.T @ data.values,
        atol=get_rounding_tolerance(1e6),
    )
    np.testing.assert_allclose(
        posterior.predict_mean(new_x), weights.T @ data.values, atol=get_rounding_tolerance(1e6)
    )
    covariance = kernel(new_x, new_x) - kernel(new_x, data.x) @ weights
    np.testing.assert_allclose(
        posterior.predict_covariance(new_x, new_x), covariance, atol=get_rounding_tolerance(1e6)
    )
    np.testing.assert_allclose(
        posterior.predict_variance(new_x), np.diag(covariance), atol=get_rounding_tolerance(1e6)
    )


@pytest.mark.parametrize("fit_posterior", [fit_ridge_posterior, fit_primal_posterior])
def test_ridge_posterior_and_its_expansion_match_the_dense_formula(fit_posterior):
    data, new_x = make_data(), make_rng(1).uniform(-1, 1, (2, 7))
    fit = fit_posterior(build_prior(data, DECAYING_FAMILY), data)
    cross = compute_ridge_kernel(fit, data.x, new_x)
    weights = np.linalg.solve(
        compute_ridge_kernel(fit, data.x, data.x) + np.diag(fit.noise / data.repeats), cross
    )
    expected, covariance = (
        weights.T @ data.values,
        compute_ridge_kernel(fit, new_x, new_x) - cross.T @ weights,
    )
    np.testing.assert_allclose(fit.predict_mean(new_x), expected, atol=get_rounding_tolerance(1e6))
    np.testing.assert_allclose(
        fit.predict_covariance(new_x, new_x), covariance, atol=get_rounding_tolerance(1e6)
    )
    np.testing.assert_allclose(
        fit.predict_variance(new_x), np.diag(covariance), atol=get_rounding_tolerance(1e6)
    )
    polynomial = fit.to_expansion(1e-12).close_downward()
    np.testing.assert_allclose(
        evaluate_expansion(polynomial, new_x), expected, atol=get_rounding_tolerance(1e6)
    )
    position_by_index = {tuple(index): i for i, index in enumerate(polynomial.indices.tolist())}
    assert all(
        position_by_index[parent] < i
        for index, i in position_by_index.items()
        for parent in list_parents(index)
    )


@pytest.mark.parametrize(
    ("family", "fit_posterior"),
    [
        (DECAYING_FAMILY, fit_ridge_posterior),
        (DECAYING_FAMILY, fit_primal_posterior),
        (STATIONARY_FAMILY, fit_kriging_posterior),
    ],
)
def test_leave_one_out_formulas_match_explicit_refits(family, fit_posterior):
    data = make_data()
    fit = fit_posterior(build_prior(data, family), data)
    kernel = (
        compute_ridge_kernel(fit, data.x, data.x)
        if family is DECAYING_FAMILY
        else compute_stationary_kernel(data.x, data.x)
    )
    covariance = kernel + np.diag(fit.noise / data.repeats)
    residuals, variances = fit.leave_one_out.residuals, fit.leave_one_out.variances
    squared_scales = np.diag(data.values.T @ np.linalg.solve(covariance, data.values)) / 25
    assert fit.leave_one_out.squared_scales == pytest.approx(squared_scales, rel=get_rounding_tolerance(1e6))
    for i, others in enumerate(~np.eye(25, dtype=bool)):
        weights = np.linalg.solve(covariance[others][:, others], covariance[others, i])
        assert residuals[i] == pytest.approx(
            data.values[i] - weights @ data.values[others], abs=get_rounding_tolerance(1e6)
        )
        assert variances[i] == pytest.approx(
            covariance[i, i] - weights @ covariance[others, i], rel=get_rounding_tolerance(1e6)
        )


@pytest.mark.parametrize(
    ("family", "fit_posterior"),
    [
        (DECAYING_FAMILY, fit_ridge_posterior),
        (DECAYING_FAMILY, fit_primal_posterior),
        (STATIONARY_FAMILY, fit_kriging_posterior),
    ],
)
def test_leverage_is_the_squared_norm_of_the_run_weights(family, fit_posterior):
    x, new_x = make_data().x, make_rng(1).uniform(-1, 1, (2, 7))
    data = MarginalLikelihood(x, np.eye(25), np.ones(25))
    fit = fit_posterior(build_prior(data, family), data)
    expected = (fit.predict_mean(new_x) ** 2).sum(axis=1)
    assert fit.compute_leverage(new_x) == pytest.approx(expected, rel=get_rounding_tolerance(1e7))


def test_reweighting_follows_its_equations_term_by_term():
    """Two steps, since the scales are all 1 in the first."""
    data = make_data()
    prior = build_prior(data, DECAYING_FAMILY)
    start = fit_ridge_posterior(prior, data, reweightings=0)
    psi, indices = evaluate_features(start, data.x), np.vstack([start.features.basis.indices, [0, 0]])
    same_support = ((indices[:, None] > 0) == (indices > 0)).all(axis=2)
    same_degree = indices.T[:, :, None] == indices.T[:, None]
    variances, u, v = start.variances, np.ones(len(indices)), np.ones(indices.T.shape)
    for steps in (1, 2):
        inverse = np.linalg.inv(psi * variances @ psi.T + np.diag(start.noise / data.repeats))
        coefficients = variances[:, None] * psi.T @ inverse @ data.values
        squared_scales = np.diag(data.values.T @ inverse @ data.values) / 25
        e = (coefficients**2 / squared_scales)[:, 0] / variances
        gamma = variances * np.diag(psi.T @ inverse @ psi)
        u = (0.3 + u * (same_support @ e)) / (0.3 + same_support @ gamma)
        pooled = (0.5 + v * (same_degree @ e)) / (0.5 + same_degree @ gamma)
        v = np.where(indices.T > 0, pooled**0.7 * v**0.3, 1)
        variances = (e * variances + 3 * start.variances * u * v[0] * v[1]) / (gamma + 3)
        np.testing.assert_allclose(
            fit_ridge_posterior(prior, data, steps).variances, variances, rtol=get_rounding_tolerance(1e7)
        )


def test_every_selected_point_minimizes_the_mean_variance():
    data, pool = make_data(), make_rng(1).uniform(-1, 1, (2, 30))
    prior = build_prior(data, STATIONARY_FAMILY)

    def compute_mean_variance(columns):
        x = np.hstack([data.x, pool[:, columns]])
        extended_data = MarginalLikelihood(
            x, np.zeros((x.shape[1], 1)), np.append(data.repeats, np.ones(len(columns)))
        )
        return fit_kriging_posterior(prior, extended_data).predict_variance(pool).mean()

    selections = iter_informative_indices(
        fit_kriging_posterior(prior, data), pool, pool, pool[:, [4]], make_rng()
    )
    first, second = next(selections), next(selections)
    assert first == np.argmin([compute_mean_variance([4, j]) for j in range(30)])
    assert second == np.argmin([compute_mean_variance([4, first, j]) for j in range(30)])
