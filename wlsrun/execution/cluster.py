"""The client side of the Dask back end."""

import logging
import pickle
import secrets
import time
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from typing import Any

lazy from distributed import KilledWorker

from wlsrun.diagnostics import log_progress, make_diagnostic
from wlsrun.errors import InputError, WlsrunError
from wlsrun.execution.backends import DaskBackend
from wlsrun.execution.cluster_worker import WorkloadBundle, read_content_and_mode
from wlsrun.execution.executor import MAINTENANCE_INTERVAL_SECONDS, Executor, WorkerLostError, Workload
from wlsrun.execution.versions import VersionChecker
from wlsrun.version import __version__

_CONNECT_TIMEOUT_SECONDS = 5
# Source text, since a worker that cannot unpickle a function of ours dies instead of failing the task.
_RUN_SOURCE = (
    "__import__('importlib').import_module('wlsrun.execution.cluster_worker').run_remote_task(*args)"
)
_STOP_SOURCE = "__import__('importlib').import_module('wlsrun.execution.processes').stop_programs(key)"


class _DaskExecutor[T, R](Executor[T, R]):
    """Runs tasks on the cluster of a connected Dask `client`."""

    def __init__(self, workload: Workload[T, R], backend: DaskBackend, client: Any) -> None:
        self._backend, self._client, self._session_key = backend, client, secrets.token_hex(8)
        self._versions = VersionChecker(client)
        self._versions.check_scheduler()
        self._versions.check_new_workers()
        self._last_check_time = time.monotonic()
        if not client.nthreads():
            log_progress(make_diagnostic("scheduler_has_no_workers"))
        files = {str(path): read_content_and_mode(path) for path in backend.input_paths}
        # As a task, the bundle is sent once, and recomputed if the worker that holds it is lost.
        self._bundle = client.submit(
            bytes, pickle.dumps(WorkloadBundle(workload, files, backend.reset_worker))
        )
        self._threads: ThreadPoolExecutor | None = None

    @cached_property
    def worker_count(self) -> int:  # type: ignore[override]
        """The back end's limit, or else the cluster's thread count once it has a worker."""
        while not (count := self._backend.worker_count or sum(self._client.nthreads().values())):
            time.sleep(1)
        return count

    def maintain_workers(self) -> None:
        """Check the versions of new workers, since one without wlsrun would hold its tasks indefinitely."""
        if time.monotonic() > self._last_check_time + MAINTENANCE_INTERVAL_SECONDS:
            self._versions.check_new_workers()
            self._last_check_time = time.monotonic()

    def submit(self, task: T) -> Future[R]:
        self._threads = self._threads or ThreadPoolExecutor(self.worker_count)
        return self._threads.submit(lambda: self._fetch_result(self._send_tasks([task])[0], task))

    def map_unordered(self, tasks: Sequence[T], get_group: Callable[[T], Hashable]) -> Generator[tuple[T, R]]:
        """Send all `tasks` in one graph, so that workers which join later take part. Dask retries crashes."""
        pending = dict(zip(self._send_tasks(tasks), tasks, strict=True))
        for future in self._iterate_completed(pending):
            task = pending.pop(future)
            yield task, self._fetch_result(future, task)

    def close(self) -> None:
        """Cancel the queued tasks, and terminate this session's programs. Dask cannot interrupt a task."""
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)
        with suppress(Exception):
            if self._client.status == "running":
                self._client.run(eval, _STOP_SOURCE, {"key": self._session_key}, on_error="ignore")

    def _send_tasks(self, tasks: Sequence[T]) -> list[Any]:
        """Return a Dask future for each of `tasks`."""
        scopes = [
            {"args": [__version__, self._session_key, self._bundle, pickle.dumps(task)]} for task in tasks
        ]
        return self._client.map(eval, [_RUN_SOURCE] * len(tasks), scopes, pure=False)

    def _fetch_result(self, future: Any, task: T) -> R:
        """Wait for the Dask `future` of `task`, and return its processed result."""
        if future.status == "error":
            self._versions.check_new_workers()  # a version mismatch is the clearer message
        try:
            result = future.result()
        except KilledWorker as error:
            raise WorkerLostError(
                f"workers keep dying on {task}. The code that it runs may crash them, or each may need more "
                "memory or fewer threads. Finished work is kept.",
                task,
            ) from error
        except (CancelledError, OSError) as error:
            raise WlsrunError(
                f"lost the Dask scheduler at {self._backend.address}. Restart it and run again. Finished "
                "work is kept."
            ) from error
        future.release()
        return self._backend.process_result(result)


def _connect_client(address: str) -> Any:
    """Return a Dask client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs the dask extra. Install it with: pip install distributed"
        ) from error
    # These loggers print tracebacks for failures that we report ourselves.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):  # about versions, which we check ourselves
            return Client(address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise WlsrunError(
            f"cannot reach a Dask scheduler at {address}: {error}. "
            "Check that it is running, and give its address as tcp://HOST:PORT."
        ) from error


@contextmanager
def open_dask_executor[T, R](workload: Workload[T, R], backend: DaskBackend) -> Iterator[Executor[T, R]]:
    """Connect to `backend.address`, and yield an executor of `workload`."""
    with (
        _connect_client(backend.address) as client,
        closing(_DaskExecutor(workload, backend, client)) as executor,
    ):
        yield executor
