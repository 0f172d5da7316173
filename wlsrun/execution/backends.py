"""The options of each back end, and the one function that turns them into an executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wlsrun.execution.executor import Executor, Workload
from wlsrun.execution.watchdog import guard_child_processes
lazy from wlsrun.execution.cluster import open_dask_executor
lazy from wlsrun.execution.local import LocalExecutor


@dataclass(frozen=True)
class InProcessBackend:
    """Run each task in the calling thread, as it is submitted."""


@dataclass(frozen=True)
class LocalBackend:
    """Run tasks in worker processes, which terminate with this process.

    Attributes:
        worker_count: The number of processes.
        thread_count: The threads that each task may use.
        requires_fork: The workload holds objects that exist only in this process.
        has_loaded_user_code: This process has run user code, whose state a fork would share.
        runs_user_code: Tasks may start processes. Those get the user's environment and die with the worker.
        prefetches: Send short tasks ahead, so that workers never wait. Tasks must be small and repeatable.
        stops_gracefully: Give a stopped worker time to store a result that it holds.
        redirects_stdout: Send the workers' standard output to standard error.
    """

    worker_count: int
    thread_count: int = 1
    requires_fork: bool = False
    has_loaded_user_code: bool = True
    runs_user_code: bool = True
    prefetches: bool = False
    stops_gracefully: bool = False
    redirects_stdout: bool = False


@dataclass(frozen=True)
class DaskBackend:
    """Run tasks on a Dask cluster.

    Attributes:
        address: The scheduler's address.
        input_paths: The files to send to workers that do not have them.
        reset_worker: Called on a worker before it opens the workload, to clear an earlier command's state.
        worker_count: The limit on concurrent tasks from `submit`. Default: the cluster's thread count.
        process_result: Applied here to each result as it arrives, possibly in another thread.
    """

    address: str
    input_paths: Sequence[Path]
    reset_worker: Callable[[], None]
    worker_count: int | None = None
    process_result: Callable[[Any], Any] = lambda result: result


class _InProcessExecutor[T, R](Executor[T, R]):
    worker_count = 1

    def __init__(self, workload: Workload[T, R]) -> None:
        self._run_task = workload.open(1, None)

    def submit(self, task: T) -> Future[R]:
        future = Future[R]()
        with guard_child_processes():
            future.set_result(self._run_task(task))
        return future


@contextmanager
def open_executor[T, R](
    workload: Workload[T, R], backend: InProcessBackend | LocalBackend | DaskBackend
) -> Iterator[Executor[T, R]]:
    """Yield an executor of `workload` on `backend`. On exit, stop its unfinished tasks and their programs."""
    match backend:
        case InProcessBackend():
            yield _InProcessExecutor(workload)
        case LocalBackend():
            with closing(LocalExecutor(workload, backend)) as local_executor:
                local_executor.start_workers()
                yield local_executor
        case DaskBackend():
            with open_dask_executor(workload, backend) as dask_executor:
                yield dask_executor
