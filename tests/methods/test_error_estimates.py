"""Error estimates against the true error, on grids, stars, clusters and other common designs."""

import itertools
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest

import wlsrun
from tests.support import get_rounding_tolerance, make_rng
from tests.support.diagnostics import find_diagnostics
from wlsrun.core.bases import ProductBasis
from wlsrun.methods.errors.estimate import CrossValidationResults, FoldResult, estimate_fit_error
from wlsrun.methods.errors.folds import FoldPlan, choose_folds
from wlsrun.methods.errors.spacing import KrigingSpacing
from wlsrun.methods.fit_types import MethodFit, Observations, Standardizer
from wlsrun.problem.parameters import Parameter


def make_grid(*counts):
    return np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in counts))))


def make_star(dim, count):
    steps = np.linspace(0, 1, count)
    return np.unique([np.where(np.arange(dim) == j, s, 0.5) for j in range(dim) for s in steps], axis=0)


def fit_on_unit_box(points, values, **options):
    with warnings.catch_warnings(action="ignore"):
        return wlsrun.fit_data(
            points, values, {"type": "box", "dim": points.shape[1], "box": [0, 1]}, **options
        )


def compute_true_error(model, function):
    points = model.sample(5000, seed=1)
    return np.sqrt(np.mean((model(points) - function(points)) ** 2))


def get_output_report(model):
    return model.report["outputs"]["value"]


def choose_box_folds(points):
    dim = points.shape[1]
    frame = ProductBasis("legendre", np.zeros((1, dim), dtype=np.int64), np.tile([0.0, 1], (dim, 1)))
    parameters = [Parameter(f"p{j}") for j in range(dim)]
    return choose_folds(frame, make_rng(9).random((2000, dim)), points, parameters, [])


@pytest.mark.parametrize("count", [20, 200])
def test_spacing_matches_the_dense_kriging_variance(count):
    """Beyond 150 runs only the nearest count, which leaves a little more variance."""
    runs, points = make_rng().random((count, 2)) * 6, make_rng(1).random((50, 2)) * 6

    def compute_kernel(a, b):
        s = np.sqrt(5) * np.linalg.norm(a[:, None] - b, axis=2)
        return (1 + s + s**2 / 3) * np.exp(-s)

    cross = compute_kernel(runs, points)
    dense = 1 - (cross * np.linalg.solve(compute_kernel(runs, runs), cross)).sum(axis=0)
    np.testing.assert_allclose(
        KrigingSpacing(runs).compute_variance(points), dense, rtol=0.2 * (count > 150), atol=1e-6
    )


@pytest.mark.parametrize(
    ("points", "code", "fields"),
    [
        (make_grid(3, 20), "estimate_few_levels", {"level_count": 3, "names": "p0"}),
        (
            make_grid(3, 3, 3, 3) + make_rng().normal(0, 1e-4, (81, 4)),
            "estimate_few_levels",
            {"level_count": 3, "names": "p0, p1, p2, p3"},
        ),
        (make_grid(2, 2, 2, 2, 2), "estimate_few_levels", {"level_count": 2, "names": "p0, p1, p2, p3, p4"}),
        (make_star(2, 11), "estimate_star_design", {}),
        (make_star(5, 7), "estimate_star_design", {}),
        (np.vstack([make_star(3, 9), make_grid(2, 2, 2)]), "estimate_runs_on_surface", {}),
        (
            make_grid(12, 12)[(np.abs(make_grid(12, 12) - 0.5) == 0.5).any(axis=1)],
            "estimate_runs_on_surface",
            {},
        ),
        (np.linspace(0, 1, 60)[:, None] ** [1, 2, 3], "estimate_domain_not_covered", {}),
        (make_rng().random((200, 2)) * [1, 0.7], "estimate_domain_not_covered", {}),
        (
            np.repeat(make_rng().random((5, 2)), 6, axis=0) + make_rng(1).normal(0, 1e-3, (30, 2)),
            "estimate_few_clusters",
            {"cluster_count": 5},
        ),
    ],
    ids=[
        "uneven",
        "rounded",
        "corners",
        "cross",
        "star",
        "star and corners",
        "edges",
        "path",
        "part",
        "five clusters",
    ],
)
def test_design_without_representative_folds_gets_advice(points, code, fields):
    advice = choose_box_folds(points).advice
    assert (advice.code, advice.fields) == (code, fields)


