"""The terms that are linearly independent on the runs, if a parameter has few levels or depends on others."""

import numpy as np

from wlsrun.core import Array, Integers, compute_column_norms2, list_parents

_LEVEL_TOLERANCE = 2e-3  # in [−1, 1]
_MIN_PIVOT = 1e-10  # a pivot of R with unit columns
# Pivots fall gradually with the degree, even on a thin domain. One that is less than this fraction of its
# parents' holds only the rounding of the points.
_MIN_PIVOT_RATIO = 3e-3


def count_levels(x: Array, max_count: int) -> Integers:
    """Return the number of distinct values in each row of `x`, up to rounding, capped at `max_count`."""
    counts = np.zeros(len(x), dtype=np.int64)
    for j, row in enumerate(np.sort(x, axis=1)):
        index = 0
        while index < len(row) and counts[j] < max_count:
            index = int(row.searchsorted(row[index] + _LEVEL_TOLERANCE, "right"))
            counts[j] += 1
    return counts


def select_independent_terms(r: Array, indices: Integers) -> tuple[Integers, Array]:
    """Return the positions in `indices` of the terms that are independent of earlier ones, and their R.

    `r` is the R of the terms followed by value columns, and is overwritten. A term whose parent is dropped is
    dropped too, so every prefix stays downward closed. In the result, the value columns are not triangular.
    """
    norms = np.sqrt(compute_column_norms2(r))
    pivots: dict[tuple[int, ...], float] = {}
    kept: list[int] = []
    for j, index in enumerate(map(tuple, indices.tolist())):
        block = r[len(kept) : j + 1, j:]
        length = float(np.linalg.norm(block[:, 0]))
        parent_pivots = (pivots.get(parent, 0.0) for parent in list_parents(index))
        min_pivot = _MIN_PIVOT_RATIO * min(parent_pivots, default=_MIN_PIVOT_RATIO)
        if not min_pivot or length <= max(min_pivot, _MIN_PIVOT) * norms[j]:
            continue
        if len(block) > 1:  # a Householder reflection makes the column triangular again
            normal = block[:, 0].copy()
            leading = normal[0]
            normal[0] = leading + np.copysign(length, leading)
            block -= np.outer(normal * (2 / (normal @ normal)), normal @ block)
            block[1:, 0] = 0
        pivots[index] = length / norms[j]
        kept.append(j)
    return np.array(kept), r[:, [*kept, *range(len(indices), len(r))]]
