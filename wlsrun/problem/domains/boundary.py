"""Whether points that a user computed lie in a domain, when rounding may have put them just outside."""

from collections.abc import Iterator

import numpy as np

from wlsrun.core import Array, Mask
from wlsrun.problem.domains.base import Domain

_ROUNDING_RTOL = 1e-13  # relative to the largest magnitude of a coordinate
_DIRECTION_COUNT = 32


def is_in_support(domain: Domain, points: Array) -> Mask:
    """Return `domain.contains(points)`, but allow non-finite `points` and include unbounded tails."""
    inside = np.asarray(np.isfinite(points).all(axis=1))
    if inside.any():
        with np.errstate(all="ignore"):
            inside[inside] = domain.with_tails().contains(points[inside])
    return inside


def snap_into_domain(domain: Domain, points: Array, inner_points: Array) -> tuple[Array, Mask]:
    """Return `points` with those moved inside that only rounding excludes, and a mask of those inside.

    They are moved because a function may be undefined outside. `inner_points` are random points of `domain`.
    """
    points, inside = points.copy(), is_in_support(domain, points)
    outside_rows = np.flatnonzero(~inside & np.isfinite(points).all(axis=1))
    if not len(outside_rows):
        return points, inside
    for perturbed in _iter_perturbations(domain, points[outside_rows], inner_points):
        has_entered = ~inside[outside_rows] & is_in_support(domain, perturbed)
        entered_rows = outside_rows[has_entered]
        points[entered_rows] = perturbed[has_entered]
        inside[entered_rows] = True
        if inside[outside_rows].all():
            break
    return points, inside


def _iter_perturbations(domain: Domain, points: Array, inner_points: Array) -> Iterator[Array]:
    """Yield `points` moved by a rounding error: onto the box and levels, along each axis, and inwards."""
    tolerance = _ROUNDING_RTOL * np.abs(domain.box).max(axis=1)
    columns = zip(points.T, inner_points.T, domain.box, tolerance, strict=True)
    snapped = np.column_stack(
        [
            _snap_to_values(x, np.union1d(levels, ends), axis_tolerance)
            for x, levels, ends, axis_tolerance in columns
        ]
    )
    yield snapped
    for step in np.diag(tolerance):
        yield from (snapped + step, snapped - step)
    for target in inner_points[:_DIRECTION_COUNT]:
        steps = np.maximum((np.abs(target - snapped) / tolerance).max(axis=1, keepdims=True), 1.0)
        yield snapped + (target - snapped) / steps


def _snap_to_values(column: Array, values: Array, tolerance: float) -> Array:
    """Return `column`, with each entry replaced by the nearest of the sorted `values` within `tolerance`."""
    nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, column)]
    return np.where(np.abs(column - nearest) <= tolerance, nearest, column)
