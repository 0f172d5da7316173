"""The outcome of running the function at one point, and its line in a log.

A line is [point, outcome, checksum]. The outcome is a number; or numbers by output, with null where one
failed and a list where the run was repeated; or why the run failed; or null if it was lost with its batch.
The word "anew" before the checksum voids the point's earlier lines.
"""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic_core import to_json

from wlsrun.core import Array
from wlsrun.methods import RunTable
from wlsrun.problem import Parameters

BATCH_LOST_REASON = "lost with its batch"
DEFAULT_OUTPUT_NAME = "value"  # a function's only output, unless the config names it


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The values of the outputs at one point, or the reason why the run failed."""

    point: Array
    values: dict[str, float] = field(default_factory=dict)  # NaN where an output failed
    failure_reason: str = ""  # set if `values` is empty
    repeats: dict[str, list[float]] = field(default_factory=dict)  # by output, from further runs at `point`
    is_replacement: bool = False  # the run was read again, so no earlier value holds

    @property
    def key(self) -> bytes:
        """The point's bytes, for use as a dictionary key."""
        return self.point.tobytes()

    @property
    def succeeded(self) -> bool:
        """Whether at least one output has a finite value."""
        return any(map(math.isfinite, self.values.values()))

    @property
    def failed_outputs(self) -> list[str]:
        return [name for name, value in self.values.items() if not math.isfinite(value)]

    @property
    def is_complete(self) -> bool:
        """Whether there are values, and all are finite."""
        return bool(self.values) and all(map(math.isfinite, self.values.values()))

    def merge(self, new: Evaluation) -> Evaluation:
        """Return this evaluation with each output of `new` replacing its earlier values."""
        if new.is_replacement:
            return replace(new, is_replacement=False)
        repeats = {name: repeated for name, repeated in self.repeats.items() if name not in new.values}
        return replace(new, values=self.values | new.values, repeats=repeats | new.repeats)


def _encode_outcome(evaluation: Evaluation) -> object:
    """Return the outcome field of the log line of `evaluation`, as JSON data."""
    values = evaluation.values
    if not values:
        return None if evaluation.failure_reason == BATCH_LOST_REASON else evaluation.failure_reason
    if evaluation.repeats:
        return values | {name: [values[name], *repeated] for name, repeated in evaluation.repeats.items()}
    if list(values) == [DEFAULT_OUTPUT_NAME] and evaluation.succeeded:
        return float(values[DEFAULT_OUTPUT_NAME])
    return values


def encode_evaluation(evaluation: Evaluation) -> bytes:
    """Return the log line of `evaluation`, with its checksum and newline."""
    outcome = _encode_outcome(evaluation)
    if isinstance(outcome, dict):  # there may be many outputs, and pydantic writes numbers ten times as fast
        text = to_json(outcome, inf_nan_mode="null")
    else:
        text = json.dumps(outcome).encode()
    if evaluation.is_replacement:
        text += b', "anew"'
    record = b"[%b, %b]" % (json.dumps(evaluation.point.tolist()).encode(), text)
    return record[:-1] + b", %d]\n" % zlib.crc32(record)


def decode_evaluation(line: bytes, record: Any) -> Evaluation:
    """Return the evaluation in a log's `line`, whose parsed JSON is `record`.

    Raise ValueError, TypeError or IndexError if the line is corrupt.
    """
    coordinates, outcome, *flags, checksum = record
    point = np.array(coordinates, dtype=float)
    if outcome is None or isinstance(outcome, str):
        evaluation = Evaluation(point, failure_reason=BATCH_LOST_REASON if outcome is None else outcome)
    else:
        by_output = outcome if isinstance(outcome, dict) else {DEFAULT_OUTPUT_NAME: outcome}
        repeated = {
            name: [*map(float, value)] for name, value in by_output.items() if isinstance(value, list)
        }
        by_output = by_output | {name: value[0] for name, value in repeated.items()}
        values = {name: math.nan if value is None else float(value) for name, value in by_output.items()}
        evaluation = Evaluation(point, values, repeats={name: value[1:] for name, value in repeated.items()})
    if flags == ["anew"]:
        evaluation = replace(evaluation, is_replacement=True)
    is_unchanged = zlib.crc32(line.rpartition(b",")[0] + b"]") == checksum
    # Another tool may have changed the whitespace, so the checksum of the re-encoded line also counts.
    if not is_unchanged and json.loads(encode_evaluation(evaluation))[-1] != checksum:
        raise ValueError("checksum")
    return evaluation


