"""Sums of orthonormal Legendre products, kept as a list of indices: added, multiplied and cut short."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from wlsrun.core.arrays import Array, Integers, compute_row_norms2
from wlsrun.core.index_sets import list_parents

_MAX_TERMS = 5000
_ADDED_DEGREES = 14  # by a factor exp(bx). With |b| ≤ 2.5, the next coefficient is below 1e-9


def evaluate_legendre(x: Array, count: int) -> Array:
    """Return the first `count` orthonormal Legendre polynomials at `x`, along a new last axis."""
    scales = np.sqrt(2 * np.arange(count) + 1)
    return np.ascontiguousarray(legendre.legvander(x, count - 1) * scales)


def find_distinct_rows(indices: Integers) -> tuple[Integers, Integers]:
    """Return the distinct rows of (n, d) `indices`, and the position of each row among those."""
    keys = np.ascontiguousarray(indices, dtype=">u2").view(f"V{2 * indices.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return indices[first], group


@dataclass(frozen=True, eq=False)
class Expansion:
    """Polynomials on [−1, 1]ᵈ, as (n, d) multi-indices with (n, outputs) coefficients."""

    indices: Integers
    coefficients: Array  # a column for each output

    def scale(self, factor: float) -> Expansion:
        return Expansion(self.indices, self.coefficients * factor)

    def prune(self, tolerance: float) -> Expansion:
        """Drop the smallest terms while their RMS is within `tolerance`, and any beyond _MAX_TERMS."""
        sizes = compute_row_norms2(self.coefficients)
        order = np.argsort(sizes, kind="stable")
        kept = order[min(np.cumsum(sizes[order]).searchsorted(tolerance**2), len(order) - 1) :][-_MAX_TERMS:]
        return Expansion(self.indices[kept], self.coefficients[kept])

    def _apply_along_axis(self, axis: int, matrix: Array, rise: int) -> Expansion:
        """Apply `matrix` to the coefficients along `axis`. It raises a degree by at most `rise`."""
        degrees, (size, count) = self.indices[:, axis], matrix.shape
        roots, fibre = find_distinct_rows(self.indices * (np.arange(self.indices.shape[1]) != axis))
        table, tops = np.zeros((len(roots), count, self.coefficients.shape[1])), np.zeros(len(roots), int)
        table[fibre, degrees] = self.coefficients
        np.maximum.at(tops, fibre, degrees)
        rows, new_degrees = np.nonzero(np.arange(size) <= tops[:, None] + rise)
        indices = roots[rows]
        indices[:, axis] = new_degrees
        return Expansion(indices, (matrix @ table)[rows, new_degrees])

    def multiply_by_exponential(self, axis: int, rate: float) -> Expansion:
        """Return the product with exp(rate·x), where x is the coordinate `axis`."""
        count = int(self.indices[:, axis].max()) + 1
        nodes, weights = legendre.leggauss(size := count + _ADDED_DEGREES)
        values = evaluate_legendre(nodes, size)
        product = values.T * (weights * np.exp(rate * nodes) / 2) @ values[:, :count]
        return self._apply_along_axis(axis, product, _ADDED_DEGREES)

    def rescale_argument(self, factor: float) -> Expansion:
        """Return the polynomial whose value at x is this one's at x/factor."""
        counts = self.indices.max(axis=0) + 1
        nodes, weights = legendre.leggauss(size := int(counts.max()))
        matrix = evaluate_legendre(nodes, size).T * (weights / 2) @ evaluate_legendre(nodes / factor, size)
        result = self
        for axis, count in enumerate(counts.tolist()):
            result = result._apply_along_axis(axis, np.triu(matrix[:count, :count]), 0)
        return result

    def close_downward(self) -> Expansion:
        """Return it in order of degree with zero terms added, so that every prefix is downward closed."""
        members = {(0,) * self.indices.shape[1], *map(tuple, self.indices.tolist())}
        pending = list(members)
        while pending:
            new = [parent for parent in list_parents(pending.pop()) if parent not in members]
            members.update(new)
            pending += new
        zeros = Expansion(np.array(list(members)), np.zeros((len(members), self.coefficients.shape[1])))
        whole = add_expansions([self, zeros])
        order = np.argsort(whole.indices.sum(axis=1), kind="stable")
        return Expansion(whole.indices[order], whole.coefficients[order])


def add_expansions(parts: Sequence[Expansion]) -> Expansion:
    indices, group = find_distinct_rows(np.vstack([part.indices for part in parts]))
    total, start = np.zeros((len(indices), parts[0].coefficients.shape[1])), 0
    for part in parts:
        total[group[start : start + len(part.indices)]] += part.coefficients
        start += len(part.indices)
    return Expansion(indices, total)


def assign_to_outputs(parts: Sequence[tuple[Expansion, Integers]], dim: int, outputs: int) -> Expansion:
    """Return an expansion of `outputs` columns, of which each part gives those that it lists."""
    whole = concatenate_outputs(
        [Expansion(np.zeros((1, dim), np.int64), np.zeros((1, 0))), *(e for e, _ in parts)]
    )
    table = np.zeros((len(whole.indices), outputs))
    table[:, [j for _, columns in parts for j in columns]] = whole.coefficients
    return Expansion(whole.indices, table)


def concatenate_outputs(parts: Sequence[Expansion]) -> Expansion:
    """Return the outputs of all `parts` on the union of their indices, which is closed if each set is."""
    indices, group = find_distinct_rows(np.vstack([part.indices for part in parts]))
    table, row, column = np.zeros((len(indices), sum(part.coefficients.shape[1] for part in parts))), 0, 0
    for part in parts:
        rows, columns = part.coefficients.shape
        table[group[row : row + rows], column : column + columns] = part.coefficients
        row, column = row + rows, column + columns
    order = np.argsort(indices.sum(axis=1), kind="stable")
    return Expansion(indices[order], table[order])
