"""Least squares on runs at any points, in a space that validation chooses unless one was planned."""

import math
from collections.abc import Set
from dataclasses import dataclass
from itertools import product

import numpy as np

from wlsrun.core import (
    Array,
    Expansion,
    Integers,
    ProductBasis,
    assign_to_outputs,
    compute_column_norms2,
    fold_rows,
    list_parents,
    make_blocks,
    solve_left,
    solve_right,
)
from wlsrun.methods.fit_types import LEAST_SQUARES_METHOD, MethodFit, Observations, Standardizer
from wlsrun.methods.growth import MultiIndex, select_next_indices
from wlsrun.methods.independent_terms import count_levels, select_independent_terms
from wlsrun.methods.output_grouping import tune_output_groups
from wlsrun.methods.planned_fit import fit_in_planned_space

_MAX_GROWTH_RUNS = 2000
_MAX_GREEDY_TERMS = 600
_MAX_OPERATIONS = 5e10  # m·n²
_MAX_TERMS = 2000
_MAX_LEVELS = 100  # a parameter with more counts as continuous


def _build_weighted_rows(basis: ProductBasis, points: Array, values: Array, sqrt_weights: Array) -> Array:
    """Return [W | `values`] times `sqrt_weights`, (N, 1), in column-major order."""
    rows = np.hstack([basis(points, len(basis.indices)), values])
    rows *= sqrt_weights
    return np.asfortranarray(rows)


def _factorize_augmented(
    basis: ProductBasis, points: Array, values: Array, sqrt_weights: Array
) -> tuple[ProductBasis, Array]:
    """Return the terms of `basis` that are independent on `points`, and R of the weighted [W | values]."""
    n = len(basis.indices)
    r = np.zeros((n + values.shape[1],) * 2, order="F")
    for block in make_blocks(len(points)):
        fold_rows(r, _build_weighted_rows(basis, points[block], values[block], sqrt_weights[block, None]))
    kept, r = select_independent_terms(r, basis.indices)
    return basis.with_indices(basis.indices[kept]), r


@dataclass(frozen=True, eq=False)
class _TruncatedFit:
    """The fits of p columns, each in the leading space of least generalised cross-validation error."""

    basis: ProductBasis
    r: Array  # (n, n): R
    projections: Array  # (n, p): QᵀY, with zeros beyond each column's space
    term_counts: Integers  # (p,)

    @staticmethod
    def from_data(basis: ProductBasis, points: Array, values: Array, sqrt_weights: Array) -> _TruncatedFit:
        basis, r = _factorize_augmented(basis, points, values, sqrt_weights)
        max_terms = len(basis.indices)
        residuals = np.cumsum(r[::-1, max_terms:] ** 2, axis=0)[::-1][1 : max_terms + 1]
        dof = len(points) - 1.4 * np.arange(1, max_terms + 1)
        dof = np.maximum(dof, 1e-3)
        term_counts = 1 + np.argmin(residuals / dof[:, None] ** 2, axis=0)
        n = int(term_counts.max())
        projections = r[:n, max_terms:] * (np.arange(n)[:, None] < term_counts)
        return _TruncatedFit(
            basis.with_indices(basis.indices[:n]), r[:n, :n].copy(order="F"), projections, term_counts
        )

    def predict_with_leverage(self, points: Array) -> Array:
        """Return (2, N, p): the fit at `points`, and the squared norm of φR⁻¹ in each column's space."""
        result = np.empty((2, len(points), len(self.term_counts)))
        for block in make_blocks(len(points)):
            rows = solve_right(self.basis(points[block], len(self.r)), self.r)
            result[:, block] = rows @ self.projections, np.cumsum(rows**2, axis=1)[:, self.term_counts - 1]
        return result

    def to_expansion(self) -> Expansion:
        return Expansion(self.basis.indices, solve_left(self.r, self.projections))


def _fit_in_spaces(spaces: list[tuple[ProductBasis, Integers]], observations: Observations) -> MethodFit:
    """Fit each basis of `spaces` to its outputs. Errors grow with the fit's variance at the nodes."""
    points = observations.points
    m, outputs = observations.values.shape
    standardizer = Standardizer.from_values(observations.values)
    standardized = standardizer(observations.values)
    sqrt_weights = np.sqrt(observations.repeats / observations.repeats.mean())
    fits = [
        (_TruncatedFit.from_data(basis, points, standardized[:, columns], sqrt_weights), columns)
        for basis, columns in spaces
    ]
    term_counts = np.empty(outputs)
    for fit, columns in fits:
        term_counts[columns] = fit.term_counts

    def predict_with_leverage(query_points: Array) -> Array:
        result = np.empty((2, len(query_points), outputs))
        for fit, columns in fits:
            result[..., columns] = fit.predict_with_leverage(query_points)
        return result

    def predict(query_points: Array) -> Array:
        return predict_with_leverage(query_points)[0]

    fitted, norms2 = predict_with_leverage(points)
    complements = np.maximum(1 - norms2 * sqrt_weights[:, None] ** 2, 1e-9)
    loo_residuals = np.where(complements > 1e-9, (standardized - fitted) / complements, 1e9)
    leverage = predict_with_leverage(observations.nodes)[1].mean(axis=0)
    inflation = (1 + leverage) / (1 / complements).mean(axis=0)
    inflation = np.maximum(inflation, 1)
    error_factor = np.sqrt(inflation)

    def estimate_test_errors(new_points: Array, new_values: Array) -> Array:
        residuals = new_values - predict(new_points)
        return error_factor * np.sqrt(np.mean(residuals**2, axis=0))

    expansion = assign_to_outputs(
        [(fit.to_expansion(), columns) for fit, columns in fits], points.shape[1], outputs
    )
    model = standardizer.build_model(observations.frame, expansion)
    return MethodFit(
        LEAST_SQUARES_METHOD,
        standardizer,
        lambda: model,
        predict,
        loo_residuals,
        errors=error_factor * np.sqrt(np.mean(loo_residuals**2, axis=0)),
        noise=np.sqrt(compute_column_norms2(standardized - fitted) / np.maximum(m - term_counts, 1)),
        estimate_test_errors=estimate_test_errors,
        leverage=leverage,
    )


