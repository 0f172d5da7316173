"""Checking that stored evaluations belong to the current problem, and resetting the run if required."""

from collections.abc import Sequence
from pathlib import Path

from wlsrun.config import (
    ProblemIdentity,
    ResolvedConfig,
    compute_run_identity,
    describe_identity_changes,
    drop_parsing_settings,
    filter_run_identity,
    get_parsing_settings,
    require_same_problem,
)
from wlsrun.diagnostics import log_progress, make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io import move_to_backup
from wlsrun.problem import Function, Parameters
from wlsrun.simulator import Program
from wlsrun.surrogate.adapting.options import AdaptOptions
from wlsrun.surrogate.adapting.program_runs import find_finished_runs
from wlsrun.surrogate.output_files import (
    FAILURES_FILE,
    HISTORY_FILE,
    MODEL_FILE,
    POINTS_FILE,
    open_file_ledger,
)
from wlsrun.surrogate.runs.log import EvaluationLog, rotate_evaluation_log, stack_evaluation_points
from wlsrun.surrogate.runs.point_ids import REQUESTED_POINTS_FILE, remap_requested_points
from wlsrun.surrogate.runs.signature import (
    FunctionSignature,
    build_function_signature,
    list_positional_parameters,
    remap_points,
)

_FRESH_START_HINT = "Otherwise use another --out, or --fresh to set them aside."


def _require_reusable_runs(log: EvaluationLog, signature: FunctionSignature) -> None:
    """Raise if no stored point can be remapped to `signature`, which --reuse cannot override."""
    requested = remap_requested_points(log, signature)
    if log.list_remapped(signature):
        return
    if len(log):
        reason = remap_points(stack_evaluation_points(list(log)), log.signature, signature).rejection_reason
    elif not requested.valid_indices:
        reason = requested.rejection_reason
    else:
        return
    raise InputError(f"the runs in {log.path.parent} cannot be reused: {reason}. {_FRESH_START_HINT}")


def _is_reordered(old: Sequence[str], new: Sequence[str]) -> bool:
    return any(name in new and new.index(name) != index for index, name in enumerate(old))


def _require_same_arguments(function: Function, log: EvaluationLog, parameters: Parameters) -> None:
    """Raise if `parameters` reorder positional arguments of `function`, or drop a fixed one that it got."""
    if not log.signature:
        return
    directory = log.path.parent
    stored_parameters = log.signature.parameters
    stored_order = list_positional_parameters(function, stored_parameters)
    if _is_reordered(stored_order, list_positional_parameters(function, parameters)):
        raise InputError(
            f"the function takes its parameters by position, and the runs in {directory} gave it "
            f"{format_abridged_list(stored_order)}. Restore that order, and put new ones last. "
            f"{_FRESH_START_HINT}"
        )
    is_renaming = function.input_variables is None and len(stored_parameters.listed) == len(parameters.listed)
    if is_renaming or not parameters.has_explicit_names:
        return
    allowed_names = {parameter.name for parameter in parameters.listed} | set(log.signature.ignored_names)
    for parameter in stored_parameters.listed:
        if not parameter.is_varying and parameter.name not in allowed_names:
            raise InputError(
                f"the runs in {directory} gave the function {parameter.name}, which the config no longer "
                f"has. Restore it. {_FRESH_START_HINT}"
            )


def _require_same_call(
    log: EvaluationLog,
    stored: ProblemIdentity,
    current: ProblemIdentity,
    resolved_config: ResolvedConfig,
    function: Function | None,
) -> None:
    """Raise if `function` is unchanged, but its arguments or the order of its outputs have changed."""
    stored_code = {
        key: value for key, value in stored.items() if key == "function" or key.startswith("file ")
    }
    current_code = {key: current.get(key) for key in stored_code}
    if not function or describe_identity_changes(stored_code, current_code, resolved_config.resolver):
        return
    stored_outputs = list(stored.get("outputs", ()))
    if _is_reordered(stored_outputs, list(current.get("outputs", ()))):
        raise InputError(
            f"the runs in {log.path.parent} have the outputs in the order "
            f"{format_abridged_list(stored_outputs)}, and unnamed results are matched by position. "
            f"Restore that order, and put new ones last. {_FRESH_START_HINT}"
        )
    _require_same_arguments(function, log, resolved_config.parameters)


def has_parsing_changed(
    log: EvaluationLog, resolved_config: ResolvedConfig, function: Function | None
) -> bool:
    """Return whether the config parses a program's results differently than the identity in `log` does."""
    stored = filter_run_identity(log.identity or {})
    current = compute_run_identity(resolved_config, function)
    is_program = isinstance(function, Program) and isinstance(stored.get("function"), dict)
    return is_program and get_parsing_settings(stored) != get_parsing_settings(current)


def _can_reparse(log: EvaluationLog, resolved_config: ResolvedConfig, function: Function | None) -> bool:
    """Return whether the parsing rules have changed, and every successful run still has its directory."""
    if not has_parsing_changed(log, resolved_config, function):
        return False
    finished = find_finished_runs(log, resolved_config.parameters)
    stored = log.list_remapped(build_function_signature(resolved_config.parameters, function))
    return all(evaluation.key in finished for evaluation in stored if evaluation.succeeded)


def _needs_restart(
    resolved_config: ResolvedConfig, function: Function | None, log: EvaluationLog, options: AdaptOptions
) -> bool:
    """Return whether to discard `log`: with --fresh, or if it has only failures and the problem has changed.

    Raise if it has values that cannot be reused.
    """
    stored = filter_run_identity(log.identity or {})
    current = compute_run_identity(resolved_config, function)
    if _can_reparse(log, resolved_config, function):
        stored, current = drop_parsing_settings(stored), drop_parsing_settings(current)
    has_values = log.inactive_count or any(evaluation.succeeded for evaluation in log)
    if options.fresh or not (has_values or (log.path.parent / REQUESTED_POINTS_FILE).exists()):
        return options.fresh or bool(describe_identity_changes(stored, current, resolved_config.resolver))
    _require_reusable_runs(log, build_function_signature(resolved_config.parameters, function))
    _require_same_call(log, stored, current, resolved_config, function)
    if not options.reuse:
        remedy = "Use another --out, --fresh to set them aside, or --reuse if their values still hold."
        require_same_problem(
            stored, current, resolved_config.resolver, f"{log.path} holds evaluations", remedy
        )
    return False


def reset_if_incompatible(
    resolved_config: ResolvedConfig, function: Function | None, directory: Path, options: AdaptOptions
) -> None:
    """Ensure that all evaluations in `directory` are reusable: back them up if they must go, or raise."""
    if not _needs_restart(resolved_config, function, EvaluationLog(directory), options):
        return
    if backup := rotate_evaluation_log(directory):
        log_progress(make_diagnostic("adapt_log_rotated", path=backup))
    if (directory / REQUESTED_POINTS_FILE).exists():
        move_to_backup(directory / REQUESTED_POINTS_FILE, "replaced")
    open_file_ledger(directory).remove([MODEL_FILE, HISTORY_FILE, FAILURES_FILE, POINTS_FILE])
