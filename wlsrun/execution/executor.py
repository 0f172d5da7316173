"""The interface that all back ends share. A back end knows nothing of what a task means."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from wlsrun.errors import WlsrunError
from wlsrun.execution.processes import describe_python_exit, is_crash_status

MAINTENANCE_INTERVAL_SECONDS = 2


class Workload[T, R](Protocol):
    """Data that is sent to each worker once. A task's `str` names it in messages."""

    def open(self, threads: int, mirror: Path | None) -> Callable[[T], R]:
        """Return the function that runs one task on at most `threads` threads.

        On a Dask worker that lacks the input files, `mirror` is the root directory of their copies.
        """


@dataclass(frozen=True)
class CallableWorkload[T, R]:
    """A workload that needs no initialization on the worker."""

    run_task: Callable[[T], R]

    def open(self, threads: int, mirror: Path | None) -> Callable[[T], R]:
        return self.run_task


class WorkerLostError(WlsrunError):
    """The worker died while it ran `task`. `exit_code` is negative for a signal, and None on Dask."""

    def __init__(self, message: str, task: Any = None, exit_code: int | None = None) -> None:
        super().__init__(message)
        self.task, self.exit_code = task, exit_code


class TaskCrashError(WlsrunError):
    """Tasks have crashed or exited their workers. `exit_codes` has the worker's exit code for each task."""

    def __init__(self, exit_codes: dict[Any, int]) -> None:
        super().__init__(
            "; ".join(
                f"the worker running {task} {describe_python_exit(code)}" for task, code in exit_codes.items()
            )
        )
        self.exit_codes = exit_codes


class Executor[T, R](ABC):
    """Runs the tasks of one workload. Only the thread that opened it may call its methods."""

    worker_count: int  # the number of submitted tasks that run concurrently

    @abstractmethod
    def submit(self, task: T) -> Future[R]:
        """Queue `task`, and return its future, which fails with WorkerLostError if its worker dies."""

    def maintain_workers(self) -> None:  # noqa: B027  (optional for a back end)
        """Replace dead workers and verify new ones. Call it after each result, and every few seconds."""

    def map_unordered(self, tasks: Sequence[T], get_group: Callable[[T], Hashable]) -> Generator[tuple[T, R]]:
        """Start `tasks`, and return a generator of (task, result) pairs in order of completion.

        If a task crashes a local worker, the queued tasks with the same `get_group(task)` are cancelled, and
        TaskCrashError is raised after all other results. Any other error is raised immediately.
        """
        pending = {self.submit(task): task for task in tasks}
        return self._iterate_results(pending, get_group)

    def _iterate_results(
        self, pending: dict[Future[R], T], get_group: Callable[[T], Hashable]
    ) -> Generator[tuple[T, R]]:
        exit_codes: dict[T, int] = {}
        for future in self._iterate_completed(pending):
            task = pending.pop(future)
            if future.cancelled():
                continue
            try:
                result = future.result()
            except WorkerLostError as error:
                if error.exit_code is None or (error.exit_code < 0 and not is_crash_status(error.exit_code)):
                    raise
                exit_codes[task] = error.exit_code
                for other_future, other_task in pending.items():
                    if get_group(other_task) == get_group(task):
                        other_future.cancel()
            else:
                yield task, result
        if exit_codes:
            raise TaskCrashError(exit_codes)

    def _iterate_completed(self, pending: dict[Any, T]) -> Generator[Any]:
        """Yield the futures in `pending`, ours or Dask's, as they complete. The caller removes each one."""
        completed = SimpleQueue[Any]()
        for future in pending:
            future.add_done_callback(completed.put)
        while pending:
            if completed.empty():  # so that a crash cancels its group before a new worker starts on it
                self.maintain_workers()
            with suppress(Empty):
                yield completed.get(timeout=MAINTENANCE_INTERVAL_SECONDS)
