"""One pass over a quadrature that factorizes every nested shape, without holding W or Q."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wlsrun.core.arrays import Array, compute_row_norms2, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.factorization.running_qr import BlockUpdate, Stage, compute_stage_edges
from wlsrun.core.lapack import solve_right
from wlsrun.core.progress import report_progress
from wlsrun.core.proposal import Proposal
from wlsrun.core.quadrature import Quadrature
from wlsrun.core.soundness import measure_norm_drift
from wlsrun.core.space import Leverages, Shape, Space
from wlsrun.core.threads import map_in_threads

_BAND_GROWTH = 2  # of m̃·n within a band
_MARGIN = 1.01  # covers rounding up to κ(R) = 1e13, and storage in single precision


@dataclass(frozen=True, eq=False)
class _Band:
    """Shapes that share one bound on each leverage: fewer rows or more columns can only raise it."""

    shapes: list[Shape]  # increasing
    n: int
    bounds: NDArray[np.float32]

    @property
    def loose_count(self) -> int:
        """How many of the first bounds to compute again, since the early R gave loose ones.

        It is about as many as the band's fits will draw, which balances the two costs.
        """
        draws = sum(6 * shape.n * math.log(shape.n) for shape in self.shapes)
        return int(min(draws, self.shapes[0].m_tilde / 2))

    def record(self, block: slice, leverages: Array) -> None:
        self.bounds[block] = np.fmin(leverages, 1.0) * _MARGIN  # fmin turns NaN, from a singular R, into 1


def _group_into_bands(shapes: list[Shape]) -> list[_Band]:
    """Partition the increasing `shapes`, starting from the largest."""
    groups: list[list[Shape]] = []
    for shape in reversed(shapes):
        for group in reversed(groups):
            rows, columns = zip(*group, shape, strict=True)
            if max(rows) * max(columns) <= _BAND_GROWTH * min(rows) * min(columns):
                group.insert(0, shape)
                break
        else:
            groups.append([shape])
    return [
        _Band(group, max(shape.n for shape in group), np.full(group[-1].m_tilde, _MARGIN, np.float32))
        for group in groups
    ]


def iter_streamed_spaces(
    proposal: Proposal,
    basis: Basis,
    shapes: set[Shape],
    threads: int = 1,
    uses_cholesky: bool = True,
    tightens_bounds: bool = True,
) -> Iterator[Space]:
    """Yield the space of each shape on the proposal's head, by increasing m̃.

    Without `uses_cholesky`, it uses Householder's QR alone. Without `tightens_bounds`, the leverage bounds of
    the first points stay at 1.
    """
    quadrature, ordered_shapes = proposal.head, sorted(shapes)
    bands = _group_into_bands(ordered_shapes)
    band_by_shape = {shape: band for band in bands for shape in band.shapes}
    shapes_by_length: dict[int, list[Shape]] = {}
    for shape in ordered_shapes:
        shapes_by_length.setdefault(shape.m_tilde, []).append(shape)
    n = max(shape.n for shape in shapes)
    edges = compute_stage_edges(ordered_shapes[-1].m_tilde, n)
    base, column_squares = np.zeros((n, n), order="F"), np.zeros(n)

    def finish_space(stage: Stage, shape: Shape) -> Space:
        band, prefix = band_by_shape[shape], quadrature[: shape.m_tilde]
        opens_band = shape == band.shapes[0]
        r = stage.get_r(band.n if opens_band else shape.n)
        if opens_band and tightens_bounds:
            count = min(len(band.bounds), max(edges[1], band.loose_count))
            _tighten_bounds(band, quadrature[:count], basis, r, threads)
        r = r[: shape.n, : shape.n]
        leverages = Leverages.from_weighted_rows(band.bounds[: len(prefix)], prefix.weights, are_exact=False)
        return Space(basis, prefix, r, measure_norm_drift(r, column_squares[: shape.n]), leverages)

    for start, stop in pairwise(edges):
        stage = Stage(base, uses_cholesky)
        cuts = [start, *(length for length in shapes_by_length if start < length < stop), stop]
        parts = [block for low, high in pairwise(cuts) for block in make_blocks(high, low)]
        for block, update in _reduce_blocks(stage, quadrature, basis, parts, bands if start else [], threads):
            stage.add(update)
            column_squares += update.column_squares
            report_progress(block.stop, edges[-1])
            for shape in shapes_by_length.get(block.stop, []):
                yield finish_space(stage, shape)
        if stop < edges[-1]:
            base = stage.get_r(n)


def _reduce_blocks(
    stage: Stage, quadrature: Quadrature, basis: Basis, parts: list[slice], bands: list[_Band], threads: int
) -> Iterator[tuple[slice, BlockUpdate]]:
    """Yield each of `parts` with its update, and record its rows' bounds in the `bands` that reach them."""

    def reduce_block(block: slice) -> tuple[slice, BlockUpdate]:
        open_bands = [band for band in bands if block.stop <= len(band.bounds)]
        update = stage.reduce(quadrature[block], basis, [band.n for band in open_bands])
        for band in open_bands:
            norms2 = update.norms2[band.n]
            with np.errstate(invalid="ignore"):
                band.record(block, norms2 / (1 + norms2))  # its leverage among R₀'s rows and itself
        return block, update

    return map_in_threads(reduce_block, parts, threads)


def _tighten_bounds(band: _Band, prefix: Quadrature, basis: Basis, r: Array, threads: int) -> None:
    """Replace the band's bounds on `prefix` by the leverages under `r`."""

    def record_block(block: slice) -> None:
        band.record(block, compute_row_norms2(solve_right(prefix[block].evaluate_basis(basis, band.n), r)))

    list(map_in_threads(record_block, make_blocks(len(prefix)), threads))
