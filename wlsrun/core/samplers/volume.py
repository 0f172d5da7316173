"""Volume sampling by repeated projection DPP (Nouy and Michel, arXiv 2312.14057), without holding Q."""

import numpy as np

from wlsrun.core.arrays import Array, Integers, compute_row_norms2
from wlsrun.core.sample import Sample, make_christoffel_sample
from wlsrun.core.samplers.leverage import LeverageSampler, make_leverage_sampler
from wlsrun.core.space import Space
from wlsrun.errors import WlsrunError

_BATCH_SIZE = 32  # points to accept between two updates of the complement
_MAX_EMPTY_BATCHES = 200


def _compute_complement(rows: Array) -> Array:
    """Return orthonormal columns that span the orthogonal complement of `rows`."""
    return np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :]


def draw_layer(sampler: LeverageSampler, n: int, count: int, rng: np.random.Generator) -> Integers:
    """Return `count` ≤ `n` indices, each drawn by its squared distance from the span of those before.

    A leverage draw is accepted with the probability distance²/ℓ.
    """
    complement, chosen, empty_batches = np.eye(n), list[int](), 0
    while len(chosen) < count:
        size = min(_BATCH_SIZE, count - len(chosen))
        batch = sampler.draw(int(size * n / complement.shape[1]) + 4)
        remainders = batch.rows @ complement
        thresholds, distances2 = rng.random(len(remainders)) * batch.leverages, compute_row_norms2(remainders)
        directions, position = np.empty((0, complement.shape[1])), 0
        while len(directions) < size and (passes := distances2[position:] > thresholds[position:]).any():
            position += int(passes.argmax())
            direction = remainders[position] - (directions @ remainders[position]) @ directions
            directions = np.vstack([directions, direction / np.linalg.norm(direction)])
            chosen.append(int(batch.indices[position]))
            position += 1
            distances2[position:] -= (remainders[position:] @ directions[-1]) ** 2
        empty_batches = 0 if len(directions) else empty_batches + 1
        if empty_batches > _MAX_EMPTY_BATCHES:
            raise WlsrunError("volume sampling stalled on an ill-conditioned basis. Lower the order.")
        if len(directions):
            complement = complement @ _compute_complement(directions)
    return np.array(chosen, dtype=np.int64)


def draw_volume(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """Return independent layers of n points. The last may be shorter: each point is still σ̃ₙ-distributed."""
    sampler, n = make_leverage_sampler(space, rng), space.n
    layers = [draw_layer(sampler, n, min(n, m - start), rng) for start in range(0, m, n)]
    return make_christoffel_sample(sampler.space, np.concatenate(layers))
