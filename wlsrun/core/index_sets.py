"""Downward-closed sets of multi-indices, ordered so that each order is a prefix of the next."""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from wlsrun.core.arguments import as_point_rows, require_integer, to_real_array
from wlsrun.core.arrays import Integers, Mask
from wlsrun.errors import InputError, suggest_choice

MAX_SPACE_SIZE = 10_000

# The least real order of a set holding the index with these (weight, degree) entries.
_Level = Callable[[Iterable[tuple[float, int]]], float]
_LEVELS: dict[str, _Level] = {
    "TD": lambda entries: sum(w * degree for w, degree in entries),
    "HC": lambda entries: math.expm1(min(sum(w * math.log1p(degree) for w, degree in entries), 100)),
    "TP": lambda entries: max(w * degree for w, degree in entries),
}


def _compute_q_norm(entries: Iterable[tuple[float, int]], q: float) -> float:
    terms = [w * degree for w, degree in entries]
    greatest = max(terms)
    return greatest * math.exp(min(math.log(sum((term / greatest) ** q for term in terms)) / q, 100))


_SLACK = 1e-9  # keeps an index that lies on the boundary up to rounding


@dataclass(frozen=True)
class DegreeLimits:
    """The degrees that discrete parameters support."""

    max_degrees: tuple[tuple[int, int], ...] = ()  # (axis, degree) of each discrete parameter
    categorical_axes: tuple[int, ...] = ()

    def are_allowed(self, indices: Integers) -> Mask:
        """Return whether each of the (n, d) `indices` is within the limits."""
        axes, degrees = np.array(self.max_degrees, dtype=np.int64).reshape(-1, 2).T
        return np.asarray((indices[:, axes] <= degrees).all(axis=1))


NO_DEGREE_LIMITS = DegreeLimits()


@dataclass(frozen=True)
class IndexSet:
    """The multi-indices of all orders up to some order."""

    indices: Integers  # (n, d); every prefix is downward closed
    levels: Integers  # the first order that holds each index, increasing

    def count_up_to(self, order: int) -> int:
        return int(np.searchsorted(self.levels, order, side="right"))


class _TooLargeError(InputError):
    pass


def build_index_set(
    kind: str,
    dim: int,
    order: int,
    weights: Sequence[float] | None = None,
    limits: DegreeLimits = NO_DEGREE_LIMITS,
    max_size: int = MAX_SPACE_SIZE,
    q: float | None = None,
) -> IndexSet:
    """Return the set of `make_index_set` within `limits`, or raise InputError beyond `max_size` members.

    Categories have no order, so every degree in them counts as 1: the space has all their levels or none.
    A depth-first walk makes at most two failed tests per member, so the cost is proportional to n.
    """
    weights = [1.0] * dim if weights is None else weights
    compute_level = partial(_compute_q_norm, q=q) if q else _LEVELS[kind]
    max_degrees = dict(limits.max_degrees)
    axes = sorted((j for j in range(dim) if max_degrees.get(j) != 0), key=lambda j: weights[j])
    members: list[tuple[tuple[int, int], ...]] = [()]  # (position in axes, degree) of non-zero entries
    levels, pending = [0], [members[0]]

    def try_add(index: tuple[tuple[int, int], ...]) -> bool:
        entries = (
            (weights[axes[p]], 1 if axes[p] in limits.categorical_axes else degree) for p, degree in index
        )
        level, (last, degree) = math.ceil(compute_level(entries) - _SLACK), index[-1]
        if level > order or degree > max_degrees.get(axes[last], degree):
            return False
        if len(members) == max_size:
            raise _TooLargeError(
                f"{kind} of order {order} in dimension {dim} has more functions than the limit of "
                f"{max_size:,}. Lower the order, or choose a sparser index set."
            )
        members.append(index)
        levels.append(level)
        pending.append(index)
        return True

    while pending:
        index = pending.pop()
        last, degree = index[-1] if index else (-1, 0)
        if index:
            try_add((*index[:-1], (last, degree + 1)))
        for position in range(last + 1, len(axes)):
            if not try_add((*index, (position, 1))):
                break  # later axes weigh at least as much

    indices = np.zeros((len(members), dim), dtype=np.int64)
    for row, index in zip(indices, members, strict=True):
        for position, degree in index:
            row[axes[position]] = degree
    return _sort_indices(indices, np.array(levels))


