"""Tracking the outputs of a program that no run has produced, so that a mistyped name costs few runs."""

import math
from dataclasses import replace

from wlsrun.errors import format_abridged_list, suggest_choice
from wlsrun.problem import Function, expand_curve_names
from wlsrun.simulator import ParsedRun, Program
from wlsrun.surrogate.adapting.program_runs import RUNS_DIRECTORY, get_curve_axes
from wlsrun.surrogate.runs.log import EvaluationLog

_MAX_INCOMPLETE_RUNS = 3  # parsed runs without some output, after which the search aborts


def _describe_missing_output(name: str, parsed_run: ParsedRun) -> str:
    """Return why `parsed_run` lacks the output `name`, with a similar name that it has, if any."""
    reason = parsed_run.errors.get(name, "no line gives it").removesuffix(".")
    if parsed_run.available_names and name not in parsed_run.sources and "Did you" not in reason:
        suggestion = suggest_choice(name, parsed_run.available_names)
        if suggestion.startswith("Did"):
            return f"{name}: {reason}. {suggestion}"
    return f"{name}: {reason}."


class MissingOutputTracker:
    """Tracks the configured outputs that neither `log` nor a new run has. Inactive unless given a program."""

    def __init__(self, function: Function, log: EvaluationLog) -> None:
        self._program = function if isinstance(function, Program) else None
        self._log = log
        seen: set[str] = set()
        for evaluation in log:
            seen.update(name for name, value in evaluation.values.items() if math.isfinite(value))
        configured = self._program.rules.outputs if self._program else ()
        self._missing_names = [
            name for name in configured if not seen & set(expand_curve_names([name], seen))
        ]
        self._parsed_runs: list[ParsedRun] = []

    def record(self, parsed_run: ParsedRun | None) -> None:
        """Record the outputs and curve axes of `parsed_run`.

        An explicit NaN counts as produced, since that output may fail in only a part of the domain.
        """
        if not self._program or not parsed_run or not (parsed_run.errors or parsed_run.values):
            return
        metadata = self._log.metadata
        curve_axes = get_curve_axes(self._program, parsed_run) | metadata.curve_axes
        self._log.update_metadata(replace(metadata, curve_axes=curve_axes))
        seen = set(parsed_run.curves)
        seen.update(name for name, value in parsed_run.values.items() if math.isfinite(value))
        seen.update(name for name, source in parsed_run.sources.items() if "nan" in source.text.lower())
        self._missing_names = [name for name in self._missing_names if name not in seen]
        self._parsed_runs = [*self._parsed_runs, parsed_run] if self._missing_names else []

    @property
    def needs_curve_grid(self) -> bool:
        """Whether a curve has no abscissae yet. Runs are then serial, since the first one defines them."""
        rules = self._program.rules.outputs if self._program else {}
        return any(
            rule.is_curve and not rule.at and name not in self._log.metadata.curve_axes
            for name, rule in rules.items()
        )

    @property
    def should_abort(self) -> bool:
        return len(self._parsed_runs) >= _MAX_INCOMPLETE_RUNS

    def format_error(self) -> str:
        """Return the message for an aborted search: why each output is missing, and how to continue."""
        last_run = self._parsed_runs[-1]
        lines = [f"none of {len(self._parsed_runs)} runs gave {format_abridged_list(self._missing_names)}."]
        lines += [f"  {_describe_missing_output(name, last_run)}" for name in self._missing_names[:6]]
        available_names = format_abridged_list(last_run.available_names, 20) or "no names"
        runs_directory = self._log.path.parent / RUNS_DIRECTORY
        lines.append(f"The program's output has {available_names}.")
        lines.append(
            f"Correct 'outputs' and repeat this command: the runs in {runs_directory} are read again, at no "
            "cost. 'wlsrun try' shows what is read. If an output is absent only in a part of the domain, "
            "repeat the command as it is."
        )
        return "\n".join(lines)
