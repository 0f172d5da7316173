"""Where an adaptive run's function is called: in this process, in worker processes or on Dask."""

import tempfile
from collections.abc import Callable
from concurrent import futures
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.pool import Pool
from pathlib import Path
from socket import socket
from subprocess import Popen
from typing import Any

from wlsrun.config import (
    Config,
    InputFileResolver,
    PythonRef,
    ResolvedConfig,
    find_digest_mismatches,
    find_reachable_objects,
    has_loaded_code,
    require_reloadable,
    reset_user_code,
    resolve_config,
)
from wlsrun.diagnostics import log_note, make_diagnostic
from wlsrun.errors import InputError
from wlsrun.execution import (
    CallableWorkload,
    DaskBackend,
    Executor,
    InProcessBackend,
    LocalBackend,
    open_executor,
)
from wlsrun.problem import Function, PythonFunction
from wlsrun.simulator import Program
from wlsrun.surrogate.adapting.program_runs import RUNS_DIRECTORY
from wlsrun.surrogate.adapting.task_runner import EvaluationTask, EvaluationTaskResult, EvaluationTaskRunner
from wlsrun.surrogate.runs.log import append_evaluations
from wlsrun.tracing import FileTrace, trace_function_calls


def _prepare_function(function: Function, runs_directory: Path) -> Function:
    """Return `function` configured for single evaluations, with a program's runs in `runs_directory`."""
    if isinstance(function, Program):
        return replace(
            function, runs_directory=runs_directory, run_numbers=iter(())
        )  # each task supplies run numbers
    return replace(function, locates_failures=False) if isinstance(function, PythonFunction) else function


@dataclass(frozen=True)
class _EvaluationWorkload:
    """The picklable description from which a Dask worker builds its task runner."""

    config: dict[str, Any]
    config_directory: str
    output_directory: Path

    def open(self, threads: int, mirror: Path | None) -> Callable[[EvaluationTask], EvaluationTaskResult]:
        """Return the worker's task runner. Without access to `output_directory`, runs use a temporary one."""
        resolved_config = resolve_config(self.config, InputFileResolver(Path(self.config_directory), mirror))
        function = resolved_config.load_function()
        if isinstance(function, Program) and not self.output_directory.is_dir():
            runs_directory = Path(tempfile.mkdtemp(prefix="wlsrun-runs-"))
        else:
            runs_directory = self.output_directory / RUNS_DIRECTORY
        return EvaluationTaskRunner(
            _prepare_function(function, runs_directory),
            resolved_config.resolver,
            resolved_config.config.files,
            log_path=None,
        )


def _record_remote_result(
    resolver: InputFileResolver, log_path: Path, result: EvaluationTaskResult
) -> EvaluationTaskResult:
    """Append a Dask worker's outcomes to `log_path`, unless its input data differs from the local files."""
    edited = result.edited_inputs or tuple(find_digest_mismatches(resolver, result.inputs.data))
    if not edited:
        append_evaluations(log_path, result.outcomes)
    return replace(result, edited_inputs=edited)


def _limit_concurrency(
    resolved_config: ResolvedConfig, job_count: int | None, scheduler: str | None
) -> int | None:
    """Return `job_count`, or 1 where concurrency is unsafe or useless.

    A Python function may use a fixed scratch file, and a formula gains nothing from more local jobs.
    """
    function = resolved_config.config.function
    if isinstance(function, PythonRef) and not function.parallel:
        if (job_count or 1) > 1 or (scheduler and not job_count):
            log_note(make_diagnostic("adapt_serial_function"))
        return 1
    return 1 if isinstance(function, str) and not scheduler else job_count


def _require_forkable(callables: list[Any], job_count: int) -> None:
    """Raise if `callables` hold a pool, whose threads a fork lacks, or a channel that forks would share."""
    unshareable = (futures.Executor, Pool, *((Popen, socket, Connection) if job_count > 1 else ()))
    reachable = find_reachable_objects(callables).objects.values()
    if any(isinstance(value, unshareable) for value in reachable):
        raise InputError(
            "the function holds a pool, a process or a connection, which worker processes cannot share. "
            'Create that inside the function, name the function as in {"python": "model.py:simulate"}, or '
            "pass jobs=1."
        )


def _find_passed_callables(config: Config, function: Function) -> list[Any]:
    """Return the caller's Python callables that an evaluation uses. A program uses only the domain's."""
    references = [config.density, *config.where] if isinstance(function, Program) else [config.function]
    return [
        reference.python
        for reference in references
        if isinstance(reference, PythonRef) and callable(reference.python)
    ]


def _open_dask_executor(
    resolved_config: ResolvedConfig, log_path: Path, job_count: int | None, scheduler: str
) -> AbstractContextManager[Executor[EvaluationTask, EvaluationTaskResult]]:
    config, resolver = resolved_config.config, resolved_config.resolver
    references = (config.function, config.density, *config.where)
    if any(callable(getattr(reference, "python", None)) for reference in references):
        raise InputError('Dask workers need the function by name, as in {"python": "model.py:simulate"}.')
    workload = _EvaluationWorkload(config.to_json_data(), str(resolver.root), log_path.parent.absolute())
    store_result = partial(_record_remote_result, resolver, log_path)
    backend = DaskBackend(scheduler, resolver.list_worker_files(), reset_user_code, job_count, store_result)
    return open_executor(workload, backend)


def open_evaluation_jobs(
    resolved_config: ResolvedConfig,
    function: Function,
    log_path: Path,
    job_count: int | None,
    scheduler: str | None,
) -> AbstractContextManager[Executor[EvaluationTask, EvaluationTaskResult]]:
    """Return the executor of `function`, with at most `job_count` workers, on Dask if `scheduler` is given.

    Each result is in `log_path` by the time that its future is done.
    """
    # In a worker process, a crash costs only one evaluation.
    uses_workers = (job_count or 1) > 1 or isinstance(function, Program)
    job_count = _limit_concurrency(resolved_config, job_count, scheduler)
    callables = _find_passed_callables(resolved_config.config, function)
    trace = None
    if isinstance(function, PythonFunction):
        if callables:
            trace = FileTrace()
            for reachable_function in find_reachable_objects(callables).functions:
                trace_function_calls(reachable_function)
        elif scheduler or uses_workers:
            require_reloadable(function.call)
    if scheduler:
        return _open_dask_executor(resolved_config, log_path, job_count, scheduler)

    runner = EvaluationTaskRunner(
        _prepare_function(function, log_path.parent.absolute() / RUNS_DIRECTORY),
        resolved_config.resolver,
        resolved_config.config.files,
        log_path.absolute(),
        trace,
    )
    if not uses_workers:
        return open_executor(CallableWorkload(runner), InProcessBackend())
    _require_forkable(callables, job_count or 1)
    # Only a fork inherits the caller's objects. Each worker reloads a function that is referenced by name.
    backend = LocalBackend(
        job_count or 1,
        requires_fork=bool(callables),
        has_loaded_user_code=has_loaded_code(),
        stops_gracefully=True,
    )
    return open_executor(CallableWorkload(runner), backend)
