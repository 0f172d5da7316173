"""The runs that a model stores, for its figures, its failure regions and its unseen categories."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

from wlsrun.core import Array, Integers, Mask, ProductBasis, select_evenly
from wlsrun.methods import FailureRegion, RunTable, fit_failure_region
from wlsrun.problem import Parameters
from wlsrun.surrogate.model.stored_domain import StoredDomain

_MAX_RUNS = 5000
_MAX_OUTPUTS = 8
_MAX_FAILURE_REGIONS = 6  # with more sets of outputs that fail together, all share one region


@dataclass(frozen=True, eq=False)
class FailureGroup:
    """Outputs that fail at the same runs, and the region fitted to those failures."""

    output_indices: Integers  # into the model's outputs
    failed_mask: Mask  # over the stored runs
    region: FailureRegion

    def has_any_output(self, output_indices: Sequence[int]) -> bool:
        return bool(np.isin(self.output_indices, output_indices).any())


@dataclass(frozen=True, eq=False)
class TrainingRuns:
    """At most `_MAX_RUNS` runs, with the values of at most `_MAX_OUTPUTS` outputs."""

    points: Array  # (N, d)
    failed: Mask  # (N,): whether any output failed
    outputs: Integers  # the stored outputs' indices among the model's
    values: Array  # (N, stored outputs), with NaN where a value is missing
    predicted: Array  # the leave-one-out predictions of `values`
    failure_groups: Sequence[FailureGroup]
    unseen_categories: Integers  # a row (output, axis, category) for each that has no successful run

    def to_arrays(self) -> dict[str, Any]:
        """Return the arrays that model.npz stores, by key."""
        arrays: dict[str, Any] = {
            "run_points": self.points,
            "run_failed": self.failed,
            "run_outputs": self.outputs,
            "run_values": self.values,
            "run_predicted": self.predicted,
            "run_unrun": self.unseen_categories,
        }
        for prefix, group in zip(_iter_failure_prefixes(), self.failure_groups, strict=False):
            arrays |= {
                f"{prefix}_box": group.region.frame.box,
                f"{prefix}_settings": group.region.hyperparameters,
                f"{prefix}_runs": group.failed_mask,
                f"{prefix}_outputs": group.output_indices,
            }
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any], parameters: Parameters) -> TrainingRuns | None:
        """Return the runs in a model's `arrays`, if any. A region without stored settings is tuned again."""
        if "run_points" not in arrays:
            return None
        points = arrays["run_points"]
        constant_index = np.zeros((1, parameters.dim), dtype=np.int64)
        failure_groups = []
        for prefix in takewhile(lambda prefix: f"{prefix}_box" in arrays, _iter_failure_prefixes()):
            frame = ProductBasis("legendre", constant_index, arrays[f"{prefix}_box"], parameters.log_axes)
            failed = arrays[f"{prefix}_runs"]
            hyperparameters = arrays.get(f"{prefix}_settings")
            region = fit_failure_region(frame, parameters, points[~failed], points[failed], hyperparameters)
            if region:
                failure_groups.append(FailureGroup(arrays[f"{prefix}_outputs"], failed, region))
        return TrainingRuns(
            points=points,
            failed=arrays["run_failed"],
            outputs=arrays["run_outputs"],
            values=arrays["run_values"],
            predicted=arrays["run_predicted"],
            unseen_categories=arrays["run_unrun"],
            failure_groups=failure_groups,
        )

    def get_failure_mask(self, output_indices: list[int]) -> Mask:
        """Return a mask of the stored runs at which any of `output_indices` failed."""
        masks = [group.failed_mask for group in self.failure_groups if group.has_any_output(output_indices)]
        return sum(masks, np.zeros(len(self.points))) > 0 if self.failure_groups else self.failed

    def find_unseen_categories(self, points: Array, output_count: int) -> Mask:
        """Return an (N, outputs) mask, True where `points` has a category with no successful evaluation."""
        is_unseen = np.zeros((len(points), output_count), dtype=bool)
        for output, axis, category in self.unseen_categories:
            is_unseen[:, output] |= points[:, axis] == category
        return is_unseen


def _list_unseen_categories(parameters: Parameters, points: Array, has_value: Mask) -> Integers:
    """Return a row (output, axis, category) for each category at which an output has no value."""
    rows = []
    for axis in parameters.categorical_axes:
        for category in range(len(parameters.varying[axis].categories)):
            is_seen = has_value[points[:, axis] == category].any(axis=0)
            rows += [(output, axis, category) for output in np.flatnonzero(~is_seen)]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


def _iter_failure_prefixes() -> Iterator[str]:
    """Return the key prefixes of the failure groups' arrays: failure, failure1, failure2 and so on."""
    return (f"failure{i or ''}" for i in count())


def _select_stored_outputs(relative_errors: Array) -> Integers:
    """Return all outputs or, if there are too many, the two worst and some evenly spaced others."""
    output_count = len(relative_errors)
    if output_count <= _MAX_OUTPUTS:
        return np.arange(output_count)
    worst = np.argsort(-np.nan_to_num(relative_errors), kind="stable")[:2]
    return np.union1d(worst, select_evenly(output_count, _MAX_OUTPUTS - 2))


def _fit_failure_groups(points: Array, failed: Mask, domain: StoredDomain) -> list[FailureGroup]:
    """Return a group for each set of outputs that fail together in `failed`, of shape (N, outputs)."""
    outputs_by_mask: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(failed.any(axis=0)).tolist():
        outputs_by_mask.setdefault(failed[:, j].tobytes(), []).append(j)
    output_sets = list(outputs_by_mask.values())
    if len(output_sets) > _MAX_FAILURE_REGIONS:
        output_sets = [sorted(j for outputs in output_sets for j in outputs)]
    frame = domain.build_frame(points)
    failure_groups = []
    for outputs in output_sets:
        mask = failed[:, outputs].sum(axis=1) > 0
        region = fit_failure_region(frame, domain.parameters, points[~mask], points[mask])
        if region:
            failure_groups.append(FailureGroup(np.array(outputs), mask, region))
    return failure_groups


def build_training_runs(
    runs: RunTable, predicted: Sequence[Array], relative_errors: Array, domain: StoredDomain
) -> TrainingRuns:
    """Return the part of `runs` to store. `predicted` has the leave-one-out predictions of each output."""
    evaluated_rows = np.flatnonzero((runs.has_value | runs.failed).any(axis=1))
    rows = evaluated_rows[select_evenly(len(evaluated_rows), _MAX_RUNS)]
    outputs = _select_stored_outputs(relative_errors)
    has_value = np.zeros((runs.point_count, len(runs.output_names)), dtype=bool)
    np.logical_or.at(has_value, runs.point_indices, runs.has_value)
    points = runs.points[rows]
    failed = (runs.failed & ~has_value[runs.point_indices])[rows]
    return TrainingRuns(
        points=points,
        failed=failed.sum(axis=1) > 0,
        outputs=outputs,
        values=runs.values[np.ix_(rows, outputs)],
        predicted=np.column_stack([predicted[j][rows] for j in outputs]),
        failure_groups=_fit_failure_groups(points, failed, domain),
        unseen_categories=_list_unseen_categories(domain.parameters, runs.points, runs.has_value),
    )
