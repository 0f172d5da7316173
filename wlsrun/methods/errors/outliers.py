"""Detection of values that the rest of a sample contradicts: sentinel values and gross outliers."""

import re

import numpy as np

from wlsrun.core import Array, Integers, compute_row_norms2

_OUTLIER_THRESHOLD = 12.0  # standard errors from the fit to the others
_SENTINEL_PATTERN = re.compile(r"-?9{3,}(\.9+)?|-99|-?(1|9\.9+\d*|3\.40\d*|1\.79\d*)e\+([2-9]\d|\d{3})")


def _remove_worst_points(
    q: Array, residuals: Array, initial_indices: Integers, max_count: int
) -> tuple[list[int], list[float]]:
    """Remove `initial_indices`, and then the largest studentised residual in turn, without refitting.

    Return up to `max_count` removed indices, and the standard error that remains after each.
    """
    dof, complements = len(q) - q.shape[1], 1 - compute_row_norms2(q)
    residuals, directions = residuals.copy(), np.empty((0, len(q)))
    removed, errors = [], []
    for step in range(max_count):
        variances = np.maximum(complements, 1e-6)
        ratios = np.abs(residuals) / np.sqrt(variances)
        studentised = np.where(complements > 1e-6, ratios, 0.0)
        i = int(initial_indices[step] if step < len(initial_indices) else studentised.argmax())
        if complements[i] <= 1e-6:
            break
        direction = -(q @ q[i]) - directions[:, i] @ directions
        direction[i] += 1
        variance = complements[i]
        direction /= np.sqrt(variance)
        residuals -= (direction @ residuals) * direction
        complements, directions = complements - direction**2, np.vstack([directions, direction])
        removed.append(i)
        errors.append(float(np.linalg.norm(residuals) / np.sqrt(dof - step - 1)))
    return removed, errors


def _find_gross_outliers(
    q: Array, sqrt_weights: Array, values: Array, initial_indices: Integers, min_deviation: float = 0.3
) -> Integers:
    """Return the largest set of indices that are gross outliers under the fit to the other points.

    Each residual must also exceed `min_deviation` standard deviations of the other `values`.
    """
    dof = len(q) - q.shape[1]
    max_count = min(max(len(initial_indices), min(len(q) // 8 + 1, dof // 3, 50)), dof - 3)
    if max_count < max(len(initial_indices), 1):
        return initial_indices[:0]
    weighted = sqrt_weights * values
    residuals = weighted - q @ (q.T @ weighted)
    removed, errors = _remove_worst_points(q, residuals, initial_indices, max_count)
    for count in range(len(removed), 0, -1):
        outliers = np.array(removed[:count])
        inliers = np.delete(np.arange(len(q)), outliers)
        # Residuals of the removed points under the fit to the rest, and their variances.
        inflation = np.linalg.inv(np.eye(count) - q[outliers] @ q[outliers].T)
        if (np.diag(inflation) < 0).any():  # to rounding, the rest do not determine a fit
            continue
        holdout_residuals = inflation @ residuals[outliers]
        is_gross = np.abs(holdout_residuals) > _OUTLIER_THRESHOLD * errors[count - 1] * np.sqrt(
            np.diag(inflation)
        )
        if (
            is_gross.all()
            and (
                np.abs(holdout_residuals) / sqrt_weights[outliers] > min_deviation * values[inliers].std()
            ).all()
        ):
            return outliers
    return initial_indices[:0]


def _find_repeated_round_value(values: Array) -> Integers:
    """Return the indices of an integer value that a few runs share, while the others are distinct."""
    distinct, counts = np.unique(values, return_counts=True)
    value, count = distinct[counts.argmax()], counts.max()
    is_isolated = 2 <= count <= len(values) / 3 and len(distinct) > 0.8 * (len(values) - count)
    return np.flatnonzero(values == value) if is_isolated and value == round(value) else np.arange(0)


def is_sentinel_value(value: float) -> bool:
    """Return whether `value` is a conventional failure marker, such as -9999 or 1e+30."""
    return bool(_SENTINEL_PATTERN.fullmatch(f"{value:.7g}"))


def find_sentinel_values(values: Array) -> Integers:
    """Return the indices of isolated markers or huge `values`, or of -1 among positive ones."""
    distances = np.abs(values - np.median(values))
    order = np.argsort(distances)
    upper = distances[order][2 * len(values) // 3 :]
    jumps = np.flatnonzero((upper[1:] > 1000 * upper[:-1]) & (upper[:-1] > 0))
    is_sentinel = np.zeros(len(values), dtype=bool)
    if len(jumps):
        first_huge = len(values) - len(upper) + jumps[0] + 1
        is_sentinel[order[first_huge:]] = True
    for extreme in (values.min(), values.max()):
        is_extreme = values == extreme
        others = values[~is_extreme]
        if len(others) < 3 or (extreme != round(extreme) and abs(extreme) < 99):
            continue
        gap = np.abs(others - extreme).min() / max(np.ptp(others), 1e-300)
        is_continuous = len(np.unique(others)) > 0.8 * len(others) and (others != others.round()).any()
        is_marker = is_sentinel_value(extreme) or (extreme == -1 and others.min() >= 0 and is_continuous)
        is_sentinel |= is_extreme & bool(is_marker and (gap > 0.2 or extreme == -1))
    return np.flatnonzero(is_sentinel)


def find_regression_outliers(q: Array, weights: Array, values: Array) -> Integers:
    """Return the sorted indices of outliers. The orthonormal columns of `q` span the weighted basis."""
    sqrt_weights, scaled = np.sqrt(weights), values / (np.abs(values).max() or 1.0)
    suspects = _find_repeated_round_value(values)
    outliers = (
        _find_gross_outliers(q, sqrt_weights, scaled, suspects) if 0 < len(suspects) <= 200 else suspects[:0]
    )
    if len(outliers):
        return np.sort(outliers)
    outliers = _find_gross_outliers(q, sqrt_weights, scaled, suspects[:0])
    # A steep peak is no outlier in the logarithm.
    if len(outliers) and ((scaled > 0).all() or (scaled < 0).all()):
        logs = np.log(np.abs(scaled))
        outliers = np.intersect1d(outliers, _find_gross_outliers(q, sqrt_weights, logs, suspects[:0], 1.0))
    return np.sort(outliers)
