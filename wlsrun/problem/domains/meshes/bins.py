"""A uniform grid that lists, for each of its bins, the cells that may contain a point of that bin."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wlsrun.core import Array, Integers

_PAIR_BATCH_SIZE = 2**16
_BINS_PER_CELL, _PAIRS_PER_CELL = 2, 12


def enumerate_ragged_indices(counts: Integers) -> tuple[Integers, Integers]:
    """Return the arrays i and j of all pairs with 0 ≤ j < `counts[i]`, in lexicographic order."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


@dataclass(frozen=True, eq=False)
class BinGrid:
    """A spatial index in CSR form: bin b has the cells `cell_indices[offsets[b]:offsets[b + 1]]`."""

    box: Array
    shape: Integers
    offsets: Integers
    cell_indices: Integers

    @staticmethod
    def from_pairs(box: Array, shape: Integers, bins: Integers, cells: Integers) -> BinGrid:
        """Return the grid of `shape` on `box` in which bin `bins[i]` lists cell `cells[i]`."""
        starts = np.r_[0, np.cumsum(np.bincount(bins, minlength=int(shape.prod())))]
        return BinGrid(box, shape, starts, cells[np.argsort(bins, kind="stable")])

    @staticmethod
    def from_boxes(low: Array, high: Array) -> BinGrid:
        """Return a grid for the cells whose bounding boxes have the (C, d) corners `low` and `high`.

        Bins are about as large as the cells, and larger where long cells would fill too many.
        """
        box, count = np.column_stack([low.min(axis=0), high.max(axis=0)]), len(low)
        widths, cell_widths = np.diff(box)[:, 0], np.median(high - low, axis=0)
        shape = np.ceil(widths / cell_widths)
        while True:
            first_bins, last_bins = (
                _compute_bin_indices(box, shape.astype(np.int64), end) for end in (low, high)
            )
            spans = last_bins - first_bins + 1
            if shape.prod() <= _BINS_PER_CELL * count and spans.prod(axis=1).sum() <= _PAIRS_PER_CELL * count:
                break
            coarser = np.floor(shape / 1.5)
            shape = np.maximum(coarser, 1)
        cells, bins = np.arange(count), np.zeros(count, np.int64)
        for axis, size in enumerate(shape.astype(np.int64)):
            pair_indices, steps = enumerate_ragged_indices(spans[cells, axis])
            cells = cells[pair_indices]
            bins = bins[pair_indices] * size + first_bins[cells, axis] + steps
        return BinGrid.from_pairs(box, shape.astype(np.int64), bins, cells)

    def iter_candidates(self, points: Array) -> Iterator[tuple[Integers, Integers]]:
        """Yield (rows, cells), which pair each of `points` with each cell of its bin, in bounded batches."""
        grid_indices = _compute_bin_indices(self.box, self.shape, points)
        bins = np.ravel_multi_index(tuple(grid_indices.T), tuple(self.shape))
        counts = self.offsets[bins + 1] - self.offsets[bins]
        batch_starts = np.cumsum(counts).searchsorted(
            np.arange(_PAIR_BATCH_SIZE, counts.sum(), _PAIR_BATCH_SIZE)
        )
        for start, stop in pairwise([0, *np.unique(batch_starts), len(points)]):
            rows, steps = enumerate_ragged_indices(counts[start:stop])
            yield start + rows, self.cell_indices[self.offsets[bins[start + rows]] + steps]


def _compute_bin_indices(box: Array, shape: Integers, points: Array) -> Integers:
    """Return the (N, d) grid indices of `points`, clipped to `shape`."""
    low, widths = box[:, 0], np.diff(box)[:, 0]
    return ((points - low) * (shape / widths)).clip(0, shape - 1).astype(np.int64)
