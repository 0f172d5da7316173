"""A Gaussian-process classifier: a run fails where a smooth function, plus noise, is positive."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
lazy from scipy.optimize import minimize
lazy from scipy.special import ndtr

from wlsrun.core import Array, Mask, compute_row_norms2, make_blocks
from wlsrun.methods.censored.expectation_propagation import EPResult, EPSites, run_expectation_propagation
from wlsrun.methods.errors.spacing import compute_pairwise_distances

_CONSTANT_VARIANCE = 1.0  # of the function's constant part, relative to that of the rest
_PRIOR_LENGTH_SCALE, _LOG_LENGTH_STD = 3.0, 0.7  # the lognormal prior of a length scale on [−1, 1]
_PRIOR_AMPLITUDE, _LOG_AMPLITUDE_STD = 200.0, 2.0  # that of the function's amplitude, relative to the noise
_CATEGORY_SQUARED_DISTANCE = 2.0  # between any two categories
_MAX_ITERATIONS = 25


def _compute_squared_differences(left: Array, right: Array, is_categorical: Mask) -> Array:
    """Return the (d, N, N′) squared differences along each axis between the rows of `left` and `right`."""
    differences = left.T[:, :, None] - right.T[:, None]
    is_categorical_axis, differs = is_categorical[:, None, None], np.abs(differences) > 1e-9
    return np.where(is_categorical_axis, _CATEGORY_SQUARED_DISTANCE * differs, differences**2)


def _compute_kernel(differences: Array, hyperparameters: Array) -> tuple[Array, Array]:
    """Return the Gaussian-plus-constant kernel, and −2 times its derivative in the squared distance."""
    gaussian = hyperparameters[-1] ** 2 * np.exp(
        -np.tensordot(hyperparameters[:-1] ** -2, differences, 1) / 2
    )
    return gaussian + _CONSTANT_VARIANCE * hyperparameters[-1] ** 2, gaussian


def _propagate_labels(kernel: Array, failed: Mask, start: EPSites | None = None) -> EPResult:
    return run_expectation_propagation(
        kernel + np.eye(len(failed)), np.zeros(len(failed)), 2.0 * failed - 1, start
    )


def fit_classifier_hyperparameters(x: Array, failed: Mask, is_categorical: Mask) -> tuple[Array, float]:
    """Return the most probable length scales and amplitude, (d + 1,), and their log odds.

    The odds are against the null model, in which failures are independent of the (m, d) points `x`.
    """
    differences, dim = _compute_squared_differences(x, x, is_categorical), x.shape[1]
    prior_means = np.log([*[_PRIOR_LENGTH_SCALE] * dim, _PRIOR_AMPLITUDE])
    prior_stds = np.array([*[_LOG_LENGTH_STD] * dim, _LOG_AMPLITUDE_STD])
    last_sites: list[EPSites] = []  # the start of the next propagation

    def evaluate_objective(log_hyperparameters: Array) -> tuple[float, Array]:
        kernel, slopes = _compute_kernel(differences, np.exp(log_hyperparameters))
        result = _propagate_labels(kernel, failed, *last_sites)
        z = (log_hyperparameters - prior_means) / prior_stds
        last_sites[:] = [result.sites]
        log_lengths = log_hyperparameters[:-1]
        inverse_squares = np.exp(-2 * log_lengths)
        length_gradient = np.tensordot(differences, result.gradient * slopes) * inverse_squares
        gradient = np.append(length_gradient, 2 * (result.gradient * kernel).sum())
        penalty, penalty_gradient = z @ z / 2, z / prior_stds
        return result.neg_log_evidence + penalty, gradient + penalty_gradient

    options = {"maxfun": _MAX_ITERATIONS, "ftol": 1e-4}
    bounds = [*[(-2.5, 5)] * dim, (-2, 7)]
    optimum = minimize(
        evaluate_objective, prior_means, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    null_result = _propagate_labels(np.ones((len(x), len(x))), failed)
    return np.exp(optimum.x), null_result.neg_log_evidence - float(optimum.fun)


@dataclass(frozen=True, eq=False)
class FailureClassifier:
    """The classifier, conditioned on m runs."""

    x: Array  # (m, d), within [−1, 1]
    failed: Mask
    is_categorical: Mask
    hyperparameters: Array  # a length scale for each coordinate, and the amplitude

    def _compute_cross_kernel(self, x: Array) -> Array:
        """Return the (N, m) kernel of `_compute_kernel`, without its (d, N, m) intermediate array."""
        left, right = (
            np.where(self.is_categorical, 0, points) / self.hyperparameters[:-1] for points in (x, self.x)
        )
        squares = compute_pairwise_distances(left, right) ** 2
        for j in np.flatnonzero(self.is_categorical):
            column, run_column, length = x[:, [j]], self.x[:, j], self.hyperparameters[j]
            squares += _CATEGORY_SQUARED_DISTANCE * (np.abs(column - run_column) > 1e-9) / length**2
        return self.hyperparameters[-1] ** 2 * (np.exp(-squares / 2) + _CONSTANT_VARIANCE)

    @cached_property
    def _posterior(self) -> EPResult:
        return _propagate_labels(self._compute_cross_kernel(self.x), self.failed)

    def predict_probability(self, x: Array) -> Array:
        """Return the (N,) probabilities of failure at the (N, d) mapped points `x`."""
        result, probabilities = self._posterior, np.empty(len(x))
        for block in make_blocks(len(x)):
            whitened = self._compute_cross_kernel(x[block]) @ result.whitening.T
            variances = np.maximum(
                (1 + _CONSTANT_VARIANCE) * self.hyperparameters[-1] ** 2 - compute_row_norms2(whitened), 0
            )
            probabilities[block] = ndtr(
                whitened @ (result.whitening @ result.sites.means) / np.sqrt(1 + variances)
            )
        return probabilities