def collect_output_names(evaluations: Sequence[Evaluation]) -> list[str]:
    """Return the names of the outputs of `evaluations`, in order of first appearance."""
    return list(dict.fromkeys(name for evaluation in evaluations for name in evaluation.values))


def are_outputs_compatible(new: Sequence[str], stored: Sequence[str], configured: Sequence[str]) -> bool:
    """Return whether runs with the outputs `new` may be logged after runs with the outputs `stored`.

    They must share an output, unless the only `configured` name renames an output that had the default name.
    """
    return (
        not stored
        or bool(set(new) & set(stored))
        or (len(configured) == 1 and list(stored) == [DEFAULT_OUTPUT_NAME])
    )


def build_run_table(
    evaluations: Sequence[Evaluation], ids: Sequence[int], parameters: Parameters, outputs: Sequence[str] = ()
) -> RunTable:
    """Return a table with a row for each run, including repeats. `outputs` defaults to all outputs."""
    outputs = tuple(outputs or collect_output_names(evaluations))
    evaluation_indices: list[int] = []  # for each row
    values: list[list[float]] = []
    failed: list[list[bool]] = []
    for i, evaluation in enumerate(evaluations):
        is_renamed = len(outputs) == 1 and list(evaluation.values) == [DEFAULT_OUTPUT_NAME]
        names = (DEFAULT_OUTPUT_NAME,) if is_renamed else outputs
        values.append([evaluation.values.get(name, math.nan) for name in names])
        has_run_failed = not evaluation.values and evaluation.failure_reason != BATCH_LOST_REASON
        failed.append([has_run_failed or name in evaluation.values for name in names])
        repeat_count = max(map(len, evaluation.repeats.values()), default=0)
        for repeat in range(repeat_count):
            repeats = [evaluation.repeats.get(name, []) for name in names]
            values.append([repeated[repeat] if repeat < len(repeated) else math.nan for repeated in repeats])
            failed.append([False] * len(names))
        evaluation_indices += [i] * (len(values) - len(evaluation_indices))
    shape = len(evaluation_indices), len(outputs)
    table = np.array(values, dtype=float).reshape(shape)
    return RunTable(
        parameters,
        np.reshape([evaluations[i].point for i in evaluation_indices], (-1, parameters.dim)),
        outputs,
        table,
        np.array(failed, dtype=bool).reshape(shape) & np.isnan(table),
        np.zeros(shape, dtype=bool),
        np.array(ids, dtype=np.int64)[evaluation_indices],
    )


def extract_evaluations(runs: RunTable) -> list[Evaluation]:
    """Return an evaluation for each distinct point of `runs`. Identical values are copies and count once."""
    rows_by_point: list[list[int]] = [[] for _ in range(runs.point_count)]
    for row, point_index in enumerate(runs.point_indices.tolist()):
        rows_by_point[point_index].append(row)
    return [_merge_rows(runs, point_rows) for point_rows in rows_by_point]


def _merge_rows(runs: RunTable, rows: list[int]) -> Evaluation:
    """Return the evaluation of the `rows` of `runs`, which are all at one point."""
    point = runs.points[rows[0]]
    if len(rows) == 1:
        return Evaluation(point, dict(zip(runs.output_names, runs.values[rows[0]].tolist(), strict=True)))
    columns = zip(runs.output_names, runs.values[rows].T, strict=True)
    finite_values = {name: column[np.isfinite(column)].tolist() for name, column in columns}
    return Evaluation(
        point,
        {name: values[0] if values else math.nan for name, values in finite_values.items()},
        repeats={name: values[1:] for name, values in finite_values.items() if len(set(values)) > 1},
    )
