"""A distribution's orthonormal polynomials and their draws, against the classical families."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

from tests.support import STANDARD_NORMAL, get_rounding_tolerance, make_rng
from wlsrun.config.measure.parameters import parse_parameters
from wlsrun.problem.orthonormal import compute_orthonormality_loss, make_marginal_polynomials

K = np.arange(1, 41)


def make_polynomials(degree, **keys):
    spec = parse_parameters({"x": keys})["x"]
    return make_marginal_polynomials(spec.build_marginal(), spec.is_log, degree)


def compute_jacobi_beta(a, b):
    s = 2 * K + a + b
    return np.sqrt(K * (K + a) * (K + b) * (K + a + b) / (s**2 * (s**2 - 1)))


CLASSICAL = {  # the keys, and α and β
    "Hermite": ({"distribution": "normal", "mean": 3, "std": 2}, 3, 2 * np.sqrt(K)),
    "Hermite in the logarithm": ({"distribution": "lognormal", "mu": 1, "sigma": 2}, 1, 2 * np.sqrt(K)),
    "Legendre": ({"range": [0, 2]}, 1, K / np.sqrt(4 * K**2 - 1)),
    "Laguerre": ({"distribution": "exponential", "mean": 1}, 2 * K - 1, K),
    "Laguerre with a pole": (
        {"distribution": "gamma", "mean": 0.25, "std": 0.5},
        2 * K - 1.75,
        np.sqrt(K * (K - 0.75)),
    ),
    "Laguerre from a cut": ({"distribution": "exponential", "mean": 1, "range": [30, None]}, 2 * K + 29, K),
    "Jacobi with poles": (
        {"distribution": "beta", "alpha": 0.3, "beta": 0.3},
        0.5,
        compute_jacobi_beta(-0.7, -0.7),
    ),
    "Jacobi with a peak": (
        {"distribution": "beta", "alpha": 50, "beta": 50},
        0.5,
        compute_jacobi_beta(49, 49),
    ),
    "Chebyshev's discrete": (
        {"range": [0, 999], "integer": True},
        499.5,
        K * np.sqrt((1000**2 - K**2) / (4 * (4 * K**2 - 1))),
    ),
}


@pytest.mark.parametrize(("keys", "alpha", "beta"), CLASSICAL.values(), ids=CLASSICAL)
def test_the_recurrence_is_the_classical_one(keys, alpha, beta):
    polynomials = make_polynomials(len(K), **keys)
    np.testing.assert_allclose(polynomials.recurrence.alpha, alpha, rtol=get_rounding_tolerance(100))
    np.testing.assert_allclose(polynomials.recurrence.beta, beta, rtol=get_rounding_tolerance(100))
    assert compute_orthonormality_loss(polynomials, len(K)) < get_rounding_tolerance(1e3)


NONCLASSICAL = {
    "triangular": ({"distribution": "triangular", "range": [0, 1], "mode": 0.3}, (0, 1)),
    "gumbel": ({"distribution": "gumbel", "mean": 0, "std": 1}, (-6, 90)),
    "cut normal": (STANDARD_NORMAL | {"range": [-1, 4]}, (-1, 4)),
}


@pytest.mark.parametrize(("keys", "span"), NONCLASSICAL.values(), ids=NONCLASSICAL)
def test_other_distributions_are_orthonormal_under_their_density(keys, span):
    polynomials = make_polynomials(6, **keys)
    x = np.linspace(*span, 200_001)
    density = polynomials.marginal.distribution.pdf(x)
    values = polynomials.recurrence.evaluate(x, 6)
    masses = density * np.r_[1, np.tile([4, 2], 100_000)[:-1], 1]  # Simpson's rule
    np.testing.assert_allclose(values * masses / masses.sum() @ values.T, np.eye(7), atol=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 25])
@pytest.mark.parametrize(
    ("keys", "span"), [(STANDARD_NORMAL, (-15, 15)), ({"distribution": "exponential", "mean": 1}, (0, 160))]
)
def test_draws_follow_the_square_of_their_polynomial(keys, span, degree):
    polynomials, x = make_polynomials(25, **keys), np.linspace(*span, 100_001)
    density = polynomials.recurrence.evaluate(x, degree)[-1] ** 2 * polynomials.marginal.distribution.pdf(x)
    cdf = scipy.integrate.cumulative_trapezoid(density, x, initial=0)
    draws = polynomials.draw(np.full(50_000, degree), make_rng())
    assert scipy.stats.kstest(draws, lambda y: np.interp(y, x, cdf)).pvalue > 1e-4


def test_discrete_draws_follow_the_square_of_their_polynomial():
    draws = make_polynomials(2, values=[1, 2, 3]).draw(np.repeat([1, 2], 30_000), make_rng()).astype(int)
    frequencies = [np.bincount(degree_draws)[1:] / 30_000 for degree_draws in np.split(draws, 2)]
    np.testing.assert_allclose(
        frequencies, [[0.5, 0, 0.5], [1 / 6, 2 / 3, 1 / 6]], atol=0.015
    )  # five deviations


def test_derivatives_satisfy_the_hermite_identity():
    recurrence, x = make_polynomials(60, **STANDARD_NORMAL).recurrence, np.linspace(-14, 14, 29) + 0.1
    expected = np.sqrt(np.arange(1, 61))[:, None] * recurrence.evaluate(x, 59)
    np.testing.assert_allclose(
        recurrence.evaluate_derivatives(x, 60)[1:], expected, rtol=get_rounding_tolerance(1e4)
    )
