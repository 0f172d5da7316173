"""Statistics over the repetitions of each fit, and bands around them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wlsrun.core import Array, Integers
from wlsrun.errors import InputError

_QUANTILES = {"min": 0.0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1.0}
_INFINITY_PROXY = 1e300  # stands for infinity, between which quantiles cannot interpolate


def _clip_infinities(values: pd.Series) -> pd.Series:
    return pd.Series(np.clip(values.to_numpy(), -_INFINITY_PROXY, _INFINITY_PROXY), values.index)


def _restore_infinities(values: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(values) > _INFINITY_PROXY * 1e-12, values * np.inf, values)


def compute_summary_statistics(
    metrics: Mapping[str, pd.Series], cells: pd.Series
) -> dict[str, dict[str, Array]]:
    """Return the mean and the quantiles in each cell, by metric and statistic. `cells` holds indices from 0.

    All `metrics` are grouped at once, since the fixed cost of grouping dominates in a small table.
    """
    if not metrics:
        return {}
    values = np.array([column.to_numpy() for column in metrics.values()], dtype=float)
    np.clip(values, -_INFINITY_PROXY, _INFINITY_PROXY, out=values)
    groups = pd.DataFrame(values.T, copy=False).groupby(cells.to_numpy())
    levels = np.array([*_QUANTILES.values()])
    # By column, since the rounding of a DataFrame's means depends on the values in its other columns.
    means = _restore_infinities(np.column_stack([groups[index].mean() for index in range(len(metrics))]))
    quantiles = _restore_infinities(groups.quantile(levels).to_numpy()).reshape(-1, len(levels), len(metrics))
    return {
        name: {"mean": means[:, index]} | dict(zip(_QUANTILES, quantiles[:, :, index].T, strict=True))
        for index, name in enumerate(metrics)
    }


def _compute_group_means(terms: Array, group_indices: Integers) -> tuple[Array, Array]:
    """Return the mean and the number of the `terms` that are not NaN, for each group."""
    is_present = ~np.isnan(terms)
    counts = np.bincount(group_indices, is_present)
    sums = np.bincount(group_indices, np.where(is_present, terms, 0))
    return sums / counts, counts


def compute_geometric_means(values: pd.Series, cells: pd.Series) -> Array:
    """Return the geometric mean of `values` in each cell, or NaN for a cell with a negative value.

    The result equals that of `summarise_repetitions`, without the cost of grouping in pandas.
    """
    numbers = values.to_numpy()
    cell_indices = cells.to_numpy()
    with np.errstate(all="ignore"):
        log_means, _ = _compute_group_means(np.log(numbers), cell_indices)
        means = np.exp(log_means)
    minima, maxima = np.full((2, len(means)), np.nan)
    np.fmin.at(minima, cell_indices, numbers)
    np.fmax.at(maxima, cell_indices, numbers)
    is_constant = minima == maxima  # exp(log(x)) would round such a cell's value
    means[is_constant] = minima[is_constant]
    means[minima < 0] = np.nan
    return _restore_infinities(means)


def get_default_band(statistic: str) -> float | str:
    """Return the band that a figure draws around `statistic` by default."""
    return {"geometric_mean": "std", "min": "none", "max": "none"}.get(statistic, 90.0)


def describe_band(statistic: str, band: float | str) -> str:
    """Return the repetitions that `band` covers, as text for a caption."""
    if band == "std":
        of_logarithm = " of the logarithm" if statistic == "geometric_mean" else ""
        return f"one standard deviation{of_logarithm}"
    return "all of them" if band == 100 else f"the middle {band:g}%"


def summarise_repetitions(
    values: pd.Series, points: pd.Series, statistic: str, band: float | str = "none"
) -> pd.DataFrame:
    """Return the columns `value`, `low` and `high`, with a row for each distinct entry of `points`.

    `band` is a percentage of the repetitions, "std" or "none". Empty `values` are skipped, and infinite ones
    count.
    """
    is_geometric = statistic == "geometric_mean"
    if is_geometric and (values < 0).any():
        raise InputError(
            f"'{values.name}' has negative values, so it has no geometric mean. Use another statistic."
        )
    groups = _clip_infinities(values).groupby(points)
    minima = groups.min()
    is_constant = minima == groups.max()
    group_indices = minima.index.get_indexer(points)
    inverse_transform = np.exp if is_geometric else np.positive
    with np.errstate(all="ignore"):
        terms = np.log(values.to_numpy()) if is_geometric else values.to_numpy()
        means, counts = _compute_group_means(terms, group_indices)
        value = inverse_transform(means) if statistic.endswith("mean") else groups.agg(statistic)
        if band == "std":
            offsets = np.where(np.isnan(terms), 0, terms - means[group_indices])
            variances = np.bincount(group_indices, offsets**2) / (counts - 1)
            deviations = np.sqrt(variances)
            low = inverse_transform(means - deviations)
            high = inverse_transform(means + deviations)
        elif isinstance(band, str):
            low = high = means * np.nan
        else:
            low = groups.quantile(0.5 - band / 200)
            high = groups.quantile(0.5 + band / 200)
        columns = np.column_stack([np.where(is_constant, minima, value), low, high])
    return pd.DataFrame(_restore_infinities(columns), minima.index, ["value", "low", "high"])
