"""Expectation propagation, against closed forms and sampling."""

import numpy as np
import pytest
from scipy import stats

from tests.support import make_rng
from wlsrun.methods.censored.expectation_propagation import run_expectation_propagation

MATRIX = np.exp(-np.abs(np.subtract.outer(np.arange(4), np.arange(4))) / 2)


def test_one_inequality_is_exact():
    """Up to the convergence tolerance of 2e-3."""
    values = np.array([0.3, -0.2, 0.5, 1.0])
    result = run_expectation_propagation(MATRIX, values, np.array([0, 0, 0, 1.0]))
    rho = np.exp(-0.5)
    log_probability = stats.norm.logsf(1.0, rho * 0.5, np.sqrt(1 - rho**2))
    log_density = stats.multivariate_normal.logpdf(values[:3], cov=MATRIX[:3, :3]) + 1.5 * np.log(2 * np.pi)
    assert -result.neg_log_evidence == pytest.approx(log_density + log_probability, abs=5e-3)


def test_several_inequalities_agree_with_rejection_sampling():
    """The 40,000 accepted draws have a standard error of 0.004, and the method errs by about as much."""
    values, signs = np.array([0.0, 0.5, 0.5, -1]), np.array([1.0, -1, -1, 1])
    draws = make_rng().multivariate_normal(np.zeros(4), MATRIX, 300_000)
    is_kept = (signs * (draws - values) > 0).all(axis=1)
    result = run_expectation_propagation(MATRIX, values, signs)
    means = MATRIX @ result.whitening.T @ result.whitening @ result.sites.means
    assert means == pytest.approx(draws[is_kept].mean(axis=0), abs=0.02)
    assert -result.neg_log_evidence == pytest.approx(np.log(is_kept.mean()), abs=0.03)


@pytest.mark.parametrize("learns_scale", [False, True])
def test_gradient_matches_finite_differences_of_the_evidence(learns_scale):
    values, signs, step = np.array([2.0, 0, 0, 1]), np.array([0.0, -1, -1, 0]), 0.05 * np.eye(4)
    above, centre, below = (
        run_expectation_propagation(MATRIX + t * step, values, signs, None, learns_scale) for t in (1, 0, -1)
    )
    difference = (above.neg_log_evidence - below.neg_log_evidence) / 2
    assert (centre.gradient * step).sum() == pytest.approx(difference, rel=0.05)