@pytest.mark.slow
def test_random_points_rarely_get_advice():
    cases = itertools.product((1, 2, 4, 10), (20, 60, 400), range(4))
    unreliable_cases = [
        (dim, count, seed)
        for dim, count, seed in cases
        if choose_box_folds(make_rng(seed).random((count, dim))).advice
    ]
    assert len(unreliable_cases) <= 3, unreliable_cases


def test_choose_folds_does_not_allocate_the_full_distance_matrix():
    """The distances from all probes to 40,000 runs would take about 100 MB for each copy."""
    points = make_rng().random((40_000, 3))
    tracemalloc.start()
    try:
        choose_box_folds(points)
        assert tracemalloc.get_traced_memory()[1] < 120e6
    finally:
        tracemalloc.stop()


def test_folds_omit_whole_levels_and_whole_clusters():
    points = make_grid(6, 30)
    for mask in choose_box_folds(points).level_masks[0]:
        assert mask.sum() == 30
        assert 0 < points[mask, 0].min() == points[mask, 0].max() < 1
    folds = choose_box_folds(
        np.repeat(make_rng().random((30, 3)), 3, axis=0) + make_rng(1).normal(0, 1e-3, (90, 3))
    )
    assert folds.is_clustered
    assert all((mask.reshape(30, 3) == mask[::3, None]).all() for mask in folds.scattered_masks)


def evaluate_wave(y):
    return np.exp(-3 * y[:, 0]) * (1 + y[:, 1]) + np.sin(3 * y[:, 1])


def evaluate_saddle(y):
    return y.sum(axis=1) + 8 * (y[:, 0] - 0.5) * (y[:, 1] - 0.5)


@pytest.mark.parametrize(
    ("points", "function"),
    [(make_grid(3, 20), evaluate_wave), (make_star(2, 11), evaluate_saddle)],
    ids=["grid", "star"],
)
def test_unreliable_estimate_is_not_far_below_the_true_error(points, function):
    model = fit_on_unit_box(points, function(points))
    assert not get_output_report(model)["estimate_reliable"]
    assert model.error_estimate > compute_true_error(model, function) / 20


def test_symmetric_grid_is_unreliable():
    points = make_grid(6, 6)
    model = fit_on_unit_box(
        points, np.exp(-32 * (points[:, 0] - 0.5) ** 2) + points[:, 1], method="least_squares"
    )
    assert find_diagnostics(get_output_report(model)["advice"], "estimate_symmetric_grid")


@pytest.mark.slow
def test_fit_that_depends_strongly_on_one_level_is_unreliable():
    """Five levels sample Branin's cosine so coarsely that it passes for a polynomial."""
    points = np.array(list(itertools.product(np.linspace(0.01, 0.99, 5), repeat=2)))
    a, b = 15 * points[:, 0] - 5, 15 * points[:, 1]
    model = fit_on_unit_box(points, (b - 0.129 * a**2 + 1.59 * a - 6) ** 2 + 9.6 * np.cos(a) + 10)
    assert find_diagnostics(get_output_report(model)["advice"], "estimate_inconsistent_folds")


def test_band_outside_the_box_covers_the_linear_continuation_error():
    points = make_rng().random((25, 2))
    low, high = fit_on_unit_box(points, np.exp(points[:, 0]) - points[:, 1]).band(
        [[1.2, 0.5], [2, 0.5]], warn=False
    )
    assert (low < np.exp([1.2, 2]) - 0.5).all()
    assert (high > np.exp([1.2, 2]) - 0.5).all()


@pytest.mark.slow
def test_rounded_copies_do_not_change_the_estimate():
    points = make_rng().random((20, 2))
    once = fit_on_unit_box(points, evaluate_wave(points))
    twice = fit_on_unit_box(np.vstack([points, points.round(5)]), np.tile(evaluate_wave(points), 2))
    assert twice.error_estimate == pytest.approx(once.error_estimate, rel=1e-3)  # its box is the same to 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, 8])
