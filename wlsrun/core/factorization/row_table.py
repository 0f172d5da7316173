"""Spaces that many samples are drawn from. One table of φR⁻¹, and of each order's leverages, serves all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wlsrun.core.arrays import Array, compute_column_norms2, compute_row_norms2, make_blocks
from wlsrun.core.lapack import invert_upper
from wlsrun.core.space import CachedQ, Leverages, Space
from wlsrun.core.threads import map_in_threads

# The rows φR⁻¹ are kept up to this size, and else computed again. The last digits depend on which, so this
# does not follow the machine's memory.
MAX_TABLE_ENTRIES = 2**25
_TRANSPOSED_ROWS = 64  # at a time, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class RowTable:
    sizes: Sequence[int]  # increasing
    rows: Array | None  # (N, sizes[-1]), row-major, if they are kept
    leverages: Array  # (len(sizes), N)


def tabulate_rows(
    compute_rows: Callable[[int, slice], Array],
    point_count: int,
    sizes: Sequence[int],
    keeps_rows: bool,
    threads: int,
) -> RowTable:
    """Return the table of `compute_rows(block_index, block)` over the blocks of the points."""
    table = np.empty((point_count, sizes[-1])) if keeps_rows else None
    leverages = np.empty((len(sizes), point_count))

    def fill_block(indexed_block: tuple[int, slice]) -> None:
        rows, block = compute_rows(*indexed_block), indexed_block[1]
        if table is not None:
            for start in range(0, len(rows), _TRANSPOSED_ROWS):
                table[block][start : start + _TRANSPOSED_ROWS] = rows[start : start + _TRANSPOSED_ROWS]
        total = np.zeros(len(rows))
        with np.errstate(all="ignore"):  # a singular R fails Test 1 later
            for leverage, low, high in zip(leverages, [0, *sizes], sizes, strict=False):
                leverage[block] = total = total + compute_row_norms2(rows[:, low:high])

    list(map_in_threads(fill_block, enumerate(make_blocks(point_count)), threads))
    return RowTable(sizes, table, leverages)


def estimate_leading_conds(r: Array, sizes: Sequence[int]) -> Array:
    """Return κ of each leading block of `r` with unit columns, to a few percent, by one power iteration."""
    lengths = np.sqrt(compute_column_norms2(r))
    divisors = np.where(lengths > 0, lengths, 1.0)
    unit_r = np.asfortranarray(r / divisors)
    regular_size = int(np.argmin(np.append(np.abs(np.diag(unit_r)) > 1e-100, False)))
    mask, conds = np.arange(regular_size)[:, None] < np.array(sizes), np.ones(len(sizes))
    unit_r = unit_r[:regular_size, :regular_size].copy(order="F")
    with np.errstate(all="ignore"):
        for matrix in (unit_r, invert_upper(unit_r)) if regular_size else ():
            gram = matrix.T @ matrix
            vectors = mask * np.cos(np.arange(regular_size) ** 2.0)[:, None]
            for _ in range(12):
                vectors /= np.sqrt(compute_column_norms2(vectors))
                vectors = mask * (gram @ vectors)
            conds *= compute_column_norms2(vectors) ** 0.25
    return np.where((np.array(sizes) <= regular_size) & np.isfinite(conds), conds, np.inf)


def iter_tabulated_spaces(top: Space, table: RowTable) -> Iterator[Space]:
    """Yield the leading subspace of `top` for each of the table's sizes."""
    with np.errstate(over="ignore"):  # a singular R fails Test 1 later
        single_rows = None if table.rows is None else table.rows.astype(np.float32)
    first_coordinates = top.quadrature.points[:, 0]
    has_distinct_points = len(np.unique(first_coordinates)) == len(first_coordinates)
    conds = estimate_leading_conds(top.r, table.sizes)
    for n, leverages, cond in zip(table.sizes, table.leverages, conds, strict=True):
        rows = None if table.rows is None else table.rows[:, :n]
        yield replace(
            top,
            r=top.r[:n, :n],
            leverages=Leverages(leverages, are_exact=True),
            cached_q=CachedQ(rows, True, single_rows, has_distinct_points),
            known_cond=float(cond),
        )


def tabulate_spaces(top: Space, sizes: Sequence[int], keeps_rows: bool, threads: int) -> Iterator[Space]:
    """Yield the leading subspace of `top` for each of the increasing `sizes`, all from one table."""
    points = top.quadrature.points
    table = tabulate_rows(
        lambda _, block: top.evaluate_rows(points[block]), len(points), sizes, keeps_rows, threads
    )
    return iter_tabulated_spaces(top, table)
