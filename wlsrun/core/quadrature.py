"""Weighted points that stand for the domain's measure. Equal weights are the paper's case."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wlsrun.core.arrays import Array, Integers, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.lapack import fold_rows


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Points with weights, of which only the ratios matter."""

    points: Array  # (N, d)
    weights: Array | None = None  # (N,). None stands for ones, which then take no memory
    extra_count: int = 0  # the last points, which a sampler has appended with the weight 0

    @classmethod
    def from_weights(cls, points: Array, weights: Array | None) -> Self:
        """Return the quadrature with `weights` scaled to the mean 1."""
        if weights is None:
            return cls(points)
        relative = weights / weights.max()
        return cls(points, round_to_squares(relative / relative.mean()))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, selection: slice | Integers) -> Quadrature:
        return Quadrature(self.points[selection], None if self.weights is None else self.weights[selection])

    @property
    def m_tilde(self) -> int:
        """The number of points that were drawn to make this quadrature."""
        return len(self) - self.extra_count

    @property
    def total_weight(self) -> float:
        return float(self.m_tilde if self.weights is None else self.weights.sum())

    def apply_weights(self, values: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return each point's entry of the (N,) `values` times its weight."""
        return values if self.weights is None else values * self.weights

    def scale_rows(self, rows: Array) -> Array:
        """Multiply each of the (N, n) `rows` by the square root of its point's weight, in place."""
        if self.weights is not None:
            rows *= np.sqrt(self.weights)[:, None]
        return rows

    def evaluate_basis(self, basis: Basis, n: int) -> Array:
        """Return the paper's W (Step 2): the first `n` functions at the points, as weighted (N, n) rows."""
        return self.scale_rows(basis(self.points, n))

    def split(self) -> list[Quadrature]:
        """Return the consecutive blocks of at most BLOCK_ROWS points."""
        return [self[block] for block in make_blocks(len(self))]

    def append_points(self, points: Array) -> Self:
        """Return the quadrature with the (M, d) `points` appended at the weight 0."""
        weights = np.ones(len(self)) if self.weights is None else self.weights
        return replace(
            self,
            points=np.vstack([self.points, points]),
            weights=np.pad(weights, (0, len(points))),
            extra_count=self.extra_count + len(points),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ThinnedQuadrature(Quadrature):
    """The points that thinning has kept of a longer stream. Their weights make up for the others."""

    stream_length: int
    requested_length: int  # the m̃ of the requested shape
    uncovered: float  # the fraction of the domain that the stream may have missed

    @property
    def m_tilde(self) -> int:
        return self.stream_length


def round_to_squares(weights: Array) -> Array:
    """Round each weight to the exact square of the factor by which it scales a row."""
    return np.sqrt(weights) ** 2


def join_quadratures(parts: Sequence[Quadrature]) -> Quadrature:
    """Concatenate `parts`, of which either all or none have weights."""
    weights = [part.weights for part in parts if part.weights is not None]
    return Quadrature(
        np.vstack([part.points for part in parts]), np.concatenate(weights) if weights else None
    )


def compute_r(row_blocks: Iterable[Array], n: int) -> Array:
    """Return the (n, n) R of Householder's QR of the stacked column-major `row_blocks`, which it destroys."""
    r = np.zeros((n, n), order="F")
    for rows in row_blocks:
        fold_rows(r, rows)
    return r
