"""The adaptive estimator: a space that grows with the evaluations, and the points that it needs next.

It depends only on the evaluations, wherever they came from, and fits all of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wlsrun.core import (
    ALLOW_DEPENDENCE,
    ILL_CONDITIONED,
    MAX_SPACE_SIZE,
    NO_DEGREE_LIMITS,
    Array,
    DegreeLimits,
    Integers,
    ProductBasis,
    Quadrature,
    Sample,
    Space,
    compute_row_norms2,
    draw_with_fallback,
    is_rank_deficient,
    list_parents,
    make_leverage_sampler,
    make_sample,
)
from wlsrun.errors import WlsrunError
from wlsrun.methods.acquisition import CoefficientCovariance
from wlsrun.methods.growth import select_next_indices

EVALUATIONS_PER_TERM = 2
INITIAL_UNIFORM_POINTS = 20  # so that the error estimate of a small space has enough points
MAX_STABLE_CONDITION = 1000.0  # κ(G̃) above which points are added before functions are
_MAX_GROWTH_FRACTION = 0.12  # of the space's size, in one step
_CANDIDATES_PER_POINT = 8  # with many more, points cluster at a few nodes and the error estimate fails
_POINTS_PER_DRAW = 32


class SpaceExhaustedError(WlsrunError):
    """The space cannot grow any further."""


@dataclass(frozen=True, eq=False)
class OrthonormalSpace:
    """A basis that is orthonormal on the domain. Its last functions may not have enough points yet."""

    basis: ProductBasis
    core_space: Space  # the factorization of `basis`

    @property
    def n(self) -> int:
        return self.core_space.n

    @property
    def required_evaluations(self) -> int:
        """The number of evaluations that is needed to fit all functions."""
        return EVALUATIONS_PER_TERM * self.n + INITIAL_UNIFORM_POINTS

    def make_sample(self, points: Array) -> Sample:
        """Return the (m, d) `points` as a weighted sample of the leading functions that they support."""
        (count, dim), space = points.shape, self.core_space
        supported_count = (count - INITIAL_UNIFORM_POINTS) // EVALUATIONS_PER_TERM
        linear_count = min(dim + 1, count - 1)
        n = min(space.n, max(supported_count, linear_count, 1))
        leading_r = np.asfortranarray(space.r[:n, :n])
        subspace = Space(self.basis, Quadrature(points), leading_r, damping=space.damping)
        # The weights are those of a mixture of uniform and leverage sampling.
        uniform_count = min(INITIAL_UNIFORM_POINTS, count / 2)
        leverages = compute_row_norms2(subspace.evaluate_rows(points))
        density = (count - uniform_count) * leverages / subspace.n_eff + uniform_count / space.m_tilde
        return make_sample(subspace, np.arange(count), 1 / density)


def make_orthonormal_space(
    basis: ProductBasis, factorize: Callable[[ProductBasis], Space | None]
) -> OrthonormalSpace:
    """Return `basis` with its factorization. Raise SpaceExhaustedError if that is missing or unsound."""
    n = len(basis.indices)
    message = f"the domain's points do not support a sound basis of {n} functions"
    space = factorize(basis) if n <= MAX_SPACE_SIZE else None
    if space is not None and is_rank_deficient(space):
        raise SpaceExhaustedError(f"{message}. If they lie on a surface, {ALLOW_DEPENDENCE[:-1]}")
    if space is None or (space.damping is None and space.cond > ILL_CONDITIONED):
        raise SpaceExhaustedError(message)
    return OrthonormalSpace(basis, space)


def grow_basis(
    space: OrthonormalSpace, sample: Sample, values: Array, limits: DegreeLimits = NO_DEGREE_LIMITS
) -> ProductBasis:
    """Return the basis plus the functions that most reduce the residual, or itself if `limits` allow none."""
    basis = space.basis
    added = select_next_indices(
        basis,
        sample.distinct_points,
        sample.matrix.weights,
        values,
        math.ceil(_MAX_GROWTH_FRACTION * len(basis.indices)),
    )
    indices = np.vstack([basis.indices, added])
    allowed = limits.are_allowed(indices)
    if not allowed.all():  # the lowest admissible index may exceed the limits
        indices = indices[allowed]
        indices = np.vstack([indices, _find_lowest_admissible(indices, limits)])
    return basis.with_indices(indices) if len(indices) > len(basis.indices) else basis


def _find_lowest_admissible(indices: Integers, limits: DegreeLimits) -> Integers:
    """Return the lowest index that keeps `indices` downward closed, as an array of one row or none."""
    members, dim = set(map(tuple, indices.tolist())), indices.shape[1]
    for index in indices[np.argsort(indices.sum(axis=1), kind="stable")]:
        children = index + np.eye(dim, dtype=np.int64)
        for child in map(tuple, children[limits.are_allowed(children)].tolist()):
            if child not in members and members.issuperset(list_parents(child)):
                return np.array([child])
    return indices[:0]


def _compute_unit_rows(space: Space, points: Array) -> Array:
    """Return the rows φR⁻¹ at `points`, scaled to unit length.

    A residual scales with the Christoffel function, so this gives each row the same noise variance.
    """
    rows = space.evaluate_rows(points)
    return rows / np.sqrt(compute_row_norms2(rows))[:, None]


def _draw_by_leverage(space: Space, count: int, rng: np.random.Generator) -> Integers:
    sampler, drawn = make_leverage_sampler(space, rng), np.empty(0, dtype=np.int64)
    while len(drawn) < count:
        drawn = np.concatenate([drawn, sampler.draw(count - len(drawn)).indices])
    return drawn


def iter_leverage_points(
    space: OrthonormalSpace,
    fitted_points: Array,
    pending: Array,
    is_new: Callable[[Array], bool],
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield (d,) points to add to `fitted_points`, each the best of a few leverage draws, while any is new.

    `pending` are the first points of this sequence, selected earlier. They are replayed without being
    yielded, so that a resumed search continues with the same points.
    """
    core_space, replayed = space.core_space, iter(pending)
    covariance = CoefficientCovariance(_compute_unit_rows(core_space, fitted_points), 1e-6)
    count, draw_count = len(fitted_points), _POINTS_PER_DRAW * _CANDIDATES_PER_POINT
    while True:
        drawn = draw_with_fallback(core_space, lambda source: _draw_by_leverage(source, draw_count, rng))
        domain_points = (core_space.proposal.head if core_space.proposal else core_space.quadrature).points
        uniform_points = domain_points[rng.integers(len(domain_points), size=len(drawn))]
        drawn_points = core_space.quadrature.points[drawn]
        rows, previous_count = _compute_unit_rows(core_space, drawn_points), count
        for candidates in np.arange(len(drawn)).reshape(-1, _CANDIDATES_PER_POINT):
            if count < INITIAL_UNIFORM_POINTS:
                ranked_points = uniform_points[candidates]
            else:
                order = np.argsort(-covariance.compute_gains(rows[candidates]))
                ranked_points = drawn_points[candidates[order]]
            point = next(replayed, None)
            if point is None:
                point = next(filter(is_new, ranked_points), None)
                if point is None:
                    continue
                yield point
            covariance.add_observation(_compute_unit_rows(core_space, point[None])[0])
            count += 1
        if count == previous_count:
            return
