"""Greedy selection of the points that most reduce a fit's variance over the domain.

Numbers such as (25) are equations of docs/regularised.md.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from wlsrun.core import Array, Integers, ProductBasis, compute_column_norms2
from wlsrun.methods.regularised.posteriors import PosteriorUncertainty

CANDIDATE_POOL_SIZE = 3000  # points of the domain, from which candidates are drawn by their variance
VARIANCE_NODE_COUNT = 1000  # points over which a variance is averaged
ERROR_NODE_COUNT = 4 * VARIANCE_NODE_COUNT  # points over which an error is averaged
_CANDIDATE_COUNT = 500


class CoefficientCovariance:
    """The covariance Σ of n coefficients in an orthonormal basis, given `rows`, (m, n), of its values.

    Each row must be scaled so that its noise has variance one.
    """

    def __init__(self, rows: Array, ridge: float) -> None:
        self._covariance = np.linalg.inv(rows.T @ rows + ridge * np.eye(rows.shape[1]))

    def compute_gains(self, rows: Array) -> Array:
        """Return the (N,) reductions (27) in the trace of Σ from observing each of the (N, n) `rows`."""
        cross = rows @ self._covariance
        return np.einsum("ij,ij->i", cross, cross) / (1 + np.einsum("ij,ij->i", cross, rows))

    def add_observation(self, row: Array) -> None:
        """Update Σ by (27) for an observation of the (n,) `row`."""
        cross = self._covariance @ row
        self._covariance -= np.outer(cross / (1 + cross @ row), cross)


class _CandidateCovariance:
    """The posterior covariance of the candidates, (d, M), with the nodes, (d, N), and with each other."""

    def __init__(self, posterior: PosteriorUncertainty, nodes: Array, candidates: Array) -> None:
        covariance = posterior.predict_covariance(np.hstack([nodes, candidates]), candidates)
        # (N, M) and (M, M)
        self._node_covariance, self._candidate_covariance = np.split(covariance, [nodes.shape[1]])
        self._noise = posterior.noise + 1e-8 * np.diag(self._candidate_covariance).max()

    def _compute_predictive_variances(self) -> Array:
        return np.maximum(np.diag(self._candidate_covariance), 0) + self._noise

    def compute_gains(self) -> Array:
        """Return the gain (25) of each candidate, as (M,)."""
        return compute_column_norms2(self._node_covariance) / self._compute_predictive_variances()

    def add_observation(self, candidate: int) -> None:
        """Update both covariances by (26) for an observation at the index `candidate`."""
        variances = self._compute_predictive_variances()
        variance = variances[candidate]
        # The Cauchy–Schwarz bound, which rounding may break once little variance is left.
        bounds = np.sqrt(variances * variance)
        row = self._candidate_covariance[candidate].clip(-bounds, bounds)
        column, gain = self._node_covariance[:, candidate], row / variance
        self._node_covariance -= np.outer(column, gain)
        self._candidate_covariance -= np.outer(row, gain)


def sample_by_variance(variance: Array, count: int, rng: np.random.Generator) -> Integers:
    """Return `count` indices, drawn without replacement with probability proportional to `variance`."""
    return np.argsort(rng.exponential(size=len(variance)) / (variance + 1e-300))[:count]


def iter_informative_indices(
    posterior: PosteriorUncertainty, pool: Array, nodes: Array, pending: Array, rng: np.random.Generator
) -> Iterator[int]:
    """Yield column indices of `pool`, each minimizing the posterior's mean variance over `nodes`.

    The `pending` points and the earlier selections count as observed. `pool`, `nodes` and `pending` have
    d rows, mapped into [−1, 1].
    """
    drawn = sample_by_variance(posterior.predict_variance(pool), _CANDIDATE_COUNT, rng)
    candidates = _CandidateCovariance(posterior, nodes, np.hstack([pool[:, drawn], pending]))
    is_free = np.arange(len(drawn) + pending.shape[1]) < len(drawn)
    for pending_index in np.flatnonzero(~is_free).tolist():
        candidates.add_observation(pending_index)
    while is_free.any():
        best = int(np.argmax(np.where(is_free, candidates.compute_gains(), -1)))
        is_free[best] = False
        yield int(drawn[best])
        candidates.add_observation(best)


def select_informative_points(
    posterior: PosteriorUncertainty,
    frame: ProductBasis,
    draw_pool: Callable[[], Array],
    pending: Array,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Yield (d,) points by `iter_informative_indices`, until `draw_pool` returns none.

    `draw_pool` returns (N, d) new points of the domain. `pending` are (M, d) points without a value yet.
    """
    while len(pool := draw_pool()):
        x = frame.map_points(pool)
        columns = iter_informative_indices(
            posterior, x, x[:, :VARIANCE_NODE_COUNT], frame.map_points(pending), rng
        )
        for i in islice(columns, _CANDIDATE_COUNT // 2):
            point = pool[i]
            pending = np.vstack([pending, point])[-2 * _CANDIDATE_COUNT :]
            yield point
