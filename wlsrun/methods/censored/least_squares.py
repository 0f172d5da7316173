"""Least squares for a censored output. A run at a limit counts only while the fit does not reach it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from wlsrun.core import Array, Mask, Model, compute_column_norms2, compute_row_norms2
from wlsrun.methods.fit_types import LEAST_SQUARES_METHOD, MethodFit, Observations, Standardizer
from wlsrun.methods.least_squares import fit_least_squares

_PENALTY_WEIGHTS = 10.0 ** -np.arange(1, 14, 2)  # shrink towards the plain fit, since few runs may be active
_MAX_NEWTON_STEPS = 30
_MIN_UNCENSORED_PER_TERM = 3  # uncensored runs per linear term that are needed to grow a space


def _iter_hinge_solutions(q: Array, values: Array, signs: Array) -> Iterator[tuple[Array, Array, Mask]]:
    """Yield the coefficients, their normal equations' Cholesky factor and the active runs for each penalty.

    The rows of `q`, whose columns are orthonormal, and `values` are weighted. It uses Newton's method.
    """
    plain_coefficients = coefficients = q.T @ values

    def find_active(trial: Array) -> Mask:
        return signs * (q @ trial - values) <= 0

    def compute_loss(trial: Array, penalty: float) -> float:
        misfit = ((q @ trial - values) ** 2) @ find_active(trial)
        return float(misfit + penalty * ((trial - plain_coefficients) ** 2).sum())

    for penalty in _PENALTY_WEIGHTS:
        for _ in range(_MAX_NEWTON_STEPS):
            is_active = find_active(coefficients)
            upper = scipy.linalg.cholesky(
                q[is_active].T @ q[is_active] + penalty * np.eye(len(plain_coefficients))
            )
            moments = q[is_active].T @ values[is_active]
            newton_point = scipy.linalg.cho_solve((upper, False), moments + penalty * plain_coefficients)
            trials = (coefficients + 0.5**halvings * (newton_point - coefficients) for halvings in range(20))
            current_loss = compute_loss(coefficients, penalty)
            coefficients = next(
                (trial for trial in trials if compute_loss(trial, penalty) < current_loss), coefficients
            )
            if np.array_equal(find_active(coefficients), is_active):
                break
        yield coefficients, upper, is_active


def _fit_uncensored(observations: Observations, is_uncensored: Mask) -> MethodFit | None:
    """Return a fit that supplies the space: a design's, or else one grown on the uncensored runs."""
    if observations.space and observations.space.is_fixed:
        return fit_least_squares(observations)
    if is_uncensored.sum() < _MIN_UNCENSORED_PER_TERM * (observations.points.shape[1] + 1):
        return None
    return fit_least_squares(replace(observations.select_rows(is_uncensored), space=None))


def fit_least_squares_censored(observations: Observations) -> MethodFit | None:
    """Return the fit to one censored output, or None if too few runs are uncensored."""
    signs = observations.limits.compute_censoring_signs(observations.values[:, 0])
    plain_fit = _fit_uncensored(observations, signs == 0)
    if not plain_fit:
        return None
    sample = plain_fit.sample
    standardizer = plain_fit.standardizer if sample else Standardizer.from_values(observations.values)
    plain_model = plain_fit.build_model()
    basis, n = plain_model.basis, len(plain_model.coefficients)
    masses = sample.matrix.weights if sample else observations.repeats
    sqrt_weights = np.sqrt(masses / masses.sum())
    bounds = standardizer(np.array(observations.limits.bounds))
    values = standardizer(observations.values)[:, 0]
    q, singular_values, directions = np.linalg.svd(
        basis(observations.points, n) * sqrt_weights[:, None], full_matrices=False
    )
    is_kept = singular_values > 1e-13 * singular_values[0]
    q, to_basis = q[:, is_kept], directions[is_kept].T / singular_values[is_kept]

    def score_solution(coefficients: Array, upper: Array, is_active: Mask) -> tuple[float, Array, Array]:
        leverages = compute_column_norms2(scipy.linalg.solve_triangular(upper, q.T, trans="T")) * is_active
        complements = np.maximum(1 - leverages, 1e-9)
        loo_predictions = values - (values - q @ coefficients / sqrt_weights) / complements
        loo_residuals = values - loo_predictions.clip(*bounds)
        return float(np.linalg.norm(sqrt_weights * loo_residuals)), loo_residuals, to_basis @ coefficients

    scored = (
        score_solution(*solution) for solution in _iter_hinge_solutions(q, sqrt_weights * values, signs)
    )
    error, loo_residuals, coefficients = min(scored, key=lambda entry: entry[0])
    unclipped_model = Model(basis, coefficients[:, None], None)

    def predict(points: Array) -> Array:
        return unclipped_model(points).clip(*bounds)

    def estimate_test_errors(points: Array, new_values: Array) -> Array:
        weights = 1 / compute_row_norms2(sample.space.evaluate_rows(points)) if sample else None
        mean_squares = np.average((new_values - predict(points)) ** 2, axis=0, weights=weights)
        return np.sqrt(mean_squares)

    output_coefficients = unclipped_model.coefficients * standardizer.scale
    output_coefficients[0] += standardizer.mean
    return MethodFit(
        LEAST_SQUARES_METHOD,
        standardizer,
        lambda: replace(unclipped_model, coefficients=output_coefficients),
        predict,
        loo_residuals[:, None],
        errors=np.array([error]),
        noise=np.linalg.norm(
            sqrt_weights[:, None] * (values[:, None] - predict(observations.points)), axis=0
        ),
        estimate_test_errors=estimate_test_errors,
        leverage=np.array([q.shape[1] / max((signs == 0).sum(), 1)]),
        sample=sample,
    )
