"""A Gaussian vector of which some entries are known, and others only known to lie beyond a value.

Expectation propagation (Minka 2001) replaces each such inequality by a noisy value, its site, which has
the same effect on the entry's mean and variance.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
lazy from scipy.special import erfcx, log_ndtr

from wlsrun.core import Array

_DAMPING = 0.6  # all sites are updated at once, so full steps would overshoot
_MAX_ITERATIONS = 60
_CONVERGENCE_TOLERANCE = 2e-3  # the change of any entry's mean, in its standard deviations
_MIN_VARIANCE_REDUCTION = 1e-6  # by a site, relative to its entry's variance. Less would be lost in rounding
_SCALE_PRIOR_WEIGHT = 1.0  # pseudocount, in runs, that shrinks a learnt scale towards one


@dataclass(frozen=True, eq=False)
class EPSites:
    """The site of each entry. A known entry has its value as the mean, and the variance 0."""

    means: Array  # in the values' units
    variances: Array  # in units of scale²
    scale: float = 1.0  # the vector's covariance is scale² times the matrix


@dataclass(frozen=True, eq=False)
class EPResult:
    """The converged approximation of the posterior."""

    sites: EPSites
    whitening: Array  # L⁻¹, where LLᵀ is the matrix plus the sites' variances
    loo_means: Array  # each entry's mean, given the others
    loo_variances: Array  # in units of scale²
    neg_log_evidence: float
    gradient: Array  # of `neg_log_evidence` with respect to the matrix


def _initialize_sites(matrix: Array, values: Array, signs: Array) -> EPSites:
    return EPSites(values + signs * np.sqrt(np.diag(matrix)) / 2, np.diag(matrix) * np.abs(signs))


def _match_moments(signs: Array, means: Array, deviations: Array, z: Array) -> tuple[Array, Array]:
    """Return the sites' means and variances, for normal entries `z` deviations inside their inequalities."""
    z = z.clip(-300, 30)
    shift = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))  # of a truncated normal's mean
    # The fraction of the variance that truncation removes.
    reduction = (shift * (shift + z)).clip(_MIN_VARIANCE_REDUCTION, 1 - _MIN_VARIANCE_REDUCTION)
    return means + signs * deviations * shift / reduction, deviations**2 * (1 - reduction) / reduction


def run_expectation_propagation(
    matrix: Array, values: Array, signs: Array, start: EPSites | None = None, learns_scale: bool = False
) -> EPResult:
    """Approximate the posterior of a vector with mean zero and covariance `matrix`, (m, m).

    `signs` is 0 for an entry that equals its entry of `values`, 1 for one above it, and −1 for one below.
    `start` has the initial sites. With `learns_scale`, the scale of the covariance is estimated too.

    Raises LinAlgError if the matrix is not positive definite to working precision.
    """
    sites = start or _initialize_sites(matrix, values, signs)
    is_censored = signs != 0
    previous_state = np.full(is_censored.sum() + 1, np.inf)
    for step in range(_MAX_ITERATIONS):
        cholesky = np.linalg.cholesky(matrix + np.diag(sites.variances))
        whitening = scipy.linalg.lapack.dtrtri(cholesky, lower=True)[0]
        whitened, precisions = whitening @ sites.means, np.einsum("ij,ij->j", whitening, whitening)
        weights, scale = whitening.T @ whitened, sites.scale
        loo_means = sites.means - weights / precisions
        variances = np.maximum(1 / precisions - sites.variances, 1e-10 / precisions)
        z = (signs * (loo_means - values) / np.sqrt(variances))[is_censored] / scale
        state = np.append(z.clip(max=4), np.log(scale))
        change = state - previous_state
        if np.abs(change).max() < _CONVERGENCE_TOLERANCE or step == _MAX_ITERATIONS - 1:
            break
        previous_state = state

        new_means, new_variances = _match_moments(
            signs[is_censored], loo_means[is_censored] / scale, np.sqrt(variances[is_censored]), z
        )
        means, site_variances = sites.means.copy(), sites.variances.copy()
        old_weights = (1 - _DAMPING) / site_variances[is_censored]
        new_weights = _DAMPING / new_variances
        site_precisions = old_weights + new_weights
        weighted_means = old_weights * means[is_censored] + new_weights * new_means * scale
        means[is_censored] = weighted_means / site_precisions
        site_variances[is_censored] = 1 / site_precisions
        if learns_scale:  # MacKay's rule: the fit's squared norm over its effective degrees of freedom
            norm2 = whitened @ whitened - sites.variances @ weights**2
            effective_dof = precisions @ -sites.variances + len(values)
            target_variance = (max(norm2, 0) + _SCALE_PRIOR_WEIGHT) / (effective_dof + _SCALE_PRIOR_WEIGHT)
            scale *= float(np.sqrt(target_variance) / scale) ** _DAMPING
        sites = EPSites(means, site_variances, scale)

    # The density of the sites, with each site's factor replaced by the probability of its inequality.
    evidence = -(whitened @ whitened / scale**2) / 2 - np.log(np.diag(cholesky)).sum()
    evidence += (
        log_ndtr(z) + (weights**2 / precisions / scale**2 - np.log(precisions))[is_censored] / 2
    ).sum()
    scale_penalty = _SCALE_PRIOR_WEIGHT * (np.log(scale) + scale**-2 / 2) if learns_scale else 0.0
    evidence -= (~is_censored).sum() * np.log(scale) + scale_penalty
    gradient = (whitening.T @ whitening - np.outer(weights, weights) / scale**2) / 2
    return EPResult(sites, whitening, loo_means, variances, float(-evidence), gradient)
