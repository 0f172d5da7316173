"""A fixed grid: one set of m̃ points for all repetitions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wlsrun.core.arrays import Array, Integers, Mask
from wlsrun.core.quadrature import Quadrature


def _hash_points(points: Array) -> Integers:
    """Return an integer for each of the (N, d) `points`. Different points almost never share one."""
    words = np.ascontiguousarray(points + 0.0).view(np.uint64)  # −0 + 0 is 0
    odd = np.arange(1, 2 * points.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((words ^ (words >> np.uint64(32))) @ odd**3).view(np.int64)


@dataclass(frozen=True, eq=False)
class Grid:
    """A quadrature that is itself the measure, so that points are drawn from it and looked up in it."""

    quadrature: Quadrature
    is_random: bool = True  # a cloud is the domain itself
    _prefixes: dict[int, Grid] = field(default_factory=dict)

    @property
    def points(self) -> Array:
        return self.quadrature.points

    def take(self, count: int) -> Grid:
        """Return the grid of the first `count` points, which is the same object at each call."""
        if count >= len(self.points):
            return self
        return self._prefixes.setdefault(count, Grid(self.quadrature[:count], self.is_random))

    @cached_property
    def _cumulative_weights(self) -> Array:
        return np.cumsum(self.quadrature.apply_weights(np.ones(len(self.points))), dtype=float)

    def draw(self, count: int, rng: np.random.Generator) -> Integers:
        """Return the indices of `count` independent draws by weight, in increasing order."""
        thresholds = np.sort(rng.random(count)) * self._cumulative_weights[-1]
        return self._cumulative_weights[:-1].searchsorted(thresholds, "right")

    @cached_property
    def _hash_index(self) -> tuple[Integers, Integers]:
        return np.unique(_hash_points(self.points), return_index=True)

    def find(self, points: Array) -> tuple[Integers, Mask]:
        """Return the first index of each of the (N, d) `points`, and whether it is on the grid at all."""
        hashes, first_indices = self._hash_index
        indices = first_indices[hashes[:-1].searchsorted(_hash_points(points))]
        return indices, np.asarray((self.points.take(indices, axis=0) == points).all(axis=1))
