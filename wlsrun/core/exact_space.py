"""The paper's Theorem 1: the basis is orthonormal already, so R = I and there are no m̃ points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wlsrun.core.arrays import Array
from wlsrun.core.bases import Basis
from wlsrun.core.proposal import InducedLaws, Proposal
from wlsrun.core.quadrature import Quadrature
from wlsrun.core.space import Leverages, Shape, Space

_POINTS_PER_FUNCTION, _MIN_POINTS = 50, 10_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactSpace(Space):
    """Its quadrature starts empty. A sampler appends the points that it draws."""

    laws: InducedLaws

    @property
    def m_tilde(self) -> int:
        return 0

    @property
    def total_weight(self) -> float:
        return 1.0

    @cached_property
    def total_leverage(self) -> float:
        return self.n

    def evaluate_rows(self, points: Array) -> Array:
        return self.functions(points, self.n)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent points from σₙ, the mean of the laws that the n functions induce."""
        return self.laws.draw(self.laws.indices[rng.integers(self.n, size=count)], rng)

    def take_leading(self, n: int) -> Space:
        return replace(self, r=self.r[:n, :n])

    def with_quadrature(self, min_count: int = 0) -> Space:
        assert self.proposal is not None
        count = max(min_count, _POINTS_PER_FUNCTION * self.n, _MIN_POINTS)
        points = self.draw(count, self.proposal.make_rng())
        leverages = self.laws.compute_christoffel(points, [self.n])[0]
        quadrature = Quadrature(points, self.n / (count * leverages))
        return replace(self, quadrature=quadrature, leverages=Leverages(leverages, are_exact=True))


def iter_exact_spaces(
    proposal: Proposal, basis: Basis, shapes: set[Shape], threads: int = 1
) -> Iterator[ExactSpace]:
    """Yield the space of each shape's n, for a `basis` that is orthonormal under `proposal.induced`."""
    assert proposal.induced is not None
    for _, n in sorted(shapes):
        yield ExactSpace(
            basis,
            Quadrature(proposal.head.points[:0], np.empty(0)),
            np.eye(n, order="F"),
            leverages=Leverages(np.empty(0), are_exact=True),
            known_cond=1.0,
            proposal=proposal,
            laws=proposal.induced,
        )
