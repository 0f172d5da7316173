"""A design of exactly M points without a space. Each point most reduces a smooth function's variance."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from wlsrun.core import Array, ProductBasis, StreamPurpose, make_generator
from wlsrun.methods.acquisition import CANDIDATE_POOL_SIZE, sample_by_variance, select_informative_points
from wlsrun.methods.categorical import select_unseen_category_point
from wlsrun.methods.regularised.fit import build_default_posterior
from wlsrun.problem import Domain, Parameters, label_unique_rows

_MAX_OPTIMIZED_POINTS = 1000  # later points are drawn in proportion to the variance that these leave
_BATCH_SIZE = 100


def sample_candidate_pool(domain: Domain, rng: np.random.Generator) -> Array:
    """Return (N, d) random points of `domain`.

    If most are duplicates, as with few levels, those are dropped: they would displace unevaluated points.
    """
    pool = domain.sample(min(CANDIDATE_POOL_SIZE, domain.capacity or CANDIDATE_POOL_SIZE), rng)
    if domain.explicit_points is not None:
        return pool
    first_rows = np.unique(label_unique_rows(pool), return_index=True)[1]
    return pool[np.sort(first_rows)] if 2 * len(first_rows) < len(pool) else pool


def _iter_next_batch(domain: Domain, frame: ProductBasis, points: Array, seed: int) -> Iterator[Array]:
    rng = make_generator(seed, 0, StreamPurpose.BUDGET, len(points))
    if not len(points):
        return iter(sample_candidate_pool(domain, rng)[:1])
    posterior = build_default_posterior(frame, points[:_MAX_OPTIMIZED_POINTS])
    if len(points) < _MAX_OPTIMIZED_POINTS:
        selected = select_informative_points(
            posterior, frame, lambda: sample_candidate_pool(domain, rng), points[:0], rng
        )
        return islice(selected, _BATCH_SIZE)
    pool = sample_candidate_pool(domain, rng)
    variances = posterior.predict_variance(frame.map_points(pool))
    return iter(pool[sample_by_variance(variances, CANDIDATE_POOL_SIZE // 6, rng)])


def extend_to_budget(
    budget: int,
    points: Array,
    domain: Domain,
    parameters: Parameters,
    frame: ProductBasis,
    fallback_points: Array,
    seed: int,
) -> Array:
    """Return `points` followed by new ones, as (budget, d).

    `fallback_points` must have enough distinct points for a finite domain that is nearly exhausted.
    """
    while len(points) < budget:
        new_point = select_unseen_category_point(parameters, frame, points, fallback_points)
        if new_point is None:
            break
        points = np.vstack([points, new_point])
    while len(points) < budget:
        unique_points = {point.tobytes(): point for point in points}
        unique_points |= {point.tobytes(): point for point in _iter_next_batch(domain, frame, points, seed)}
        if len(unique_points) == len(points):
            unique_points |= {point.tobytes(): point for point in fallback_points}
        points = np.array(list(unique_points.values()))[:budget]
    return points
