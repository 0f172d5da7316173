"""Which fits share a point of a figure, which points a line joins, and which lines share a panel.

A point holds the repetitions of one fit. A line runs along the setting that moves x, and every other setting
that varies distinguishes lines. Only repetitions are pooled, unless `over` names further settings.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from wlsrun.errors import InputError, suggest_choice
from wlsrun.sweep import COLUMNS, SWEEP_COLUMN, FitTable, get_columns_by_role, mask_auto_theta

QUANTITY_COLUMN = "quantity"  # the pseudo-setting that distinguishes several y formulas
COUNT_COLUMNS = tuple(name for name in get_columns_by_role(COLUMNS.values(), "size") if name != "n")
_CONTROLLING_SETTINGS = {"m": ("m_rule", "k"), "m_tilde": ("theta", "m_tilde_rule", "k"), "n_eff": ("k",)}
_MAX_DISTINCT_VALUES = 100  # of a formula under `by` or `split`


def factorize_rows(keys: pd.DataFrame, is_sorted: bool = False) -> pd.Series:
    """Return the group index of each row of `keys`, in order of appearance. Missing values compare equal."""
    groups = np.zeros(len(keys), np.int64)
    for _, column in keys.items():
        sorts_column = is_sorted and pd.api.types.is_numeric_dtype(column)
        codes, values = pd.factorize(column, sort=sorts_column, use_na_sentinel=False)
        groups = pd.factorize(groups * len(values) + codes, sort=is_sorted)[0]
    return pd.Series(groups, keys.index)


def rank_rows(keys: pd.DataFrame) -> pd.Series:
    """Return each row's group index, sorted by each key: numbers by value, categories in config order."""
    return factorize_rows(keys, is_sorted=True)


def get_setting_keys(fits: FitTable, over: Sequence[str] = ()) -> pd.DataFrame:
    """Return the settings that identify a fit, except `over`.

    n follows from k, and under `theta: auto` θ is a result, so neither is a key.
    """
    for name in over:
        if name not in fits.settings:
            raise InputError(f"'{name}' is not a setting of the sweep. {suggest_choice(name, fits.settings)}")
    pooled = {"k" if name == "n" else name for name in over} | ({"n"} if "k" in fits.settings else set())
    return mask_auto_theta(fits.table[[name for name in fits.settings if name not in pooled]])


def add_formula_keys(keys: pd.DataFrame, fits: FitTable, formulas: Iterable[str]) -> pd.DataFrame:
    """Return `keys` with a column for each of `formulas` that is not a key already."""
    added = {formula: fits.evaluate(formula) for formula in formulas if formula not in keys}
    for formula, values in added.items():
        if values.nunique() > _MAX_DISTINCT_VALUES:
            raise InputError(
                f"'{formula}' takes {values.nunique():,} values, too many for lines or panels. "
                "Use a setting, or a condition such as cond <= 3."
            )
        added[formula] = values > 0 if fits.is_condition(formula) else values
    return keys.assign(**added)


def _count_levels(keys: pd.DataFrame, name: str) -> int:
    """Return the maximum number of values that the key `name` takes while all others are fixed."""
    return int(keys[name].groupby(factorize_rows(keys.drop(columns=name))).nunique(dropna=False).max())


def _find_x_setting(
    keys: pd.DataFrame, x_columns: set[str], pinned: Sequence[str], is_setting: bool
) -> str | None:
    """Return the key that a line runs along, given the columns that x refers to. It is never in `pinned`."""
    free = [name for name in keys if name not in pinned and name != QUANTITY_COLUMN]
    referenced = [name for name in free if name in x_columns or (name == "k" and "n" in x_columns)]
    if is_setting:
        return next(iter(referenced), None)
    if counts := [name for name in _CONTROLLING_SETTINGS if name in x_columns]:
        candidates = [name for name in _CONTROLLING_SETTINGS[counts[0]] if name in free]
        return next((name for name in (*candidates, *referenced) if _count_levels(keys, name) > 1), None)
    sizes = [name for name in ("k", "m_rule") if name in free]  # x is measured
    return max(sizes, key=lambda name: _count_levels(keys, name), default=None)


def mask_x_setting(keys: pd.DataFrame, fits: FitTable, x: str, pinned: Sequence[str]) -> pd.DataFrame:
    """Return the varying `keys` with NaN for the setting that controls the formula `x`, except `pinned` ones.

    Unless `x` names that setting, it is chosen separately for each sweep and case.
    """
    x_columns = fits.find_referenced_columns(x)
    is_setting = x_columns <= set(fits.settings)
    problem_keys = [name for name in (SWEEP_COLUMN, "case") if name in keys and not is_setting]
    masked = keys.copy()
    for _, group in keys.groupby(factorize_rows(keys[problem_keys])):
        setting = _find_x_setting(group, x_columns, pinned, is_setting)
        if not setting:
            continue
        masked[setting] = masked[setting].mask(masked.index.isin(group.index))
        is_k_free = setting != "k" and "k" in group and "k" not in pinned
        if is_setting and is_k_free and _count_levels(group, "k") == 1:
            masked["k"] = np.nan  # x determines the order, as under `max_n`
    return masked


def select_representative_fits(
    keys: pd.DataFrame, name: str, plotted: pd.DataFrame, is_missing: pd.Series
) -> pd.Series | None:
    """Return a mask of the fits with one value of the setting `name`, or None if it affects `plotted`.

    For example, every function gives the same κ. Fits whose value `is_missing` after a failure are ignored.
    """
    levels = factorize_rows(keys[[name]])
    groups = factorize_rows(keys.drop(columns=name))
    if not levels.any() or (np.bincount(groups) != levels.max() + 1).any():
        return None
    counts = (~is_missing).groupby(levels).sum()
    valid_groups = groups[~is_missing]
    distinct_count = factorize_rows(plotted[~is_missing].assign(group=valid_groups)).nunique()
    is_redundant = distinct_count == valid_groups.nunique() == counts.max()
    return levels == counts.idxmax() if is_redundant and (counts.all() or not counts.any()) else None


def find_distinguishing_keys(keys: pd.DataFrame, initial_names: Sequence[str]) -> list[str]:
    """Return the columns of `keys` that successively refine the grouping by `initial_names`."""
    names = list(initial_names)
    max_group = factorize_rows(keys[names]).max()
    for name in keys:
        if name in names:
            continue
        refined_max_group = factorize_rows(keys[[*names, name]]).max()
        if refined_max_group > max_group:
            names.append(name)
            max_group = refined_max_group
    return names[len(initial_names) :]
