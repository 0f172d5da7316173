"""A failure region is detected only if the failures are localized."""

import numpy as np
import pytest

from tests.support import make_rng
from wlsrun.core.bases import ProductBasis
from wlsrun.methods.errors.failures import fit_failure_region
from wlsrun.problem.parameters import Parameters


def fit_region(points, failed):
    dim = points.shape[1]
    frame = ProductBasis("legendre", np.zeros((1, dim), dtype=np.int64), np.tile([0.0, 1.0], (dim, 1)))
    return fit_failure_region(frame, Parameters.make_anonymous(dim), points[~failed], points[failed])


def compute_detection_rate(dim, run_count, failure_count, score, trials=30):
    detected = 0
    for seed in range(trials):
        points = make_rng(seed).random((run_count, dim))
        ranked_points = points[np.argsort(-score(points))]
        detected += fit_region(ranked_points, np.arange(run_count) < failure_count).is_localized
    return detected / trials


@pytest.mark.parametrize(("dim", "run_count", "failure_count"), [(2, 30, 4), (4, 100, 12), (3, 60, 30)])
def test_scattered_failures_form_no_region(dim, run_count, failure_count):
    """The false positive rate is under 1%, at which three detections in 30 have a probability of 0.3%."""
    assert compute_detection_rate(dim, run_count, failure_count, lambda points: np.arange(len(points))) < 0.1


@pytest.mark.parametrize(
    ("dim", "run_count", "failure_count", "score"),
    [
        (2, 40, 4, lambda points: points.sum(axis=1)),
        (6, 60, 5, lambda points: points[:, 2]),
        (2, 60, 6, lambda points: -np.hypot(*(points - 0.5).T)),
    ],
    ids=["corner", "slab", "patch"],
)
def test_region_is_detected_from_a_few_failures(dim, run_count, failure_count, score):
    assert compute_detection_rate(dim, run_count, failure_count, score) >= 0.8


@pytest.mark.parametrize(
    ("dim", "score"),
    [(2, lambda y: -np.hypot(*(y - 0.6).T)), (3, lambda y: y.prod(axis=1)), (5, lambda y: y[:, 0] + y[:, 1])],
)
def test_64_runs_locate_a_region_of_a_fifth_of_the_domain(dim, score):
    test_points, rates = make_rng(99).random((3000, dim)), []
    threshold = np.quantile(score(test_points), 0.8)
    fails = score(test_points) > threshold
    for seed in range(8):
        points = make_rng(seed).random((64, dim))
        detected = fit_region(points, score(points) > threshold).contains(test_points)
        rates.append([detected[fails].mean(), detected[~fails].mean()])
    true_positive_rate, false_positive_rate = np.mean(rates, axis=0)
    assert true_positive_rate > 0.8
    assert false_positive_rate < 0.05


def test_scattered_failures_exclude_only_nearby_points():
    points, test_points, failed = (
        make_rng().random((100, 3)),
        make_rng(1).random((2000, 3)),
        np.arange(100) < 45,
    )
    region = fit_region(points, failed)
    assert region.is_near_failure(points[failed] + 1e-3).all()
    assert region.is_near_failure(test_points).mean() < 0.005
    assert region.contains_approximately(test_points).mean() < 0.005
    assert region.predict_probability(test_points) == pytest.approx(0.45)


def test_weak_trend_in_many_runs_stays_below_the_threshold():
    points = make_rng().random((5000, 2))
    region = fit_region(points, make_rng(1).random(5000) < 0.15 * points[:, 0] ** 2)
    assert not region.contains(points).any()
    probability = region.predict_probability(np.array([[0.9, 0.5]]))[0]
    assert 0.05 < probability < 0.25  # truly 0.12, from about 250 failures
