"""Categories without a run. Categories are unordered, so no other run predicts their values."""

import numpy as np

from wlsrun.core import Array, Mask, ProductBasis
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import format_abridged_list
from wlsrun.methods.errors.spacing import compute_pairwise_distances
from wlsrun.problem import Parameters

_MAX_CANDIDATES = 200


def mask_unseen_categories(parameters: Parameters, run_points: Array, points: Array) -> Mask:
    """Return an (N, d) mask, True where `points` has a category that `run_points` lacks."""
    is_unseen = np.zeros(points.shape, dtype=bool)
    for j in parameters.categorical_axes:
        is_unseen[:, j] = ~np.isin(points[:, j], run_points[:, j])
    return is_unseen


def format_categories(parameters: Parameters, points: Array, mask: Mask) -> str:
    """List the categories of `points` under the (N, d) `mask`, as in 'alloy = D, E or coat = none'."""
    parts = []
    for parameter, column, is_selected in zip(parameters.varying, points.T, mask.T, strict=True):
        if is_selected.any():
            labels = parameter.decode(np.unique(column[is_selected]))
            parts.append(f"{parameter.name} = {format_abridged_list(labels, len(parameter.categories))}")
    return " or ".join(parts)


def describe_unseen_categories(parameters: Parameters, run_points: Array, nodes: Array) -> str:
    """Return advice on the categories of `nodes` that `run_points` lacks, or "" if there are none."""
    categories = format_categories(parameters, nodes, mask_unseen_categories(parameters, run_points, nodes))
    return make_diagnostic("estimate_unseen_categories", categories=categories) if categories else ""


def select_unseen_category_point(
    parameters: Parameters, frame: ProductBasis, run_points: Array, pool: Array
) -> Array | None:
    """Return a point of `pool` with the most unseen categories, or None if it has none.

    Among such points, the one farthest from `run_points` in the other coordinates is selected.
    """
    counts = mask_unseen_categories(parameters, run_points, pool).sum(axis=1)
    if not counts.any():
        return None
    candidates = pool[counts == counts.max()][:_MAX_CANDIDATES]
    if not len(run_points):
        return candidates[0]
    candidate_x = np.delete(frame.map_points(candidates).T, parameters.categorical_axes, axis=1)
    run_x = np.delete(frame.map_points(run_points).T, parameters.categorical_axes, axis=1)
    return candidates[compute_pairwise_distances(candidate_x, run_x).min(axis=1).argmax()]
