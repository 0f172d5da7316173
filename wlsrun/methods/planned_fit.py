"""The paper's estimator as a method: weighted least squares in a space that the points were drawn for."""

from dataclasses import replace

import numpy as np

from wlsrun.core import (
    Array,
    Expansion,
    Model,
    ProductBasis,
    PythonBasis,
    Sample,
    compute_column_norms2,
    compute_row_norms2,
    solve_least_squares,
)
from wlsrun.methods.fit_types import LEAST_SQUARES_METHOD, MethodFit, Standardizer


def fit_in_planned_space(sample: Sample, values: Array, is_weighted: bool = False) -> MethodFit:
    """Return the weighted least-squares fit to `values`, which has a row for each point of `sample`."""
    basis, n = sample.space.functions, sample.space.n
    standardizer = Standardizer.from_values(values, sample.matrix.weights if is_weighted else None)
    if isinstance(basis, PythonBasis):  # a user's basis need not hold the constant
        standardizer = replace(standardizer, mean=np.zeros_like(standardizer.mean))
    standardized = standardizer(values)
    fit = solve_least_squares(sample.space, sample, standardized, allow_singular=True)
    coefficients = fit.function_coefficients
    loo_residuals = fit.compute_leave_one_out(standardized)
    predict = fit.model

    residuals = standardized - predict(sample.distinct_points)
    if is_weighted:
        residuals *= np.sqrt(sample.matrix.weights / sample.matrix.weights.mean())[:, None]

    def build_model() -> Model:
        if isinstance(basis, ProductBasis):
            return standardizer.build_model(basis, Expansion(basis.indices[:n], coefficients))
        with np.errstate(over="ignore", invalid="ignore"):
            output_coefficients = coefficients * standardizer.scale
            output_coefficients[0] += standardizer.mean
        return Model(basis, output_coefficients, None)

    def estimate_test_errors(points: Array, new_values: Array) -> Array:
        weights = 1 / compute_row_norms2(sample.space.evaluate_rows(points))
        return np.sqrt(np.average((new_values - predict(points)) ** 2, axis=0, weights=weights))

    return MethodFit(
        LEAST_SQUARES_METHOD,
        standardizer,
        build_model,
        predict,
        loo_residuals,
        errors=np.sqrt(np.average(loo_residuals**2, axis=0, weights=sample.matrix.weights)),
        noise=np.sqrt(compute_column_norms2(residuals) / max(len(values) - sample.space.n_eff, 1)),
        estimate_test_errors=estimate_test_errors,
        leverage=np.full(
            values.shape[1],
            sample.space.n_eff * (sample.matrix.weights**2).sum() / sample.matrix.weights.sum() ** 2,
        ),
        sample=sample,
    )
