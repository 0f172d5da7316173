"""Cheap estimates K̂ of the weighted Christoffel function: a sketch, and in few dimensions a table."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wlsrun.core.arnoldi import ArnoldiBasis
from wlsrun.core.arrays import Array, compute_column_norms2
from wlsrun.core.bases import Basis, ProductBasis
from wlsrun.core.lapack import solve_left
from wlsrun.core.quadrature import Quadrature

_COLUMNS = 16
_BLOCK_ENTRIES = 2**20
_MAX_CELLS = 2**16
_MAX_NORM_IN_SINGLE = 1e6  # below this ‖S‖₁/√n, single precision adds far less to K̂ than its n/4


@dataclass(frozen=True, eq=False)
class Sketch:
    """K̂ = ‖√w φS‖² + n/4, where RS is Gaussian. It costs 16 polynomials instead of n."""

    basis: Basis
    transposed: Array  # Sᵀ

    @staticmethod
    def from_r(basis: Basis, r: Array, point_count: int, rng: np.random.Generator) -> Sketch:
        """Return a sketch from the factor `r` of `point_count` points. It may be crude or singular."""
        lengths = np.sqrt(compute_column_norms2(r))
        floor = np.finfo(float).eps * np.where(lengths > 0, lengths, lengths.max() or 1.0)
        r = r.copy(order="F")
        # So parts that are not yet seen get a huge K̂.
        np.fill_diagonal(r, np.where(np.abs(np.diag(r)) > floor, np.diag(r), floor))
        s = solve_left(r, rng.standard_normal((len(r), _COLUMNS)))
        return Sketch(basis, s.T * np.sqrt(point_count / _COLUMNS))

    def estimate(self, quadrature: Quadrature) -> Array:
        """Return K̂ at each point of `quadrature`."""
        n, basis, transposed = self.transposed.shape[1], self.basis, self.transposed
        is_well_scaled = np.abs(transposed).sum(axis=1).max() < _MAX_NORM_IN_SINGLE * n**0.5
        if isinstance(basis, ProductBasis) and is_well_scaled and quadrature.weights is None:
            basis, transposed = partial(basis, dtype=np.float32), transposed.astype(np.float32)
        estimates, step = np.empty(len(quadrature)), max(2048, min(8192, _BLOCK_ENTRIES // n))
        with np.errstate(all="ignore"):
            for start in range(0, len(quadrature), step):
                sketched = transposed @ quadrature[start : start + step].evaluate_basis(basis, n).T
                estimates[start : start + step] = compute_column_norms2(sketched)
        return np.nan_to_num(estimates, nan=np.inf, posinf=np.inf) + n / 4  # in case it is small by chance


@dataclass(frozen=True, eq=False)
class SketchTable:
    """The greatest K̂ of unit weights at the corners of each cell of a grid. Outside it is infinite."""

    box: Array
    cells: Array  # with a border

    @staticmethod
    def from_sketch(sketch: Sketch, lookup_count: int) -> SketchTable | None:
        """Return a table, unless one that resolves the polynomials costs too much for so few lookups."""
        basis = sketch.basis.frame if isinstance(sketch.basis, ArnoldiBasis) else sketch.basis
        if not isinstance(basis, ProductBasis) or basis.log_axes or not np.diff(basis.box).all():
            return None
        dim = len(basis.box)
        side = int(min(lookup_count / 16, _MAX_CELLS) ** (1 / dim)) - 1
        if side < max(int(basis.indices.max()), 8):
            return None
        nodes = np.meshgrid(*(np.linspace(low, high, side + 1) for low, high in basis.box), indexing="ij")
        cells = sketch.estimate(Quadrature(np.reshape(nodes, (dim, -1)).T)).reshape(nodes[0].shape)
        for axis in range(dim):
            cells = np.maximum(np.delete(cells, 0, axis), np.delete(cells, -1, axis))
        return SketchTable(basis.box, np.pad(cells, 1, constant_values=np.inf))

    def lookup(self, points: Array) -> Array:
        """Return the value of the cell of each of the (N, d) `points`."""
        size, flat_indices = len(self.cells), np.zeros(len(points), dtype=np.int32)
        for column, (low, high) in zip(points.T, self.box, strict=True):
            position = (column - low) * ((size - 2) / (high - low))
            position += 1
            flat_indices *= size
            flat_indices += position.clip(0, size - 1, out=position).astype(np.int32)
        return self.cells.ravel().take(flat_indices)
