"""The R of a matrix that arrives in blocks of rows, with a bound on each row's leverage on the way.

Rows come in stages, each a quarter longer than all before it. With R₀ the factor at a stage's start, a
block B is turned into Z = BR₀⁻¹ by substitution. Since ZᵀZ is small, R = chol(I + ZᵀZ) R₀ loses nothing
by squaring, and it runs at the speed of a matrix product. Householder's QR takes over for a whole stage
while R₀ is singular, and for any single row that R₀ does not predict, such as a point on a filament.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wlsrun.core.arnoldi import ArnoldiBasis
from wlsrun.core.arrays import Array, Integers, compute_column_norms2, compute_row_norms2
from wlsrun.core.bases import Basis
from wlsrun.core.lapack import fold_rows, multiply_right, solve_right
from wlsrun.core.quadrature import Quadrature, compute_r

_MAX_LIGHT_NORM2 = 16.0  # a row with a larger ‖z‖² is heavy, and stays out of ZᵀZ


def compute_stage_edges(m_tilde: int, n: int) -> list[int]:
    """Return the row at which each stage starts, and last `m_tilde`."""
    min_length, edges = max(2048, 4 * n), [0]
    while edges[-1] < m_tilde:
        edges.append(min(m_tilde, edges[-1] + max(min_length, edges[-1] // 4)))
    return edges


@dataclass(frozen=True)
class BlockUpdate:
    """What one block of rows contributes to a stage."""

    column_squares: Array
    norms2: dict[int, Array]  # by n, each row's ‖z‖² over the first n columns
    gram: Array | None  # ZᵀZ of the light rows
    rows: Array  # for Householder: the heavy rows, or without `gram` the block's own R


class Stage:
    """Accumulates blocks on top of a fixed R₀. `reduce` may run in several threads, and `add` in one."""

    def __init__(self, base: Array, uses_cholesky: bool) -> None:
        self._base = base
        self._uses_cholesky = uses_cholesky and bool(np.diag(base).all())
        self._sum = np.eye(len(base)) if self._uses_cholesky else base.copy(order="F")
        self._heavy_rows = np.empty((0, len(base)))

    def reduce(self, part: Quadrature, basis: Basis, widths: Sequence[int]) -> BlockUpdate:
        """Return the update for the rows of W on `part`, with ‖z‖² over the first `widths[i]` columns."""
        n = len(self._base)
        b = part.evaluate_basis(basis, n)
        column_squares = compute_column_norms2(b)
        if not self._uses_cholesky:
            width = max(widths, default=0)
            z = solve_right(b[:, :width].copy(order="F"), self._base[:width, :width])
            return BlockUpdate(column_squares, _compute_norms2(z, widths), None, compute_r([b], n))
        z = solve_right(b, self._base)
        norms2 = _compute_norms2(z, [*widths, n])
        heavy = np.flatnonzero(~(norms2[n] <= _MAX_LIGHT_NORM2))
        z[heavy] = 0.0
        heavy_rows = _evaluate_again(part, basis, heavy, n) if len(heavy) else z[:0].copy()
        return BlockUpdate(column_squares, norms2, z.T @ z, heavy_rows)

    def add(self, update: BlockUpdate) -> None:
        if update.gram is None:
            fold_rows(self._sum, update.rows, triangular=True)
            return
        self._sum += update.gram
        if len(update.rows):
            self._heavy_rows = np.vstack([self._heavy_rows, update.rows])
            if len(self._heavy_rows) > 2 * len(self._base):
                self._heavy_rows = compute_r([np.asfortranarray(self._heavy_rows)], len(self._base))

    def get_r(self, n: int) -> Array:
        """Return a new array with the R of the first `n` columns of all rows so far."""
        if not self._uses_cholesky:
            return self._sum[:n, :n].copy(order="F")
        upper = np.linalg.cholesky(self._sum[:n, :n]).T.astype(float, copy=False)
        r = multiply_right(upper, self._base[:n, :n])
        return fold_rows(r, self._heavy_rows[:, :n].copy(order="F")) if len(self._heavy_rows) else r


def _evaluate_again(part: Quadrature, basis: Basis, indices: Integers, n: int) -> Array:
    """Return some rows of a block to the last digit. Arnoldi's products round otherwise in a smaller one."""
    if isinstance(basis, ArnoldiBasis):
        return part.evaluate_basis(basis, n)[indices]
    return part[indices].evaluate_basis(basis, n)


def _compute_norms2(z: Array, widths: Sequence[int]) -> dict[int, Array]:
    """Return, by width, the squared length of each row of `z` over so many columns."""
    norms2, total, start = {}, np.zeros(len(z)), 0
    with np.errstate(all="ignore"):
        for width in sorted(set(widths)):
            norms2[width] = total = total + compute_row_norms2(z[:, start:width])
            start = width
    return norms2
