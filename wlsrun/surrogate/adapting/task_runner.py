"""Evaluating an expensive function at a batch of points. A failure is recorded as an outcome."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path

from wlsrun.config import (
    InputFileResolver,
    collect_traced_inputs,
    find_edited_program_files,
    find_program_inputs,
    get_process_trace,
)
from wlsrun.core import Array
from wlsrun.io import remove_absolute_paths
from wlsrun.problem import Function, FunctionError, PythonFunction, describe_nonfinite_value
from wlsrun.simulator import ParsedRun, Program, mark_interrupted
from wlsrun.surrogate.adapting.program_runs import apply_curve_axes, make_program_evaluation
from wlsrun.surrogate.runs.conventions import LogMetadata
from wlsrun.surrogate.runs.evaluation import BATCH_LOST_REASON, Evaluation
from wlsrun.surrogate.runs.log import append_evaluations
from wlsrun.tracing import FileTrace, InputFiles, find_changed_files


@dataclass(frozen=True, eq=False)
class EvaluationTask:
    """The (N, d) `points` to evaluate, with the state of the log that a worker needs."""

    points: Array
    metadata: LogMetadata
    input_digests: dict[str, str]  # of the input files of the stored evaluations

    def __str__(self) -> str:
        return str(self.points)


@dataclass(frozen=True)
class EvaluationTaskResult:
    """The outcomes of an `EvaluationTask`, and the files that it used."""

    outcomes: list[Evaluation]
    error_message: str  # of the function's exception, or empty
    inputs: InputFiles  # that the function has used so far
    elapsed_seconds: float
    parsed_run: ParsedRun | None = None  # only for a program
    edited_inputs: tuple[str, ...] = ()  # if there are any, the outcomes have not been logged
    written_files: tuple[str, ...] = ()  # presumed inputs that the function has since written


def choose_batch_size(function: Function, size: int) -> int:
    """Return the number of points, at most `size`, for one call, so that a failure loses no finished value.

    A size that makes the result's shape ambiguous is avoided, since it would need two calls.
    """
    if isinstance(function, Program) or (isinstance(function, PythonFunction) and not function.vectorized):
        return 1
    while isinstance(function, PythonFunction) and function.has_ambiguous_shape(size):
        size -= 1
    return size


def make_failed_evaluations(points: Array, message: str) -> list[Evaluation]:
    """Return a failure for each of the (N, d) `points`. `message` is attributed only to a single point."""
    return [
        Evaluation(point, failure_reason=message if len(points) == 1 else BATCH_LOST_REASON)
        for point in points
    ]


def _make_evaluation(function: Function, point: Array, values: dict[str, float]) -> Evaluation:
    if any(map(math.isfinite, values.values())):
        return Evaluation(
            point, {name: value if math.isfinite(value) else math.nan for name, value in values.items()}
        )
    return Evaluation(
        point, failure_reason=describe_nonfinite_value(function, next(iter(values.values())), point)
    )


def _call_function(function: Function, points: Array, root: Path) -> tuple[list[Evaluation], str]:
    """Return the evaluations at the (N, d) `points`, and any error message, with paths relative to `root`."""
    try:
        outputs = function.evaluate_outputs(points)
    except FunctionError as error:
        message = remove_absolute_paths(str(error), root)
        return make_failed_evaluations(points, message), message
    rows = ({name: float(column[i]) for name, column in outputs.items()} for i in range(len(points)))
    return [_make_evaluation(function, point, values) for point, values in zip(points, rows, strict=True)], ""


def _find_changed_digests(digests: dict[str, str], expected: dict[str, str]) -> list[str]:
    return [name for name, digest in digests.items() if expected.get(name, digest) != digest]


@dataclass(frozen=True, eq=False)
class EvaluationTaskRunner:
    """Evaluates tasks. With `log_path`, the outcomes are written there before anything else happens."""

    function: Function
    resolver: InputFileResolver
    declared_files: tuple[str, ...]  # the names under `files`
    log_path: Path | None
    trace: FileTrace | None = None  # of a callable that the caller has passed
    _last_inputs: list[InputFiles] = field(default_factory=list)  # empty before the first evaluation

    @cached_property
    def _named_digests(self) -> dict[str, str]:
        """The digests of the files that the config names, when this process first read them."""
        return self.resolver.hash_named_files()

    def _find_inputs(self) -> InputFiles:
        inputs = self.resolver.find_inputs()
        if isinstance(self.function, Program):
            inputs |= find_program_inputs(self.function, self.resolver)
        return inputs | collect_traced_inputs(self.resolver, self.trace) if self.trace else inputs

    @property
    def _traces(self) -> list[FileTrace]:
        function_trace = self.function.trace if isinstance(self.function, Program) else self.trace
        return [get_process_trace(), *filter(None, [function_trace])]

    def _find_edited_declared_files(self) -> list[Path]:
        return find_changed_files(
            {self.resolver.named_files[name]: self._named_digests[name] for name in self.declared_files}
        )

    def _find_edited_sources(self, task: EvaluationTask) -> list[str]:
        """Return the changed files among those that the config names, or that a run is about to receive."""
        paths = self._find_edited_declared_files()
        if isinstance(self.function, Program):
            paths += find_edited_program_files(self.resolver, self.function)
        return [
            *map(self.resolver.get_relative_name, paths),
            *_find_changed_digests(self._named_digests, task.input_digests),
        ]

    def _find_edited_inputs(self, task: EvaluationTask, inputs: InputFiles) -> list[str]:
        """Return the changed files among those that an evaluation may have read from their original paths."""
        paths = self._find_edited_declared_files()
        for trace in self._traces:
            paths += trace.find_edited(self.resolver.resolve_path("."))
        return [
            *map(self.resolver.get_relative_name, paths),
            *_find_changed_digests(inputs.digests, task.input_digests),
        ]

    def __call__(self, task: EvaluationTask) -> EvaluationTaskResult:
        """Evaluate `task`, checking before and after that its input files are unchanged."""
        started = time.monotonic()
        edited = self._find_edited_sources(task)
        if self._last_inputs:  # what a module reads as it loads may be another worker's output
            edited += self._find_edited_inputs(task, self._last_inputs[0])
        if edited:
            return EvaluationTaskResult([], "", InputFiles(), 0.0, edited_inputs=tuple(edited))
        message = ""
        parsed_run = run_directory = None
        if isinstance(self.function, Program):
            [point] = task.points
            program = apply_curve_axes(self.function, task.metadata.curve_axes)
            run_numbers = count(task.metadata.first_run_number)
            run_directory, parsed_run = replace(program, run_numbers=run_numbers).run(point)
            outcomes = [make_program_evaluation(program, point, run_directory, parsed_run)]
        else:
            evaluate = partial(_call_function, self.function, task.points, self.resolver.resolve_path("."))
            outcomes, message = self.trace.record_call(None, evaluate) if self.trace else evaluate()
        inputs = self._find_inputs()
        self._last_inputs[:] = [inputs]
        edited = self._find_edited_inputs(task, inputs)
        if edited and run_directory:
            mark_interrupted(run_directory)
        elif self.log_path and not edited:
            append_evaluations(self.log_path, outcomes)
        written_files = tuple(
            self.resolver.get_relative_name(path) for trace in self._traces for path in trace.find_outputs()
        )
        return EvaluationTaskResult(
            outcomes, message, inputs, time.monotonic() - started, parsed_run, tuple(edited), written_files
        )
