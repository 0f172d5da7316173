"""Cross-validation folds whose runs are as hard to predict as the domain is, if such folds exist.

Leaving one run out measures the error at points like the runs. On a grid, a star or a path, and beside a
near repeat, such points are far easier than the rest of the domain. The folds depend only on the points.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
lazy from scipy.sparse import csgraph, csr_array
lazy from scipy.spatial import KDTree

from wlsrun.core import Array, Integers, Mask, ProductBasis, build_index_set, select_evenly
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import format_abridged_list
from wlsrun.methods.errors.spacing import KrigingSpacing, compute_pairwise_distances, get_default_length_scale
from wlsrun.problem import Parameter

# Takes the runs' indices among a table's distinct points, and the number of those. Returns holdout masks.
FoldSplitter = Callable[[Integers, int], list[Mask]]

_FOLD_COUNT = 6
_TARGET_TEST_RUNS = 40
_MAX_RUNS_FOR_FOLDS = 2000  # with more, the leave-one-out error needs no correction
_PROBE_COUNT = 300  # nodes, and runs, at which the spacing is measured
_MIN_CLUSTERS = 8
_MIN_LEVELS = 5
_MAX_LEVEL_FOLDS = 8
_MAX_TERMS, _SINGULAR_VALUE_RTOL = 250, 5e-4
_MIN_LEVEL_GAP = 0.02  # between two levels, relative to the range
_MAX_TOTAL_LEVEL_WIDTH = 0.15  # of all levels together, relative to the range


@dataclass(frozen=True, eq=False)
class FoldPlan:
    """The folds of a design. Each mask selects the runs that one fit omits. Keys are parameter indices."""

    scattered_masks: Sequence[Mask] = ()  # single runs, or whole clusters
    is_clustered: bool = False  # then a single run is too easy, and only these folds count
    level_masks: dict[int, list[Mask]] = field(default_factory=dict)  # inner levels, one at a time
    mirrored_masks: dict[int, Mask] = field(default_factory=dict)  # an inner level and its mirror image
    level_counts: dict[int, int] = field(default_factory=dict)
    unevaluated_fraction: float = 1.0  # of a finite domain
    advice: str = ""  # if no fold represents the domain: why, and which runs to add
    prior_error: float = 0.0  # with `advice`: the kriging error of a smooth function of unit variance


def _split_groups(labels: Integers, fold_count: int) -> list[Mask]:
    """Return up to `fold_count` random folds, each of which keeps runs with equal `labels` together."""
    fold_indices = (np.random.default_rng(0).permutation(labels.max() + 1) % _FOLD_COUNT)[labels]
    return [fold_indices == k for k in range(min(fold_count, int(labels.max()) + 1))]


def make_random_folds(indices: Integers, _count: int) -> list[Mask]:
    """Return folds of a sixth of the runs each, enough to hold out about `_TARGET_TEST_RUNS` runs."""
    m = len(indices)
    if m > _MAX_RUNS_FOR_FOLDS:
        return []
    fold_count = min(_FOLD_COUNT, math.ceil(_TARGET_TEST_RUNS * _FOLD_COUNT / m))
    return _split_groups(np.arange(m), fold_count)


def compute_equivalent_box(frame: ProductBasis, nodes: Array) -> tuple[Array, Array]:
    """Return the mapped centre and widths, each (d,), of a uniform box with the variances of `nodes`."""
    x = frame.map_points(nodes).T
    widths = np.sqrt(12) * x.std(axis=0)
    return x.mean(axis=0), np.maximum(widths, 1e-3)


def _detect_levels(column: Array) -> Integers | None:
    """Return each run's level index, ascending, or None if `column` does not form narrow levels."""
    order, width = np.argsort(column), max(np.ptp(column), 1e-300)
    ordered = column[order]
    is_first = np.append(True, np.diff(ordered) > _MIN_LEVEL_GAP * width)
    is_last = np.append(is_first[1:], True)
    starts, stops = ordered[is_first], ordered[is_last]
    levels = np.empty(len(column), dtype=np.int64)
    levels[order] = np.cumsum(is_first) - 1
    return levels if (stops - starts).sum() <= _MAX_TOTAL_LEVEL_WIDTH * width else None


def _label_clusters(runs: Array, radius: float) -> Integers:
    """Return a label for each connected component of `runs`, linking nearest neighbours within `radius`."""
    distances, neighbors = KDTree(runs).query(runs, k=min(8, len(runs)), distance_upper_bound=radius)
    rows, columns = np.nonzero(np.isfinite(distances))
    graph = csr_array((np.ones(len(rows)), (rows, neighbors[rows, columns])), shape=(len(runs), len(runs)))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def _is_representative(holdout_variances: Array, domain_variances: Array, count: int) -> bool:
    """Return whether the held-out runs' kriging variances reach the domain's, up to sampling error."""
    is_typical = np.quantile(domain_variances, 0.8) < 3 * np.quantile(holdout_variances, 0.8) * (
        1 + 20 / count
    )
    return bool(
        is_typical
        and (domain_variances > 4 * holdout_variances.max()).mean() < 0.02 + 3 / min(count, _PROBE_COUNT)
    )


