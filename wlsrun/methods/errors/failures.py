"""The region of the domain in which runs fail."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
lazy from scipy.spatial import KDTree

from wlsrun.core import Array, Mask, ProductBasis, select_balanced_rows
from wlsrun.methods.errors.classifier import FailureClassifier, fit_classifier_hyperparameters
from wlsrun.problem import Parameters

FAILURE_THRESHOLD = 0.4  # below a half, since a failed run costs more than a warning
_MIN_LOG_ODDS = 3.5  # in favour of a region. Scattered failures reach this in about one case in 300
_NEAR_FAILURE_RATIO = 0.1  # the distance to a failed run, relative to that to a successful one
_MAX_TRAINING_RUNS = 160  # for the hyperparameters
_MAX_CLASSIFIER_RUNS = 600


def _map_points(frame: ProductBasis, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(frame.map_points(points).T).clip(-1e3, 1e3)


@dataclass(frozen=True, eq=False)
class FailureRegion:
    """Where runs fail. Scattered failures have empty `hyperparameters`, and a constant probability."""

    frame: ProductBasis
    parameters: Parameters
    successful_points: Array  # distinct points
    failed_points: Array
    hyperparameters: Array  # of the classifier

    @property
    def is_localized(self) -> bool:
        """Whether the failures form a region, and are not scattered."""
        return len(self.hyperparameters) > 0

    @cached_property
    def _classifier(self) -> FailureClassifier:
        return FailureClassifier(*_select_training_data(self, _MAX_CLASSIFIER_RUNS), self.hyperparameters)

    def predict_probability(self, points: Array) -> Array:
        """Return the (N,) probabilities that a run at each of the (N, d) `points` fails."""
        failure_count, success_count = len(self.failed_points), len(self.successful_points)
        if not self.is_localized:
            return np.full(len(points), failure_count / (failure_count + success_count))
        probabilities = self._classifier.predict_probability(_map_points(self.frame, points))
        # Undo the balancing of the classes in the training data.
        labels = self._classifier.failed
        odds = (failure_count / labels.sum()) / (success_count / (~labels).sum())
        return odds * probabilities / (odds * probabilities + 1 - probabilities)

    def contains(self, points: Array) -> Mask:
        """Return whether each of the (N, d) `points` lies in the region."""
        if not self.is_localized:
            return np.zeros(len(points), dtype=bool)
        return self.predict_probability(points) > FAILURE_THRESHOLD

    def is_feasible(self, points: Array) -> Mask:
        return ~self.contains(points)

    @cached_property
    def _trees(self) -> list[Any]:
        return [
            KDTree(_map_points(self.frame, points)) for points in (self.failed_points, self.successful_points)
        ]

    def _is_nearer_to_failure(self, points: Array, ratio: float) -> Mask:
        x = _map_points(self.frame, points)
        to_failed, to_successful = (tree.query(x)[0] for tree in self._trees)
        return to_failed < ratio * to_successful

    def is_near_failure(self, points: Array) -> Mask:
        """Return whether each of `points` lies in the region or very close to a failed run."""
        return self.contains(points) | self._is_nearer_to_failure(points, _NEAR_FAILURE_RATIO)

    def contains_approximately(self, points: Array) -> Mask:
        """Approximate `contains` by the nearest run, which is fast for millions of points."""
        return self._is_nearer_to_failure(points, 1 if self.is_localized else _NEAR_FAILURE_RATIO)


def _select_training_data(region: FailureRegion, max_count: int) -> tuple[Array, Mask, Mask]:
    """Return up to `max_count` mapped points, the mask of the failed ones, and that of categorical axes."""
    points = np.vstack([region.successful_points, region.failed_points])
    failed = np.arange(len(points)) >= len(region.successful_points)
    rows = select_balanced_rows(failed, max_count)
    is_categorical = np.isin(range(points.shape[1]), region.parameters.categorical_axes)
    return _map_points(region.frame, points[rows]), failed[rows], is_categorical


@lru_cache(maxsize=16)  # a fit, a search and a model ask about the same runs
def _fit_hyperparameters(x: bytes, failed: bytes, is_categorical: bytes) -> Array:
    """Return the classifier's hyperparameters, or an empty array if the failures seem scattered."""
    outcomes, categorical_mask = (np.frombuffer(array, dtype=bool) for array in (failed, is_categorical))
    hyperparameters, log_odds = fit_classifier_hyperparameters(
        np.frombuffer(x).reshape(len(outcomes), -1), outcomes, categorical_mask
    )
    return hyperparameters if log_odds > _MIN_LOG_ODDS else hyperparameters[:0]


def fit_failure_region(
    frame: ProductBasis,
    parameters: Parameters,
    successful: Array,
    failed: Array,
    hyperparameters: Array | None = None,
) -> FailureRegion | None:
    """Return the region of the `failed` points, or None unless there are points of both kinds.

    A point that is also `successful` is no failure. `hyperparameters` are fitted unless they are passed.
    """
    if not len(failed) or not len(successful):
        return None
    successful, failed = np.unique(successful, axis=0), np.unique(failed, axis=0)
    successful_keys = {point.tobytes() for point in successful}
    failed = failed[[point.tobytes() not in successful_keys for point in failed]]
    if not len(failed):
        return None
    if hyperparameters is None:
        scattered = FailureRegion(frame, parameters, successful, failed, np.empty(0))
        hyperparameters = _fit_hyperparameters(
            *(array.tobytes() for array in _select_training_data(scattered, _MAX_TRAINING_RUNS))
        )
    return FailureRegion(frame, parameters, successful, failed, hyperparameters)
