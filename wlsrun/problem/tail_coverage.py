"""The degree stretch with which weighted points cover the tails of a space.

A density that grows in the tails moves the mass of the orthonormal polynomials outwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from wlsrun.core import (
    BLOCK_ROWS,
    Array,
    Integers,
    Quadrature,
    Space,
    compute_row_norms2,
    find_dependent_column,
    join_quadratures,
)
from wlsrun.problem.domains.base import Region
from wlsrun.problem.induced import MIN_DEGREE_STRETCH, InducedProposal

_PROBE_POINTS, _MAX_CHUNKS = 16_000, 25
DEGREE_STRETCHES = (MIN_DEGREE_STRETCH, 4, 8, 16, 32)
_DENSITY_GROWTH_THRESHOLD = 10  # times the density's greatest value among many plain points
_MAX_TESTED_TERMS = 300


@dataclass(frozen=True, eq=False)
class TailProbe:
    """Some basis functions of a space, evaluated at weighted points."""

    term_positions: Integers  # their indices in the space, increasing
    points: Array
    masses: Array  # they add up to 1
    orthonormal_rows: Array  # weighted, with orthonormal columns


def _iter_probe_chunks(induced: InducedProposal, within_box: bool) -> Iterator[Quadrature]:
    """Yield chunks of `induced` until they have `_PROBE_POINTS` points, or `_MAX_CHUNKS` are drawn."""
    rng = np.random.default_rng(0)
    point_count = 0
    for _ in range(_MAX_CHUNKS):
        chunk = induced.propose(rng, BLOCK_ROWS, within_box)
        yield chunk
        point_count += len(chunk)
        if point_count >= _PROBE_POINTS:
            return


def build_tail_probe(
    region: Region,
    indices: Integers,
    log_axes: tuple[int, ...],
    max_terms: int,
    stretch: int,
    within_box: bool,
) -> TailProbe | None:
    """Return a probe of the `max_terms` of `indices` that involve the fewest parameters.

    Return None if too few points fall inside `region`.
    """
    order = np.argsort(np.count_nonzero(indices, axis=1), kind="stable")[:max_terms]
    terms = np.sort(order)
    induced = InducedProposal.from_region(region, indices[terms], log_axes, stretch)
    terms = terms[(indices[terms] <= induced.max_degrees).all(axis=1)]
    induced = replace(induced, indices=indices[terms])
    quadrature = join_quadratures(list(_iter_probe_chunks(induced, within_box)))
    if len(quadrature) < 10 * len(terms):
        return None
    assert quadrature.weights is not None
    points, roots = quadrature.points, np.sqrt(quadrature.weights)
    roots /= scipy.linalg.norm(roots)
    rows = induced.basis(points, len(terms)) * roots[:, None]
    q, r = scipy.linalg.qr(rows, mode="economic", overwrite_a=True, check_finite=False)
    independent = slice(find_dependent_column(Space(induced.basis, quadrature, r)))
    return TailProbe(terms[independent], points, roots**2, q[:, independent])


def has_growing_density(region: Region) -> bool:
    """Return whether the density of `region` grows in the tails. It is evaluated only inside the box."""
    if region.is_bounded or region.is_product:
        return False
    probabilities = np.random.default_rng(0).choice([0.0, 1e-6, 0.5, 0.5, 1 - 1e-6, 1.0], (region.dim, 2000))
    points = np.array([region.compute_axis_quantiles(j, row) for j, row in enumerate(probabilities)]).T
    return bool(region.evaluate_relative_density(points).max() > _DENSITY_GROWTH_THRESHOLD)


def _is_covered(region: Region, probe: TailProbe) -> bool:
    """Return whether the outermost points of `probe` have little leverage, and no point has nearly 1."""
    leverages = compute_row_norms2(probe.orthonormal_rows)
    proposal_densities = region.evaluate_relative_density(probe.points) / probe.masses
    is_outermost = proposal_densities >= np.quantile(proposal_densities, 0.998)
    return bool(leverages[is_outermost].sum() < 0.01 and leverages.max() < 0.9)


def find_required_stretch(region: Region, indices: Integers, log_axes: tuple[int, ...]) -> int | None:
    """Return the least of DEGREE_STRETCHES that covers the space of `indices` on `region`, or None."""
    if not has_growing_density(region):
        return DEGREE_STRETCHES[0]
    for stretch in DEGREE_STRETCHES:
        probe = build_tail_probe(region, indices, log_axes, _MAX_TESTED_TERMS, stretch, within_box=False)
        if probe and _is_covered(region, probe):
            return stretch
    return None
