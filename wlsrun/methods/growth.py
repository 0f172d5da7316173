"""Greedy selection of the multi-indices to add to a downward-closed set, by the current residual."""

from collections.abc import Iterator, Set
from itertools import compress

import numpy as np
import scipy.linalg

from wlsrun.core import Array, Integers, ProductBasis, compute_column_norms2

MultiIndex = tuple[int, ...]

_MAX_PREREQUISITES = 8  # indices that a candidate may add at once, itself included
_MAX_MATRIX_ENTRIES = 2**24  # of the candidates' matrix
_MIN_RELATIVE_GAIN = 0.02  # a step ends at a candidate with less than this fraction of the best gain
_SHORTLIST_SIZE = 800  # candidates kept after screening, plus two for each requested index
_SKETCH_RUN_THRESHOLD = 500  # with more runs, a long list of candidates is screened by a random sketch
_SKETCH_SIZE = 24
_BLOCK_ENTRIES = 2**16
_CANCELLATION_THRESHOLD = 1e-4  # a vector that keeps less of its squared norm must be orthogonalized again


class _IndexCodec:
    """Multi-indices as integers, with a digit for the total degree and then one for each axis.

    A step along an axis is an addition, and the integers sort by total degree and then as the indices do.
    """

    _DIGIT_DTYPE = np.dtype(">u2")

    def __init__(self, dim: int) -> None:
        self._byte_count = (dim + 1) * self._DIGIT_DTYPE.itemsize
        self.steps = self.encode(np.eye(dim, dtype=np.int64))
        self.masks = [(step - (1 << 16 * dim)) * 0xFFFF for step in self.steps]  # of each axis's digit

    def encode(self, indices: Integers) -> list[int]:
        digits = np.column_stack([indices.sum(axis=1), indices]).astype(self._DIGIT_DTYPE, order="C")
        return [int.from_bytes(row.tobytes()) for row in digits]

    def decode(self, codes: list[int]) -> Integers:
        digits = np.frombuffer(b"".join(code.to_bytes(self._byte_count) for code in codes), self._DIGIT_DTYPE)
        return digits.reshape(len(codes), len(self.steps) + 1)[:, 1:].astype(np.int64)


def _find_prerequisites(code: int, axes: list[tuple[int, int]], members: Set[int]) -> list[int] | None:
    """Return the sorted codes that must be added with `code` to keep `members` closed, or None if too many.

    `axes` has the step and the mask of each axis on which the index is not zero.
    """
    missing = [code]
    for descendant in missing:
        for step, mask in axes:
            if descendant & mask and (parent := descendant - step) not in members and parent not in missing:
                missing.append(parent)
        if len(missing) > _MAX_PREREQUISITES:
            return None
    return sorted(missing)


def _find_candidates(
    indices: Integers, excluded: Set[MultiIndex], max_count: int
) -> tuple[Integers, Integers]:
    """Find the indices one or two steps beyond `indices`, oldest first, stopping at about `max_count`.

    The second step skips the zero coefficients of an even function. Return the (M, d) candidates and their
    prerequisites, sorted by total degree, and the table of prerequisites that `_ForwardSelection` takes.
    """
    dim = indices.shape[1]
    codec = _IndexCodec(dim)
    member_codes = codec.encode(indices)
    axes = list(zip(codec.steps, codec.masks, strict=True))
    excluded_codes = set(codec.encode(np.array(list(excluded), dtype=np.int64).reshape(-1, dim)))
    members, visited = set(member_codes), set(member_codes)
    candidates: dict[int, list[int]] = {}
    for code, index in zip(member_codes, indices.tolist(), strict=True):
        active_axes = list(compress(axes, index))
        for (step, mask), degree in zip(axes, index, strict=True):
            support = active_axes if degree else [*active_axes, (step, mask)]
            for child in (code + step, code + 2 * step):
                if child in visited:
                    continue
                visited.add(child)
                missing = _find_prerequisites(child, support, members)
                if missing and excluded_codes.isdisjoint(missing):
                    candidates[child] = missing
        if len(candidates) > max_count:
            break
    codes = sorted(set().union(*candidates.values()))
    row_by_code = {code: i for i, code in enumerate(codes)}
    padding = [-1] * _MAX_PREREQUISITES
    table = [
        [*map(row_by_code.get, candidates.get(code, ())), *padding][:_MAX_PREREQUISITES] for code in codes
    ]
    return codec.decode(codes), np.array(table, dtype=np.int64)


