"""Detection of sentinel values and gross outliers among the runs of a fit."""

from functools import cache

import numpy as np

from wlsrun.core import Array, Integers, ProductBasis
from wlsrun.methods.comparison import FitComparison
from wlsrun.methods.errors.outliers import find_regression_outliers, find_sentinel_values

_MIN_UNEXPLAINED_FRACTION = 0.02  # of the values' standard deviation. A gross outlier leaves a larger error
_MIN_RUNS = 4
_MAX_SEARCHED_OUTPUTS = 20  # the worst ones are searched by regression


def _build_design_matrix(comparison: FitComparison) -> tuple[Array, Array]:
    """Return a basis at the runs, and their weights: the planned space, or the best fit's leading terms."""
    fit, points = comparison.worst_output_fit, comparison.observations.points
    if fit.sample:
        return fit.sample.space.get_rows(fit.sample.matrix.indices), fit.sample.matrix.weights
    basis = fit.build_model().basis
    assert isinstance(basis, ProductBasis)
    count = max(1, min(len(basis.indices), len(points) // 3, 4_000_000 // len(points)))
    return basis(points, count), np.ones(len(points))


def detect_outliers(comparison: FitComparison) -> dict[int, Integers]:
    """Return the outliers' indices among the observations, by output. Outputs without any are omitted."""

    @cache
    def orthonormalize_design() -> tuple[Array, Array]:
        rows, weights = _build_design_matrix(comparison)
        sqrt_weights = np.sqrt(weights)[:, None]
        return np.linalg.qr(rows * sqrt_weights)[0], weights

    fractions = np.nan_to_num(comparison.unexplained_fractions)
    order = np.argsort(-fractions, kind="stable").tolist()
    worst_outputs = [j for j in order if fractions[j] > _MIN_UNEXPLAINED_FRACTION]
    outliers = {}
    for rank, j in enumerate(worst_outputs):
        column = comparison.observations.values[:, j]
        values = np.log(column) if comparison.is_log[j] else column
        uncensored = np.flatnonzero(~comparison.is_censored[:, j])
        indices = uncensored[:0]
        if len(uncensored) >= _MIN_RUNS:
            indices = uncensored[find_sentinel_values(values[uncensored])]
        # In a censored output, the few values off the limit are real, however large their residuals.
        if not len(indices) and rank < _MAX_SEARCHED_OUTPUTS and len(uncensored) == len(values):
            indices = find_regression_outliers(*orthonormalize_design(), values)
        if len(indices):
            outliers[j] = indices
    return dict(sorted(outliers.items()))