def _is_star_design(runs: Array) -> bool:
    """Return whether nearly all `runs` differ from a central point in at most one parameter."""
    offsets, gaps = runs - np.median(runs, axis=0), _MIN_LEVEL_GAP * np.ptp(runs, axis=0)
    changed_counts = (np.abs(offsets) > gaps).sum(axis=1)
    return runs.shape[1] > 1 and int((changed_counts > 1).sum()) <= 0.05 * len(runs)


def _are_on_algebraic_surface(frame: ProductBasis, nodes: Array, points: Array) -> bool:
    """Return whether a polynomial of low degree vanishes at all `points`, but not on the domain.

    The degree is low enough to rule out coincidence. The runs cannot detect any multiple of the polynomial.
    """
    (m, dim), degree = points.shape, _MIN_LEVELS - 1
    while math.comb(dim + degree, dim) > min(m / 1.5, _MAX_TERMS):
        degree -= 1
    n = math.comb(dim + degree, dim)
    basis = frame.with_indices(build_index_set("TD", dim, degree).indices)
    _, singular_values, directions = np.linalg.svd(basis(nodes[:1000], n), full_matrices=False)
    is_kept, divisors = singular_values > 1e-6 * singular_values[0], np.maximum(singular_values, 1e-300)
    orthonormal = (directions.T / divisors)[:, is_kept]
    run_singular_values = np.linalg.svd(
        basis(points[select_evenly(m, 5000)], n) @ orthonormal, compute_uv=False
    )
    return bool(run_singular_values[-1] < _SINGULAR_VALUE_RTOL * np.median(run_singular_values))


def _find_sparse_levels(
    runs: Array, nodes: Array, parameters: Sequence[Parameter], max_levels: float
) -> dict[int, Integers]:
    """Return the runs' levels for parameters with at most `max_levels` there and more in the domain."""
    sparse_levels = {}
    for j, parameter in enumerate(parameters):
        column = nodes[:, j]
        varies = np.ptp(column) > 1e-9 * np.abs(column).max()
        labels = _detect_levels(runs[:, j]) if varies else None
        if labels is None or parameter.categories:  # nothing lies between categories
            continue
        level_count = labels.max() + 1
        if level_count <= max_levels and level_count < (parameter.level_count or math.inf):
            sparse_levels[j] = labels
    if len(sparse_levels) == len(parameters):
        return sparse_levels
    # Beside a continuous parameter, one with two levels may be binary.
    return {
        j: labels
        for j, labels in sparse_levels.items()
        if labels.max() != 1 or len(np.unique(nodes[:, j])) > 2
    }


