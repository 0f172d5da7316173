"""Independent draws from σ̃ₙ, the leverage distribution: by rejection from the bounds, or exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wlsrun.core.arrays import BLOCK_ROWS, Array, Integers, compute_row_norms2, take_rows
from wlsrun.core.exact_space import ExactSpace
from wlsrun.core.soundness import ILL_CONDITIONED
from wlsrun.core.space import Space

_MIN_EXACT_DRAWS = 512  # at once from the induced laws, where each call has a fixed cost


class LeverageBoundError(Exception):
    """A leverage has no bound, or rounding made it exceed its bound. Draw again from exact leverages."""


def draw_with_fallback[T](space: Space, draw: Callable[[Space], T]) -> T:
    """Return `draw(space)`, with exact leverages where rounding cannot be trusted to keep the bounds."""
    if space.cond <= ILL_CONDITIONED:
        try:
            return draw(space)
        except LeverageBoundError:
            pass
    return draw(space.with_exact_leverages())


@dataclass(frozen=True)
class DrawBatch:
    indices: Integers  # in the quadrature
    leverages: Array
    proposed_rows: Array  # of Q, rejected ones too, so that a caller copies only what it keeps
    accepted: Integers  # the indices of the draws in `proposed_rows`

    @property
    def rows(self) -> Array:
        return take_rows(self.proposed_rows, self.accepted)


class LeverageSampler(Protocol):
    @property
    def space(self) -> Space:
        """The space whose quadrature holds all draws so far."""

    def draw(self, count: int) -> DrawBatch:
        """Return at most `count` draws. The batch is sized so that it usually holds that many."""


def make_leverage_sampler(space: Space, rng: np.random.Generator) -> LeverageSampler:
    return _InducedSampler(space, rng) if isinstance(space, ExactSpace) else _QuadratureSampler(space, rng)


class _InducedSampler:
    """Draws new points from the laws that an exact space induces."""

    def __init__(self, space: ExactSpace, rng: np.random.Generator) -> None:
        self._space, self._rng, self._point_count = space, rng, len(space.quadrature)
        self._unused = space.quadrature.points[:0]
        self._drawn = [self._unused]

    @property
    def space(self) -> Space:
        return self._space.append_points(np.vstack(self._drawn))[0]

    def draw(self, count: int) -> DrawBatch:
        if not len(self._unused):
            self._unused = self._space.draw(min(max(count, _MIN_EXACT_DRAWS), BLOCK_ROWS), self._rng)
        points, self._unused = self._unused[:count], self._unused[count:]
        self._drawn.append(points)
        rows, offsets = self._space.evaluate_rows(points), np.arange(len(points))
        self._point_count += len(points)
        return DrawBatch(self._point_count - len(points) + offsets, compute_row_norms2(rows), rows, offsets)


class _QuadratureSampler:
    """Proposes points of the quadrature by their bounds, and accepts them by their leverages."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        if space.leverages is None:
            raise LeverageBoundError
        self.space, self._leverages, self._rng = space, space.leverages, rng

    def draw(self, count: int) -> DrawBatch:
        cumulative, are_exact = self.space.cumulative_bounds, self._leverages.are_exact
        expected = count * cumulative[-1] / self.space.total_leverage
        proposal_count = min(count if are_exact else int(expected + 2 * expected**0.5) + 4, BLOCK_ROWS)
        proposed = cumulative.searchsorted(self._rng.random(proposal_count) * cumulative[-1], side="right")
        rows, bounds = self.space.get_rows(proposed), self._leverages.bounds[proposed]
        if are_exact:
            return DrawBatch(proposed, np.asarray(bounds, dtype=float), rows, np.arange(proposal_count))
        leverages = compute_row_norms2(rows)
        if not (leverages <= bounds).all():
            raise LeverageBoundError
        accepted = np.flatnonzero(self._rng.random(proposal_count) * bounds < leverages)[:count]
        return DrawBatch(proposed[accepted], leverages[accepted], rows, accepted)
