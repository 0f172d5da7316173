"""Nested sampling (Migliorati, arXiv 1807.00402): equally many draws from each column's density Qᵢⱼ²."""

from collections.abc import Iterator, Sequence

import numpy as np

from wlsrun.core.arrays import Array, Integers, make_blocks
from wlsrun.core.sample import Sample, make_christoffel_sample, make_sample
from wlsrun.core.samplers.leverage import draw_with_fallback, make_leverage_sampler
from wlsrun.core.space import Space


def count_draws_per_column(sizes: Sequence[int], budgets: Sequence[int]) -> list[int]:
    """Return ⌈m/n⌉ for each of the nested spaces, never falling, so that every earlier point is kept."""
    return np.maximum.accumulate([-(-m // n) for n, m in zip(sizes, budgets, strict=True)]).tolist()


def round_nested_budgets(sizes: Sequence[int], budgets: Sequence[int]) -> list[int]:
    """Return the m that each of the nested spaces gets."""
    return [n * count for n, count in zip(sizes, count_draws_per_column(sizes, budgets), strict=True)]


def draw_columns(space: Space, counts: Integers, rng: np.random.Generator) -> tuple[Space, list[Integers]]:
    """Return the space that has the draws, and the indices of `counts[j]` draws from column j's density.

    A leverage draw that is assigned to column j with probability Qᵢⱼ²/ℓᵢ is such a draw.
    """
    sampler, drawn_counts = make_leverage_sampler(space, rng), np.zeros(space.n, dtype=np.int64)
    indices, columns = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    while (shortfall := int((counts - drawn_counts).max())) > 0:
        batch = sampler.draw(shortfall * space.n)
        cumulative = np.cumsum(batch.rows**2, axis=1)
        totals = cumulative[:, -1:]
        thresholds = rng.random((len(cumulative), 1)) * totals
        columns.append((cumulative < thresholds).sum(axis=1))
        indices.append(batch.indices)
        drawn_counts += np.bincount(columns[-1], minlength=space.n)
    by_column = np.concatenate(indices)[np.argsort(np.concatenate(columns), kind="stable")]
    starts = drawn_counts.cumsum() - drawn_counts
    return sampler.space, [
        by_column[start : start + size] for start, size in zip(starts, counts, strict=True)
    ]


def _draw_columns_safely(
    space: Space, counts: Integers, rng: np.random.Generator
) -> tuple[Space, list[Integers]]:
    """As `draw_columns`. Any exact leverages serve only the draws, so that the weights keep γ = n."""
    drawn_from, columns = draw_with_fallback(space, lambda usable: draw_columns(usable, counts, rng))
    has_new_points = len(drawn_from.quadrature) > len(space.quadrature)
    return drawn_from if has_new_points else space, columns


def iter_nested_samples(
    space: Space, sizes: Sequence[int], budgets: Sequence[int], rng: np.random.Generator
) -> Iterator[Sample]:
    """Yield a sample for the leading subspace of each of `sizes`. Each contains the one before."""
    counts = count_draws_per_column(sizes, budgets)
    space, columns = _draw_columns_safely(space, np.full(space.n, counts[-1]), rng)
    table = np.array(columns)
    for n, count in zip(sizes, counts, strict=True):
        yield make_christoffel_sample(
            space if n == space.n else space.take_leading(n), table[:n, :count].ravel()
        )


def draw_nested(space: Space, m: int, rng: np.random.Generator) -> Sample:
    """Return ⌈m/n⌉ draws from each column's density."""
    return next(iter_nested_samples(space, [space.n], [m], rng))


def _draw_fractions(space: Space, fractions: Array, m: int, rng: np.random.Generator) -> Integers:
    """Of `m` leverage draws, keep `fractions[j]` of column j's. A damped column may be too small for any."""
    sampler, kept = make_leverage_sampler(space, rng), []
    while m > 0:
        batch = sampler.draw(m)
        is_kept = rng.random(len(batch.indices)) * batch.leverages < batch.rows**2 @ fractions
        kept.append(batch.indices[is_kept])
        m -= len(batch.indices)
    return np.concatenate(kept)


def extend_sample(
    space: Space, indices: Integers, column_counts: Array | Integers, m: int, rng: np.random.Generator
) -> tuple[Sample, Array]:
    """Add draws until each column has had m/n, given that column j has had `column_counts[j]` of `indices`.

    Returns the sample, with the earlier points first, and the new count for each column.
    """
    old_counts = np.pad(column_counts, (0, space.n - len(column_counts)))
    if space.damping is None:
        shortfall = np.maximum(-(-m // space.n) - old_counts, 0)
        counts = np.ceil(shortfall - 1e-9).astype(np.int64)
        space, columns = _draw_columns_safely(space, counts, rng)
        totals = old_counts + counts
    else:
        expected_counts = np.maximum(m / space.n_eff - old_counts, 0)
        columns = [_draw_fractions(space, expected_counts * space.n_eff / m, m, rng)]
        totals = old_counts + expected_counts
    indices = np.concatenate([indices, *columns])
    density = np.concatenate(
        [space.get_rows(indices[block]) ** 2 @ totals for block in make_blocks(len(indices))]
    )
    return make_sample(space, indices, 1 / density), totals
