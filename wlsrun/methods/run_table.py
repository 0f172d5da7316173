"""The table of runs, whether they came from a function, a log, a user's file or arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wlsrun.core import Array, Integers, Mask
from wlsrun.problem import Parameters, label_unique_rows


@dataclass(frozen=True, eq=False)
class RunTable:
    """m runs of k outputs. Rows at the same point are repeats.

    A value that is NaN without having `failed` was not requested, or is pending.
    """

    parameters: Parameters
    points: Array  # (m, d), a column for each of `parameters.names`
    output_names: tuple[str, ...]
    values: Array  # (m, k), NaN where there is none
    failed: Mask  # (m, k): the run was made, and did not give this output
    marked: Mask  # (m, k): the user has declared the failure, with --missing
    ids: Integers  # (m,), by which the user knows the rows

    @staticmethod
    def from_arrays(parameters: Parameters, points: Array, outputs: Sequence[str], values: Array) -> RunTable:
        """Return a table of completed runs, numbered from 1. A value that is not finite has failed."""
        failed = ~np.isfinite(values)
        return RunTable(
            parameters,
            points,
            tuple(outputs),
            np.where(failed, np.nan, values),
            failed,
            np.zeros_like(failed),
            np.arange(1, len(points) + 1),
        )

    @cached_property
    def point_indices(self) -> Integers:
        """Each row's index among the distinct points, in the order in which they first occur."""
        if not len(self.points):
            return np.arange(0)
        labels = label_unique_rows(self.points)
        first_rows = np.unique(labels, return_index=True)[1]
        return np.argsort(np.argsort(first_rows))[labels]

    @property
    def point_count(self) -> int:
        """The number of distinct points."""
        return int(self.point_indices.max(initial=-1)) + 1

    @property
    def has_value(self) -> Mask:
        return np.isfinite(self.values)

    @property
    def is_missing(self) -> Mask:
        """An (m, k) mask, True where neither the row nor a repeat with the same id has a value."""
        _, labels = np.unique(self.ids, return_inverse=True)
        has_value = np.zeros((labels.max(initial=-1) + 1, len(self.output_names)), dtype=bool)
        np.logical_or.at(has_value, labels, self.has_value)
        return ~has_value[labels]

    @property
    def is_unmarked_missing(self) -> Mask:
        """An (m, k) mask of the missing values that the user has not declared."""
        return self.is_missing & ~self.marked

    def mark_failed(self, marked: Mask) -> RunTable:
        """Return the table with the values under the (m, k) mask `marked` declared as failures."""
        values = np.where(marked, np.nan, self.values)
        return replace(self, values=values, failed=self.failed | marked, marked=self.marked | marked)

    def select_columns(self, columns: Sequence[int]) -> RunTable:
        selected = {name: getattr(self, name)[:, columns] for name in ("values", "failed", "marked")}
        return replace(self, output_names=tuple(self.output_names[j] for j in columns), **selected)

    def select_rows(self, rows: Integers | Mask | slice) -> RunTable:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROW_FIELDS})

    def take_first_points(self, count: int) -> RunTable:
        """Return the runs at the first `count` distinct points."""
        return self.select_rows(self.point_indices < count)

    def iter_output_groups(self) -> Iterator[tuple[Integers, list[int]]]:
        """Return pairs of rows and the columns that have values in exactly those rows."""
        has_value, groups = self.has_value, dict[bytes, list[int]]()
        for j, column in enumerate(has_value.T):
            groups.setdefault(column.tobytes(), []).append(j)
        return ((np.flatnonzero(has_value[:, columns[0]]), columns) for columns in groups.values())


_ROW_FIELDS = ("points", "values", "failed", "marked", "ids")


def concatenate_run_tables(tables: Sequence[RunTable]) -> RunTable:
    """Return a table with the rows of all `tables`, which must have the same columns."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(table, name) for table in tables]) for name in _ROW_FIELDS
    }
    return replace(tables[0], **joined)
