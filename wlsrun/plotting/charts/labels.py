"""Unique labels for the lines, panels and categories of a chart."""

from collections import Counter

import pandas as pd

from wlsrun.plotting.charts.grouping import factorize_rows
from wlsrun.plotting.charts.notation import Notation


def _is_optional_setting(keys: pd.DataFrame, name: str) -> pd.Series:
    """Return a mask of the fits for which the setting `name` has a value in some otherwise equal fit."""
    return keys[name].notna().groupby(factorize_rows(keys.drop(columns=name))).transform("any")


def make_group_labels(
    notation: Notation, keys: pd.DataFrame, groups: pd.Series, table: pd.DataFrame
) -> list[str]:
    """Return a label for each of `groups`, whose fits have equal `keys`. Colliding labels are made verbose.

    A key that a line runs along is NaN in `keys`; the fits' `table` distinguishes that from an unset one.
    """
    is_unset = pd.DataFrame(
        {name: table[name].isna() & _is_optional_setting(keys, name) for name in keys if name in table},
        keys.index,
    )

    def format_label(group_keys: pd.DataFrame, notation: Notation) -> str:
        unset = [name for name in is_unset if is_unset.loc[group_keys.index, name].all()]
        return notation.format_settings(group_keys, list(group_keys), table.loc[group_keys.index], unset)

    parts = [group_keys for _, group_keys in keys.groupby(groups)]
    labels = [format_label(group_keys, notation) for group_keys in parts]
    counts = Counter(labels)
    return [
        format_label(group_keys, notation.to_verbose()) if counts[label] > 1 else label
        for group_keys, label in zip(parts, labels, strict=True)
    ]
