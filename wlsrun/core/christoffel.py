"""The inverse Christoffel function k̃ = Σ L̃ⱼ² of the leading subspaces of a space."""

from collections.abc import Sequence

import numpy as np

from wlsrun.core.arrays import Array, compute_leading_norms2, make_blocks
from wlsrun.core.exact_space import ExactSpace
from wlsrun.core.space import Space

_PROBE_COUNT = 32


def compute_christoffel(space: Space, points: Array, sizes: Sequence[int]) -> Array:
    """Return k̃ of the first `sizes[i]` functions in row i, with a column for each of the (N, d) `points`."""
    parts = [
        compute_leading_norms2(space.evaluate_rows(points[block]), sizes)
        for block in make_blocks(len(points))
    ]
    return space.total_weight * np.hstack([np.empty((len(sizes), 0)), *parts])


def find_max_christoffel(space: Space, sizes: Sequence[int]) -> Array:
    """Return the greatest k̃ for each of the increasing `sizes`, on the quadrature or else on the domain.

    Only points whose bound exceeds the greatest leverage found so far need their rows.
    """
    if isinstance(space, ExactSpace):
        return np.array([space.laws.find_max_christoffel(n) for n in sizes])
    bounds = space.leverages.bounds if space.leverages else np.ones(len(space.quadrature))
    if space.leverages and space.leverages.are_exact and sizes[0] == space.n:
        return np.full(len(sizes), space.total_weight * float(bounds.max()))
    step = -(-len(bounds) // _PROBE_COUNT)
    probes = [start + int(bounds[start : start + step].argmax()) for start in range(0, len(bounds), step)]
    maxima = compute_leading_norms2(space.get_rows(np.array(probes)), sizes).max(axis=1)
    undecided = np.flatnonzero(bounds > maxima[0])
    for block in make_blocks(len(undecided)):
        candidates = undecided[block]
        may_exceed = bounds[candidates] > maxima[0]
        if may_exceed.any():
            rows = space.get_rows(candidates[may_exceed])
            maxima = np.maximum(maxima, compute_leading_norms2(rows, sizes).max(axis=1))
    return space.total_weight * maxima