def _select_shortlist(gains: Array, prerequisites: Integers, count: int) -> tuple[Integers, Integers]:
    """Return the candidates to keep for `count` steps, and their renumbered `prerequisites`.

    They are those with the largest `gains`, the lowest admissible ones, and the prerequisites of both.
    """
    best = np.argsort(-gains, kind="stable")[: _SHORTLIST_SIZE + 2 * count]
    admissible = np.flatnonzero((prerequisites >= 0).sum(axis=1) == 1)
    selected = np.union1d(best, admissible[: count + _MAX_PREREQUISITES])
    kept = np.setdiff1d(np.union1d(selected, prerequisites[selected]), [-1])
    kept_prerequisites = prerequisites[kept]
    return kept, np.where(kept_prerequisites < 0, -1, kept.searchsorted(kept_prerequisites))


def _compute_gains(products: Array, norms2: Array, negligible: Array | float, costs: Integers) -> Array:
    """Return the (M,) gains (28) of docs/regularised.md, or 0 for a column that can add nothing."""
    usable = (norms2 > negligible) & (costs > 0)
    divisors = np.where(usable, norms2 * costs, 1.0)
    return usable * compute_column_norms2(products) / divisors


def _iter_transposed_columns(basis: ProductBasis, points: Array, indices: Integers) -> Iterator[Array]:
    """Yield blocks of the functions `indices` at `points`, one function in each row.

    Each is a product of univariate polynomials, so `indices` need not be downward closed.
    """
    max_degrees, units = indices.max(axis=0), np.eye(indices.shape[1], dtype=np.int64)
    constant = 0 * units[:1]
    per_axis = [np.outer(range(1, degree + 1), unit) for degree, unit in zip(max_degrees, units, strict=True)]
    on_axes = np.vstack([constant, *per_axis])
    table = basis.with_indices(on_axes)(points, len(on_axes)).T
    factors = np.where(indices > 0, indices + np.cumsum(max_degrees) - max_degrees, 0)
    factors = -np.sort(-factors, axis=1)  # each function's rows of `table`, padded with the constant's
    step = max(_BLOCK_ENTRIES // len(points), 16)
    for start in range(0, len(indices), step):
        block_factors = factors[start : start + step]
        rows = table[block_factors[:, 0]]
        for j in range(1, np.count_nonzero(block_factors.any(axis=0))):
            rows *= table[block_factors[:, j]]
        yield rows


def _estimate_sketched_gains(
    columns: Iterator[Array], space: Array, sqrt_weights: Array, values: Array, prerequisites: Integers
) -> Array:
    """Return the (M,) gains, with each ‖Pa‖² estimated as the mean of (gᵀPa)² over a few Gaussian vectors g.

    So only those vectors and the values are projected, and no column is held.
    """
    probes = np.hstack([np.random.default_rng(0).standard_normal((len(values), _SKETCH_SIZE)), values])
    for _ in range(2):
        probes -= space @ (space.T @ probes)
    probes *= sqrt_weights
    products = np.vstack([rows @ probes for rows in columns]).T
    return _compute_gains(
        products[_SKETCH_SIZE:],
        compute_column_norms2(products[:_SKETCH_SIZE]) / _SKETCH_SIZE,
        0.0,
        (prerequisites >= 0).sum(axis=1),
    )


class _ForwardSelection:
    """Tracks the gains of M candidate columns while columns are added to a least-squares space.

    Row i of `prerequisites`, (M, _MAX_PREREQUISITES), lists the columns that are added with column i, padded
    with −1. `columns` are projected off the orthonormal `space` once, in place. A step then only reads them.
    """

    def __init__(self, space: Array, columns: Array, values: Array, prerequisites: Integers) -> None:
        self.selected: list[int] = []
        self._prerequisites = prerequisites
        self._space = space
        self._initial_norms2 = compute_column_norms2(columns)
        self._added_directions = np.empty((0, len(space)))  # orthonormal rows that span the selected columns
        self._columns = scipy.linalg.blas.dgemm(
            -1, space, (columns.T @ space).T, 1, columns, overwrite_c=True
        )
        self._residuals = self._orthogonalize(values)
        self._residual_norms2 = compute_column_norms2(self._residuals)  # at their last full projection
        self._norms2 = compute_column_norms2(self._columns)
        self._reference_norms2 = self._norms2.copy()
        self._products = self._residuals.T @ self._columns  # (outputs, M)
        # The last entry is for the padding.
        self._is_unselected = np.append(np.ones(len(prerequisites), dtype=bool), False)

    @property
    def _norm2_thresholds(self) -> Array:
        return 1e-24 * self._initial_norms2

    def _orthogonalize(self, columns: Array) -> Array:
        """Project `columns` off the current space. The second pass removes the first one's rounding."""
        for _ in range(2):
            columns = columns - self._space @ (self._space.T @ columns)
            columns -= self._added_directions.T @ (self._added_directions @ columns)
        return columns

    def _compute_costs(self) -> Integers:
        """Return how many columns each candidate would add now, as (M,). A selected one adds none."""
        return self._is_unselected[:-1] * self._is_unselected[self._prerequisites].sum(axis=1)

    def compute_gains(self) -> Array:
        return _compute_gains(self._products, self._norms2, self._norm2_thresholds, self._compute_costs())

    def find_admissible(self) -> Integers:
        """Return the indices of the columns that have no unselected prerequisite."""
        return np.flatnonzero(self._compute_costs() == 1)

    def prune(self, count: int) -> Integers:
        """Keep only the shortlist for `count` steps, and return the former indices of its columns."""
        kept, self._prerequisites = _select_shortlist(self.compute_gains(), self._prerequisites, count)
        self._columns, self._products = self._columns[:, kept], self._products[:, kept]
        self._norms2, self._reference_norms2 = self._norms2[kept], self._reference_norms2[kept]
        self._initial_norms2 = self._initial_norms2[kept]
        self._is_unselected = self._is_unselected[np.append(kept, -1)]
        return kept

    def select(self, candidate: int) -> None:
        """Add the column `candidate` and its prerequisites, each by a step of Gram–Schmidt."""
        prerequisites = self._prerequisites[candidate]
        for i in prerequisites[self._is_unselected[prerequisites]].tolist():
            self._is_unselected[i] = False
            self.selected.append(i)
            column = self._columns[:, i] - self._added_directions.T @ (
                self._added_directions @ self._columns[:, i]
            )
            if column @ column < _CANCELLATION_THRESHOLD * self._initial_norms2[i]:
                column = self._orthogonalize(column)
            if (norm2 := column @ column) > self._norm2_thresholds[i]:
                self._add_direction(column / np.sqrt(norm2))

    def _add_direction(self, unit: Array) -> None:
        """Add the direction `unit`. Downdate norms and products, and recompute them after cancellation."""
        self._added_directions = np.vstack([self._added_directions, unit])
        residual_components, overlaps = unit @ self._residuals, unit @ self._columns
        self._residuals -= np.outer(unit, residual_components)
        self._products -= np.outer(residual_components, overlaps)
        self._norms2 -= overlaps**2
        if (compute_column_norms2(self._residuals) < _CANCELLATION_THRESHOLD * self._residual_norms2).any():
            self._residuals = self._orthogonalize(self._residuals)
            self._residual_norms2 = compute_column_norms2(self._residuals)
            self._products = self._residuals.T @ self._columns
        is_cancelled = self._norms2 < 1e-8 * self._reference_norms2
        stale = np.flatnonzero(self._is_unselected[:-1] & is_cancelled)
        self._columns[:, stale] = self._orthogonalize(self._columns[:, stale])
        self._norms2[stale] = self._reference_norms2[stale] = compute_column_norms2(self._columns[:, stale])
        self._products[:, stale] = self._residuals.T @ self._columns[:, stale]


def select_next_indices(
    basis: ProductBasis,
    points: Array,
    weights: Array,
    values: Array,
    count: int,
    excluded: Set[MultiIndex] = frozenset(),
) -> list[MultiIndex]:
    """Return about `count` new indices by forward selection: each most reduces the residual per index added.

    The runs are `points`, (m, d), with `weights`, (m,), and `values`, (m, outputs). The lowest admissible
    index is always added, so vanishing coefficients block no direction. No index in `excluded` is added.
    """
    candidates, prerequisites = _find_candidates(basis.indices, excluded, _MAX_MATRIX_ENTRIES // len(points))
    if not len(candidates):
        return []
    sqrt_weights, n = np.sqrt(weights)[:, None], len(basis.indices)
    weighted = values.reshape(len(points), -1) * sqrt_weights
    space = scipy.linalg.qr(
        basis(points, n) * sqrt_weights, mode="economic", overwrite_a=True, check_finite=False
    )[0]
    if len(points) > _SKETCH_RUN_THRESHOLD and len(candidates) > 2 * _SHORTLIST_SIZE + 2 * count:
        gains = _estimate_sketched_gains(
            _iter_transposed_columns(basis, points, candidates), space, sqrt_weights, weighted, prerequisites
        )
        kept, prerequisites = _select_shortlist(gains, prerequisites, count)
        candidates = candidates[kept]
    columns = basis.with_indices(np.vstack([basis.indices, candidates]))(points, n + len(candidates))[:, n:]
    columns *= sqrt_weights
    selection = _ForwardSelection(space, columns, weighted, prerequisites)
    shortlist, best_gain = selection.prune(count), 0.0
    while len(selection.selected) < count:
        gains = selection.compute_gains()
        best_gain = max(best_gain, float(gains.max()))
        if gains.max() <= _MIN_RELATIVE_GAIN * best_gain:
            break
        selection.select(int(gains.argmax()))
    if len(admissible := selection.find_admissible()):
        selection.select(int(admissible[0]))
    return list(map(tuple, candidates[shortlist[selection.selected]].tolist()))