def test_noise_is_excluded_from_the_model_error(repeats):
    def evaluate_function(y):
        return y[:, 0] + y[:, 1] ** 2

    points = np.tile(make_rng().random((400 // repeats, 2)), (repeats, 1))
    model = fit_on_unit_box(points, evaluate_function(points) + 0.3 * make_rng(1).normal(size=400))
    assert get_output_report(model)["noise"] == pytest.approx(0.3, rel=0.15)  # four standard errors
    assert 0.3 * np.sqrt(2 / 400) < model.error_estimate < 0.3 * np.sqrt(30 / 400)  # as with 2 to 30 terms


def test_jump_is_not_classified_as_noise():
    def evaluate_function(y):
        return 1.0 * (y.sum(axis=1) > 0.9)

    points = make_rng().random((400, 2))
    model = fit_on_unit_box(points, evaluate_function(points), method="least_squares")
    assert 0.5 < model.error_estimate / compute_true_error(model, evaluate_function) < 2


@pytest.mark.slow
def test_band_covers_most_values_and_widens_away_from_the_runs():
    points = make_rng().random((40, 2))
    model, test_points = fit_on_unit_box(points, evaluate_wave(points)), make_rng(1).random((2000, 2))
    low, high = model.band(test_points)
    assert 0.7 < np.mean((low <= evaluate_wave(test_points)) & (evaluate_wave(test_points) <= high)) < 0.999
    distances = np.linalg.norm(test_points[:, None] - points, axis=2).min(axis=1)
    assert np.median((high - low)[distances > 0.15]) > 1.5 * np.median((high - low)[distances < 0.02])


def test_log_scale_is_selected_only_where_it_is_better():
    points = make_rng().random((30, 2))
    values = np.column_stack([np.exp(-12 * points[:, 0] + points[:, 1]), 0.1 + points[:, 0] ** 2])
    model = fit_on_unit_box(points, values)
    assert [output["scale"] for output in model.report["outputs"].values()] == ["log", "linear"]
    assert model([1, 0]) == pytest.approx([np.exp(-12), 1.1], rel=get_rounding_tolerance(1e3))


@pytest.mark.slow
def test_noise_among_sparse_runs_is_partly_excluded():
    points = make_rng().random((150, 5))  # below 10d², so the noise is not certain
    model = fit_on_unit_box(points, points.sum(axis=1) + 0.1 * make_rng(1).normal(size=150))
    error = compute_true_error(model, lambda y: y.sum(axis=1))
    assert error < model.error_estimate < 0.065  # counted whole, it would be over 0.07


def test_folds_that_contradict_the_residuals_are_flagged():
    observations = Observations(None, np.zeros((10, 2)), np.zeros((12, 2)), np.zeros((12, 1)), np.ones(12))
    one = np.ones(1)
    fit = MethodFit("", Standardizer(0 * one, one), None, None, np.ones((12, 1)), one, 0 * one, None)

    def estimate_error(change):
        fold_result = FoldResult(one, one, np.ones((2, 1)), np.full((10, 1), change))
        return estimate_fit_error(
            fit,
            observations,
            None,
            CrossValidationResults(FoldPlan(is_clustered=True), [fold_result, fold_result]),
        )

    assert (
        estimate_error(3.0).has_inconsistent_folds[0],
        estimate_error(30.0).has_inconsistent_folds[0],
    ) == (False, True)


def test_grid_estimate_is_the_geometric_mean_of_levels_and_posterior():
    observations = Observations(None, np.zeros((10, 2)), np.zeros((12, 2)), np.zeros((12, 1)), np.ones(12))
    one = np.ones(1)
    level = FoldResult(one, one, np.ones((2, 1)), np.full((10, 1), 1.0))

    def estimate_error(deviation, advice=""):
        fit = MethodFit("", Standardizer(0 * one, one), None, None, np.ones((12, 1)), 0 * one, 0 * one, None)
        results = CrossValidationResults(
            FoldPlan(level_counts={0: 12}, advice=advice), level_results={0: [level]}
        )
        return estimate_fit_error(
            replace(fit, posterior_std=deviation * one), observations, None, results
        ).model_error[0]

    assert [estimate_error(std) for std in (1, 1 / 4, 4, 1e-6)] == pytest.approx([1, 1 / 2, 2, 1 / 3])
    assert estimate_error(1 / 4, "Add runs.") == 1  # an unreliable estimate is not lowered


def test_variation_across_a_thin_domain_is_not_classified_as_noise():
    def evaluate_ridge(y):
        return y[:, 0] ** 3 + np.cos(300 * (y[:, 0] - y[:, 1]))

    along, offset = make_rng().uniform(-0.99, 0.99, 150), make_rng(1).uniform(-0.01, 0.01, 150)
    points = np.column_stack([along, along + offset])
    strip = {"type": "implicit", "box": [[-1, 1], [-1, 1]], "where": "abs(y1 - y2) <= 0.01"}
    with warnings.catch_warnings(action="ignore"):
        model = wlsrun.fit_data(points, evaluate_ridge(points), strip, method="least_squares")
    assert 0.5 < model.error_estimate / compute_true_error(model, evaluate_ridge) < 2