def _choose_size_by_validation(
    basis: ProductBasis, points: Array, column: Array, training_count: int
) -> tuple[ProductBasis, int]:
    """Return the terms that are independent on the first `training_count` points, and a number of terms.

    That many leading terms best predict `column` at the remaining points.
    """
    basis, r = _factorize_augmented(
        basis, points[:training_count], column[:training_count], np.ones(training_count)
    )
    n = len(basis.indices)
    rows = solve_right(basis(points[training_count:], n), r[:n, :n].copy(order="F"))
    projections, test_values = r[:n, -1], column[training_count:]
    squares = compute_column_norms2(test_values - np.cumsum(rows * projections, axis=1))
    return basis, 1 + int(np.argmin(squares + 1e-27 * len(rows) * np.arange(n)))


def _to_tuples(indices: Integers) -> list[MultiIndex]:
    return list(map(tuple, indices.tolist()))


def _list_by_total_degree(dim: int, count: int, excluded: Set[MultiIndex]) -> list[MultiIndex]:
    """Return up to `count` indices of lowest total degree, omitting `excluded` and their descendants."""
    layer: list[MultiIndex] = [(0,) * dim]
    indices = dict.fromkeys(layer)
    while layer:
        children = ((*index[:j], index[j] + 1, *index[j + 1 :]) for index, j in product(layer, range(dim)))
        layer = []
        for index in children:
            if len(indices) >= count:
                return list(indices)
            if (
                index not in indices
                and index not in excluded
                and all(parent in indices for parent in list_parents(index))
            ):
                indices[index] = None
                layer.append(index)
    return list(indices)


def _grow_basis(
    frame: ProductBasis, points: Array, column: Array, training_count: int, unresolved: Set[MultiIndex]
) -> ProductBasis:
    """Grow a basis greedily on the first `training_count` points, while it predicts the others better."""
    dim, excluded = points.shape[1], set(unresolved)
    training_points, training_values = points[:training_count], column[:training_count]
    indices = _list_by_total_degree(dim, max(1, min(dim + 1, training_count - 1)), excluded)
    while True:
        basis, best_size = _choose_size_by_validation(
            frame.with_indices(np.array(indices)), points, column, training_count
        )
        independent = _to_tuples(basis.indices)
        excluded |= set(indices) - set(independent)
        n = len(independent)
        max_size = min(training_count // 2, _MAX_GREEDY_TERMS, 2 * max(best_size, dim + 1) + 30)
        if n >= max_size or len(excluded) > _MAX_TERMS:
            break
        count = min(n // 4 + 1, training_count // 2 - n)
        added = select_next_indices(
            basis, training_points, np.ones(training_count), training_values, count, excluded
        )
        if not added:
            break
        indices = independent + added
    return basis.with_indices(basis.indices[: best_size if n > dim + 1 else n])


def _select_spaces(frame: ProductBasis, points: Array, values: Array) -> list[tuple[ProductBasis, Integers]]:
    """Return bases that are grown on a subset of the runs, each with the indices of its outputs.

    With many runs, terms of low total degree are appended, since all runs resolve more than the subset.
    """
    m, dim = points.shape
    order = np.random.default_rng(0).permutation(m)[: 2 * _MAX_GROWTH_RUNS]
    training_count = min(_MAX_GROWTH_RUNS, max(m * 4 // 5, 1))
    subset, targets = points[order], Standardizer.from_values(values)(values[order])
    # A parameter with L levels cannot resolve the degree L.
    unresolved = set(_to_tuples(np.diag(count_levels(frame.map_points(points), _MAX_LEVELS))))
    unresolved -= set(_to_tuples(_MAX_LEVELS * np.eye(dim, dtype=np.int64)))

    def compute_loo_residuals(basis: ProductBasis, _: int) -> Array:
        fit = _TruncatedFit.from_data(basis, subset, targets, np.ones(len(subset)))
        fitted, norms2 = fit.predict_with_leverage(subset)
        return (targets - fitted) / np.maximum(1 - norms2, 1e-9)

    spaces = tune_output_groups(
        values.shape[1],
        lambda j: _grow_basis(frame, subset, targets[:, [j]], training_count, unresolved),
        compute_loo_residuals,
    )
    if m <= 1.5 * _MAX_GROWTH_RUNS:
        return spaces
    max_terms = int(min(m / 4, math.sqrt(_MAX_OPERATIONS / m), _MAX_TERMS))
    lowest = _list_by_total_degree(dim, max_terms, unresolved)

    def append_lowest(indices: Integers) -> Integers:
        return np.array(list(dict.fromkeys(_to_tuples(indices) + lowest))[: max(max_terms, len(indices))])

    return [(basis.with_indices(append_lowest(basis.indices)), members) for basis, members in spaces]


def fit_least_squares(observations: Observations) -> MethodFit | None:
    """Return the least-squares fit, or None if the points are too few for their planned space."""
    if observations.space is None:
        return _fit_in_spaces(
            _select_spaces(observations.frame, observations.points, observations.values), observations
        )
    sample = observations.space.make_sample(observations.points)
    return (
        fit_in_planned_space(sample, observations.values, observations.space.is_weighted) if sample else None
    )