def make_index_set(
    kind: str, dim: int, order: int, *, weights: Any = None, q: float | None = None
) -> Integers:
    """Return the (n, dim) multi-indices ν of a polynomial space. Each lower order is a prefix of them.

    Parameters
    ----------
    kind
        "TD" for Σ wⱼνⱼ ≤ order, "HC" for Π (νⱼ + 1)^wⱼ ≤ order + 1, or "TP" for max wⱼνⱼ ≤ order.
    weights
        The positive wⱼ, one for each coordinate. They default to 1.
    q
        With "TD", the sum becomes the q-norm of the wⱼνⱼ.
    """
    if not isinstance(kind, str) or kind.upper() not in _LEVELS:
        raise InputError(f"kind is {kind!r}. {suggest_choice(str(kind), _LEVELS)}")
    dim, order = require_integer(dim, "dim", 1), require_integer(order, "order", 0)
    array = np.ones(dim) if weights is None else to_real_array(weights)
    if array is None or array.shape != (dim,) or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"weights must be {dim} positive numbers, one for each coordinate.")
    if q is not None and not (kind.upper() == "TD" and isinstance(q, Real) and 0 < q < math.inf):
        raise InputError(f"q is {q!r}. It must be a positive number, and applies only to 'TD'.")
    return build_index_set(kind.upper(), dim, order, array.tolist(), q=q).indices


def require_index_set(data: Any, dim: int) -> Integers:
    """Return a user's downward-closed (n, dim) indices, by total degree unless every prefix is closed."""
    array = to_real_array(data)
    if array is None or (array := as_point_rows(array, dim)).shape[1:] != (dim,) or not len(array):
        description = type(data).__name__ if array is None else f"shape {array.shape}"
        raise InputError(
            f"the points have {dim} coordinates, so indices must have the shape (n, {dim}), "
            f"and got {description}."
        )
    if not ((array >= 0) & (array <= MAX_SPACE_SIZE) & (array == array.round())).all():
        raise InputError(f"indices must be whole numbers from 0 to {MAX_SPACE_SIZE:,}.")
    indices = array.astype(np.int64)
    by_degree = build_explicit_index_set(indices.tolist(), dim).indices
    if len(by_degree) < len(indices):
        raise InputError("indices has the same row more than once. List each multi-index once.")
    positions = {tuple(index): position for position, index in enumerate(indices.tolist())}
    is_ordered = all(
        positions[parent] < i for index, i in positions.items() for parent in list_parents(index)
    )
    return indices if is_ordered else by_degree


def find_max_order(
    kind: str,
    dim: int,
    max_size: int,
    weights: Sequence[float] | None = None,
    limits: DegreeLimits = NO_DEGREE_LIMITS,
    q: float | None = None,
) -> int:
    """Return the greatest order with at most `max_size` members, or that at which `limits` end the growth."""

    def is_too_large(order: int) -> bool:
        try:
            build_index_set(kind, dim, order, weights, limits, max_size, q)
        except _TooLargeError:
            return True
        return False

    order = bisect.bisect(range(1, MAX_SPACE_SIZE + 1), False, key=is_too_large)
    if order < MAX_SPACE_SIZE:
        return order
    return int(build_index_set(kind, dim, order, weights, limits, q=q).levels[-1])


def build_explicit_index_set(index_list: Sequence[Sequence[int]], dim: int) -> IndexSet:
    """Return the checked set of `index_list`, whose order k holds the members of total degree up to k."""
    members = {tuple(index) for index in index_list}
    if len(members) > MAX_SPACE_SIZE:
        raise InputError(f"the set has more indices than the limit of {MAX_SPACE_SIZE:,}. List fewer.")
    for index in sorted(members):
        if len(index) != dim:
            raise InputError(f"the index {list(index)} needs {dim} entries, one for each coordinate.")
        for parent in list_parents(index):
            if parent not in members:
                raise InputError(
                    f"the set is not downward closed: it has {list(index)} but not {list(parent)}. Add that."
                )
    indices = np.array(sorted(members), dtype=np.int64)
    return _sort_indices(indices, indices.sum(axis=1))


def list_parents(index: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the multi-indices that are one degree lower than `index` in one coordinate."""
    return [(*index[:j], degree - 1, *index[j + 1 :]) for j, degree in enumerate(index) if degree]


def _sort_indices(indices: Integers, levels: Integers) -> IndexSet:
    negated_columns, totals = -indices.T[::-1], indices.sum(axis=1)
    order = np.lexsort((*negated_columns, totals, levels))
    return IndexSet(indices[order], levels[order])
