"""The kriging variance as a measure of how far points are from the runs. It needs no values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wlsrun.core import Array, Mask, compute_column_norms2

_NEIGHBOR_COUNT = 24
_MAX_GLOBAL_KRIGING_RUNS = 150  # up to this many runs, one factorisation serves every point
_NUGGET = 1e-9
_BLOCK_ENTRIES = 2**21


def compute_pairwise_distances(left: Array, right: Array) -> Array:
    """Return the (..., N, N′) distances between the rows of `left` and `right`."""
    squares = (left**2).sum(axis=-1)[..., None] + (right**2).sum(axis=-1)[..., None, :]
    squares -= 2 * left @ np.swapaxes(right, -1, -2)
    np.maximum(squares, 0, out=squares)
    return np.sqrt(squares, out=squares)


def _evaluate_matern(r: Array) -> Array:
    """Return the Matérn 5/2 kernel of unit length scale at the distances `r`."""
    s = np.sqrt(5) * r
    return (1 + s + s * s / 3) * np.exp(-s)


def get_default_length_scale(count: int, dim: int) -> float:
    """Return a length for `count` runs in the unit box: half its diagonal, or a few spacings if less."""
    return float(np.sqrt(dim) * min(0.5, 4 * count ** (-1 / dim)))


@dataclass(frozen=True, eq=False)
class KrigingSpacing:
    """Kriging with a fixed Matérn kernel on `run_points`."""

    run_points: Array  # (m, d), in units of the kernel's length

    def compute_variance(self, points: Array) -> Array:
        """Return the (N,) variances at `points`: 0 at a run, and 1 far from all runs."""
        if len(self.run_points) > _MAX_GLOBAL_KRIGING_RUNS:
            return self.compute_masked_variance(points, None)
        distances = compute_pairwise_distances(self.run_points, self.run_points)
        kernel = _evaluate_matern(distances) + _NUGGET * np.eye(len(self.run_points))
        whitened = scipy.linalg.solve_triangular(
            np.linalg.cholesky(kernel),
            _evaluate_matern(compute_pairwise_distances(self.run_points, points)),
            lower=True,
            check_finite=False,
        )
        variances = 1 - compute_column_norms2(whitened)
        return np.maximum(variances, _NUGGET)

    def compute_masked_variance(self, points: Array, excluded: Mask | None) -> Array:
        """Return the (N,) variances at `points`, each without the runs in its row of `excluded`, (N, m)."""
        parts = [
            self._compute_local_variance(points[block], None if excluded is None else excluded[block])
            for block in self._split_blocks(points)
        ]
        return np.concatenate([*parts, np.empty(0)])

    def compute_nearest_distances(self, points: Array) -> Array:
        """Return the (N,) distances from each of `points` to its nearest run."""
        blocks = self._iter_distance_blocks(points)
        return np.concatenate([distances.min(axis=1) for distances in blocks])

    def find_coincident(self, points: Array) -> Mask:
        """Return an (N, m) mask, True where one of `points` equals a run."""
        return np.vstack([distances < 1e-6 for distances in self._iter_distance_blocks(points)])

    def _iter_distance_blocks(self, points: Array) -> Iterator[Array]:
        for block in self._split_blocks(points):
            yield compute_pairwise_distances(points[block], self.run_points)

    def _split_blocks(self, points: Array) -> list[slice]:
        """Return slices of `points` whose distances to all runs take little memory."""
        step = max(1, _BLOCK_ENTRIES // len(self.run_points))
        return [slice(start, start + step) for start in range(0, len(points), step)]

    def _compute_local_variance(self, points: Array, excluded: Mask | None) -> Array:
        """Return the (N,) variances at `points`, each from its nearest runs."""
        distances = compute_pairwise_distances(points, self.run_points)
        count = min(_NEIGHBOR_COUNT, len(self.run_points))
        if excluded is not None:
            distances[excluded] = 1e3
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        offsets = self.run_points[nearest] - points[:, None].clip(-1e3, 1e3)
        cross = np.take_along_axis(distances, nearest, 1)
        is_used = cross < 1e3
        kernel = (
            _evaluate_matern(compute_pairwise_distances(offsets, offsets))
            * is_used[:, :, None]
            * is_used[:, None]
        )
        kernel[:, np.arange(count), np.arange(count)] = 1 + _NUGGET
        cross = _evaluate_matern(cross)
        weights = np.linalg.solve(kernel, cross[:, :, None])[:, :, 0]
        return np.clip(1 - (weights * cross).sum(axis=1), _NUGGET, 1)
