"""The paper's sampler, and its variant without replacement."""

from dataclasses import replace

import numpy as np

from wlsrun.core.arrays import Array, Integers, take_rows
from wlsrun.core.exact_space import ExactSpace
from wlsrun.core.sample import (
    MAX_SAMPLE_ENTRIES,
    Sample,
    compute_christoffel_weights,
    make_christoffel_sample,
    make_sample,
)
from wlsrun.core.samplers.leverage import DrawBatch, make_leverage_sampler
from wlsrun.core.space import Space

_MAX_ROUNDS = 50


def draw_christoffel(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """Step 6: return `m` independent draws from σ̃ₙ, with the weights n/k̃."""
    return _draw_from_table(space, m, rng) if space.cached_q.is_table else _draw_in_batches(space, m, rng)


def _draw_from_table(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """All leverages are known and repeats are common, so rows are fetched only for the distinct draws."""
    assert space.leverages is not None
    cumulative = space.cumulative_bounds
    indices = cumulative.searchsorted(np.sort(rng.random(m)) * cumulative[-1], side="right")
    leverages = np.asarray(space.leverages.bounds[indices], dtype=float)
    return make_sample(space, indices, compute_christoffel_weights(space, leverages))


def _draw_in_batches(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """Each draw needs its row of Q, which the sample then keeps if there is room."""
    sampler, drawn_count = make_leverage_sampler(space, rng), 0
    keeps_rows, batches = m * space.n <= MAX_SAMPLE_ENTRIES, list[DrawBatch]()
    while drawn_count < m:
        batch = sampler.draw(m - drawn_count)
        drawn_count += len(batch.indices)
        batches.append(batch if keeps_rows else replace(batch, proposed_rows=np.empty(0)))

    def get_known_rows(positions: Integers) -> Array:
        rows, start = np.empty((space.n, len(positions))), 0
        for batch in batches:
            low, high = positions.searchsorted([start, start + len(batch.indices)])
            rows[:, low:high] = take_rows(batch.proposed_rows, batch.accepted[positions[low:high] - start]).T
            start += len(batch.indices)
        return rows.T

    indices = np.concatenate([batch.indices for batch in batches])
    weights = compute_christoffel_weights(space, np.concatenate([batch.leverages for batch in batches]))
    return make_sample(sampler.space, indices, weights, get_known_rows if keeps_rows else None)


def _draw_distinct_induced(space: ExactSpace, m: int, rng: np.random.Generator) -> Sample:
    """Draws repeat only if every parameter is discrete."""
    points: dict[bytes, Array] = {}
    for _ in range(_MAX_ROUNDS):
        points |= {point.tobytes(): point for point in space.draw(m, rng)}
        if len(points) >= m:
            break
    return make_christoffel_sample(*space.append_points(np.array(list(points.values())[:m])))


def draw_distinct(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """Return up to `m` draws from σ̃ₙ without replacement, with the same weights."""
    if isinstance(space, ExactSpace):
        return _draw_distinct_induced(space, m, rng)
    if m <= space.m_tilde / 8 and not space.cached_q.is_table:
        sampler, indices = make_leverage_sampler(space, rng), dict[int, None]()
        for _ in range(_MAX_ROUNDS + m // 500):  # a few heavy points can starve this loop
            indices.update(dict.fromkeys(sampler.draw(max(m - len(indices), 32)).indices.tolist()))
            if len(indices) >= m:
                return make_christoffel_sample(space, np.array(list(indices)[:m]))
    space = space.with_exact_leverages()
    masses = space.quadrature.apply_weights(space.get_exact_leverages())
    count = min(m, int(np.count_nonzero(masses)))
    return make_christoffel_sample(
        space, rng.choice(len(masses), count, replace=False, p=masses / masses.sum())
    )