def _make_level_folds(sparse_levels: dict[int, Integers]) -> dict[int, list[Mask]]:
    """Return folds of one inner level each, by parameter. Outer levels stay, since they bound the domain."""
    counts = {j: int(labels.max()) + 1 for j, labels in sparse_levels.items()}
    axes = sorted((j for j in counts if counts[j] > 2), key=lambda j: counts[j])[:_MAX_LEVEL_FOLDS]
    folds_per_axis = min(3, _MAX_LEVEL_FOLDS // max(len(axes), 1))

    def select_inner_levels(count: int) -> Integers:
        positions = np.linspace(1, count - 2, 2 * folds_per_axis + 1)[1::2]
        return np.unique(positions.round().astype(np.int64))

    return {j: [sparse_levels[j] == level for level in select_inner_levels(counts[j])] for j in axes}


def _make_level_advice(sparse_levels: dict[int, Integers], parameters: Sequence[Parameter]) -> str:
    """Return advice on the parameters with fewer than `_MIN_LEVELS` levels, or "" if there are none."""
    counts = {parameters[j].name: int(labels.max()) + 1 for j, labels in sparse_levels.items()}
    low_counts = {name: count for name, count in counts.items() if count < _MIN_LEVELS}
    if not low_counts:
        return ""
    return make_diagnostic(
        "estimate_few_levels", level_count=max(low_counts.values()), names=format_abridged_list(low_counts, 6)
    )


def choose_folds(
    frame: ProductBasis,
    nodes: Array,
    points: Array,
    parameters: Sequence[Parameter],
    default_masks: Sequence[Mask],
) -> FoldPlan:
    """Return the folds for the (m, d) `points`. `default_masks` are used if single runs are hard enough."""
    m, dim = points.shape
    centre, widths = compute_equivalent_box(frame, nodes)
    length = get_default_length_scale(m, dim)
    runs = (frame.map_points(points).T - centre) / widths / length
    probes = (frame.map_points(nodes[:_PROBE_COUNT]).T - centre) / widths / length
    spacing, rows = KrigingSpacing(runs), select_evenly(m, _PROBE_COUNT)

    def compute_holdout_variances(labels: Integers) -> Array:
        """Return the kriging variance at some runs, each without all runs that have its label."""
        return spacing.compute_masked_variance(runs[rows], labels[rows, None] == labels)

    # A node may coincide with a run.
    domain_variances = spacing.compute_masked_variance(probes, spacing.find_coincident(probes))
    loo_variances = compute_holdout_variances(np.arange(m))
    distances = spacing.compute_nearest_distances(probes)
    radius = max(0.3 * np.median(distances), 0.03 * np.sqrt(dim) * m ** (-1 / dim) / length)
    clusters = _label_clusters(runs, radius) if m <= 20_000 else np.arange(m)
    cluster_count = int(clusters.max()) + 1
    has_enough_clusters = cluster_count >= _MIN_CLUSTERS
    cluster_variances = compute_holdout_variances(clusters)
    has_small_clusters = np.bincount(clusters).max() <= m / 8 + 2
    has_near_repeats = has_small_clusters and np.median(cluster_variances / loo_variances) > 10
    is_loo_optimistic = has_near_repeats or not _is_representative(loo_variances, domain_variances, m)

    max_levels = (cluster_count if has_enough_clusters else m) / 3
    sparse_levels = _find_sparse_levels(runs, nodes, parameters, max_levels)

    def has_representative_folds() -> bool:
        options = [compute_holdout_variances(labels) for labels in sparse_levels.values()]
        if has_enough_clusters:
            options.append(cluster_variances)
        return any(_is_representative(variances, domain_variances, cluster_count) for variances in options)

    def make_advice() -> str:
        if _is_star_design(runs) and not any(parameter.level_count for parameter in parameters):
            return make_diagnostic("estimate_star_design")
        if level_advice := _make_level_advice(sparse_levels, parameters):
            return level_advice
        if not has_enough_clusters and (m < 2 * _MIN_CLUSTERS or len(sparse_levels) == dim):
            return make_diagnostic("estimate_few_clusters", cluster_count=cluster_count)
        if is_loo_optimistic and not (
            has_representative_folds() and _is_covered_by_levels(runs, probes, sparse_levels)
        ):
            return make_diagnostic("estimate_domain_not_covered")
        if _are_on_algebraic_surface(frame, nodes, points):
            return make_diagnostic("estimate_runs_on_surface")
        return ""

    is_finite = all(parameter.level_count for parameter in parameters)
    unevaluated_fraction = float((distances > 1e-6).mean()) if is_finite else 1.0
    advice = make_advice() if unevaluated_fraction else ""

    level_masks = _make_level_folds(sparse_levels)
    level_counts = {j: int(sparse_levels[j].max()) + 1 for j in level_masks}
    mirrored_masks = {
        j: np.isin(sparse_levels[j], [count // 2 - 1, count - count // 2])
        for j, count in level_counts.items()
        if count >= _MIN_LEVELS
    }
    is_clustered = bool(is_loo_optimistic and (has_near_repeats or not level_masks))
    scattered_masks = default_masks[:2] if level_masks else default_masks
    if is_clustered:
        labels = clusters if has_enough_clusters else _label_voronoi_cells(runs)
        scattered_masks = _split_groups(labels, _FOLD_COUNT)
    return FoldPlan(
        scattered_masks=scattered_masks,
        is_clustered=is_clustered,
        level_masks=level_masks,
        mirrored_masks=mirrored_masks,
        level_counts=level_counts,
        unevaluated_fraction=unevaluated_fraction,
        advice=advice,
        prior_error=float(np.sqrt(domain_variances.mean())) if advice else 0.0,
    )


def _is_covered_by_levels(runs: Array, probes: Array, sparse_levels: dict[int, Integers]) -> bool:
    """Return whether the domain extends at most about one step beyond the outer levels."""
    is_outside = np.zeros(len(probes), dtype=bool)
    for j, labels in sparse_levels.items():
        step = np.ptp(runs[:, j]) / max(int(labels.max()), 1)
        is_outside |= (probes[:, j] < runs[:, j].min() - step) | (probes[:, j] > runs[:, j].max() + step)
    return bool(is_outside.mean() < 0.02)


def _label_voronoi_cells(runs: Array) -> Integers:
    """Label each of `runs` by the nearest of a few centres, which farthest-point sampling selects."""
    distances = compute_pairwise_distances(runs[:1], runs)
    while len(distances) < min(_FOLD_COUNT, len(runs)):
        distances = np.vstack(
            [distances, compute_pairwise_distances(runs[[distances.min(axis=0).argmax()]], runs)]
        )
    return np.unique(distances.argmin(axis=0), return_inverse=True)[1]
