"""The local back end. Each worker process has its own pipe, and a thread here that serves that pipe.

The standard library's pools cannot tell which task a dead worker ran, and fail all the other tasks with it.
"""

import multiprocessing
import pickle
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from wlsrun.execution.backends import LocalBackend
from wlsrun.execution.executor import Executor, WorkerLostError, Workload
from wlsrun.execution.processes import describe_exit_status
from wlsrun.execution.worker import Worker, kill_worker, start_worker

_PREFETCH_SECONDS = 0.05  # of work that is queued at each worker
_MAX_PREFETCH_COUNT = 32


class _Request[T, R](NamedTuple):
    task: T
    pickled_task: bytes
    future: Future[R]
    is_throttled: bool  # it waits while the caller of `map_unordered` is behind


class LocalExecutor[T, R](Executor[T, R]):
    """Runs tasks in worker processes, from one queue that all workers share."""

    def __init__(self, workload: Workload[T, R], backend: LocalBackend) -> None:
        self.worker_count = backend.worker_count
        self._workload, self._backend = workload, backend
        self._shutdown_pipe = multiprocessing.Pipe(duplex=False)
        self._workers: list[Worker] = []
        self._threads: list[threading.Thread] = []
        self._condition = threading.Condition()  # guards the next four
        self._queue = deque[_Request[T, R]]()
        self._unconsumed_futures = set[Future[R]]()  # finished, and not yet yielded by `map_unordered`
        self._lost_count = 0
        self._is_closed = False

    def start_workers(self) -> None:
        """Start the missing workers, and only then their threads, since a thread would rule out a fork."""
        while len(self._workers) - self._lost_count < self.worker_count:
            self._workers.append(start_worker(self._workload, self._backend, self._shutdown_pipe))
        for worker in self._workers[len(self._threads) :]:
            thread = threading.Thread(target=self._serve_worker, args=(worker,), daemon=True)
            thread.start()
            self._threads.append(thread)

    def maintain_workers(self) -> None:
        with self._condition:
            has_work = any(not request.future.cancelled() for request in self._queue)
        if has_work:
            self.start_workers()

    def submit(self, task: T) -> Future[R]:
        return self._enqueue_task(task, is_throttled=False)

    def map_unordered(self, tasks: Sequence[T], get_group: Callable[[T], Hashable]) -> Generator[tuple[T, R]]:
        """Run `tasks` as `Executor.map_unordered` does, but pause the workers while the caller is behind.

        Unconsumed results occupy memory, and a kill would lose them. So no task is sent while they
        outnumber the tasks that the workers hold at once, including prefetched ones.
        """
        pending = {self._enqueue_task(task, is_throttled=True): task for task in tasks}
        return self._iterate_results(pending, get_group)

    def _iterate_completed(self, pending: dict[Future[R], T]) -> Generator[Future[R]]:
        for future in super()._iterate_completed(pending):
            with self._condition:
                self._unconsumed_futures.discard(future)
                self._condition.notify_all()
            yield future

    def _enqueue_task(self, task: T, is_throttled: bool) -> Future[R]:
        future = Future[R]()
        with self._condition:
            self._queue.append(_Request(task, pickle.dumps(task), future, is_throttled))
            self._condition.notify()
        self.maintain_workers()
        return future

    def close(self) -> None:
        """Terminate the workers, and cancel the queued tasks."""
        with self._condition:
            self._is_closed = True
            self._condition.notify_all()
        for connection in self._shutdown_pipe:
            connection.close()
        for worker in self._workers:
            if not self._backend.stops_gracefully and worker.process.is_alive():
                kill_worker(worker.process.pid)  # its task may hold the GIL
        for thread in self._threads:
            thread.join()
        for worker in self._workers:
            worker.process.join()
            worker.connection.close()
        for request in self._queue:
            request.future.cancel()

    def _can_send_next_request(self, prefetch_count: int) -> bool:
        """Return whether a queued request may be sent now. The caller holds `_condition`."""
        is_backlog_full = len(self._unconsumed_futures) > self.worker_count * (1 + prefetch_count)
        return bool(self._queue) and not (is_backlog_full and self._queue[0].is_throttled)

    def _take_requests(self, in_flight_count: int, prefetch_count: int) -> list[_Request[T, R]]:
        """Return the requests to send to a worker that has `in_flight_count`. Block while it has no work.

        A prefetched request is not marked as running, so it can still be cancelled if the worker dies.
        """
        requests: list[_Request[T, R]] = []
        with self._condition:
            limit = 1 + min(prefetch_count, len(self._queue) // self.worker_count)
            while not self._is_closed and (count := in_flight_count + len(requests)) < limit:
                if self._can_send_next_request(prefetch_count):
                    request = self._queue.popleft()
                    future = request.future
                    if (count and not future.cancelled()) or future.set_running_or_notify_cancel():
                        requests.append(request)
                elif count:
                    break
                else:
                    self._condition.wait()
        return requests

    def _serve_worker(self, worker: Worker) -> None:
        """Send queued tasks to `worker` and resolve their futures, until it dies or the executor closes."""
        in_flight, prefetch_count = deque[_Request[T, R]](), 0
        while True:
            for request in self._take_requests(len(in_flight), prefetch_count):
                in_flight.append(request)
                worker.send_task(request.pickled_task)
            if not in_flight:
                return
            task, _, future, is_throttled = in_flight.popleft()
            is_cancelled = not (future.running() or future.set_running_or_notify_cancel())
            reply = worker.receive_reply()
            if reply is None:
                with self._condition:
                    self._lost_count += 1
                    self._queue.extendleft(reversed(in_flight))
                    self._condition.notify_all()
                if not is_cancelled:
                    exit_code = worker.process.exitcode or 0
                    future.set_exception(
                        WorkerLostError(f"it {describe_exit_status(exit_code)}.", task, exit_code)
                    )
                return
            if self._backend.prefetches:
                prefetch_count = int(_PREFETCH_SECONDS / max(reply.seconds, 1e-6))
                prefetch_count = min(prefetch_count, _MAX_PREFETCH_COUNT)
            if is_cancelled:
                continue
            if is_throttled:
                with self._condition:
                    self._unconsumed_futures.add(future)
            if reply.error:
                future.set_exception(reply.error)
            else:
                future.set_result(reply.result)
