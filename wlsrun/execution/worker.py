"""A local worker process: its start, its main loop and its termination."""

import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple
lazy from multiprocessing import resource_tracker

import psutil

from wlsrun.errors import WlsrunError
from wlsrun.execution.allocator import configure_allocator
from wlsrun.execution.backends import LocalBackend
from wlsrun.execution.executor import Workload
from wlsrun.execution.process_startup import (
    choose_start_method,
    mask_main_module,
    reset_forked_state,
    restore_start_method,
)
from wlsrun.execution.process_tree import TREE_ID_VARIABLE
from wlsrun.execution.processes import ProgramStoppedError, stop_programs
from wlsrun.execution.signals import STOP_SIGNALS, list_handled_signals
from wlsrun.execution.thread_limits import apply_limits_to_children, load_blas_and_restore_environment
from wlsrun.execution.watchdog import get_process_watchdog, guard_child_processes

_STORE_TIMEOUT_SECONDS = 0.5  # for a stopped worker to store a result that it holds
_PARSE_TIMEOUT_SECONDS = 10  # the same, if it must first parse a program's output
_is_stopping = threading.Event()  # set only in a worker

type ShutdownPipe = tuple[Connection, Connection]  # workers stop when the parent's write end closes


class Reply(NamedTuple):
    """A worker's answer to one task: its result or its error, and its duration."""

    result: Any
    error: Exception | None
    seconds: float


@dataclass(frozen=True)
class Worker:
    """The parent's handle of a worker."""

    process: Any
    connection: Connection

    def send_task(self, pickled_task: bytes) -> None:
        with suppress(OSError):  # `receive_reply` detects a dead worker
            self.connection.send_bytes(pickled_task)

    def receive_reply(self) -> Reply | None:
        """Wait for the reply to the oldest task and return it, or return None if the worker has died."""
        try:
            # A process that the task forked can hold the pipe open after the worker's death.
            is_ready = self.connection.poll(1)
            while not is_ready and self.process.is_alive():
                is_ready = self.connection.poll(1)
            if is_ready or self.connection.poll():
                return self.connection.recv()
        except EOFError, OSError:
            pass
        except Exception as error:  # from unpickling
            return Reply(None, error, 0.0)
        self.process.join(5)
        return None


def start_worker(workload: Workload[Any, Any], backend: LocalBackend, shutdown_pipe: ShutdownPipe) -> Worker:
    """Start a process that runs tasks of `workload` until `shutdown_pipe` closes, and return its handle."""
    start_method = choose_start_method(backend.requires_fork, backend.has_loaded_user_code)
    context: Any = multiprocessing.get_context(start_method)
    parent_end, worker_end = context.Pipe()
    # Unpickling may load user code, so the worker defers it to the first task, which reports any error.
    payload = workload if start_method == "fork" else pickle.dumps(workload)
    caller_method = multiprocessing.get_start_method(allow_none=True)
    process = context.Process(
        target=_run_worker, args=(worker_end, shutdown_pipe, payload, backend, caller_method)
    )
    with worker_end, ExitStack() as stack:
        if start_method == "spawn":
            resource_tracker.ensure_running()  # starting it later would unblock the signals
            stack.enter_context(mask_main_module())
        if backend.requires_fork:  # Python warns of a fork while threads exist, but ours are idle
            stack.enter_context(warnings.catch_warnings(action="ignore", category=DeprecationWarning))
        previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, previous_mask)
        with apply_limits_to_children():
            process.start()
    return Worker(process, parent_end)


def kill_worker(pid: int) -> None:
    """Kill the worker `pid`, and the children that its watchdog cannot find for lack of a tree id."""
    with suppress(psutil.Error):
        worker = psutil.Process(pid)
        for child in worker.children():
            with suppress(psutil.Error, OSError):
                if os.getsid(child.pid) == os.getsid(pid) and TREE_ID_VARIABLE not in child.environ():
                    for process in [*child.children(recursive=True), child]:
                        process.kill()
        worker.kill()


def _install_stop_handlers(shutdown_reader: Connection, stops_gracefully: bool) -> threading.Lock:
    """Make this worker terminate when `shutdown_reader` closes. Return the lock to hold during a task."""
    task_lock, stop_sources = threading.Lock(), [shutdown_reader]
    if stops_gracefully:
        os.setsid()  # to outlive a kill of the parent's process group
        signal_reader, signal_writer = multiprocessing.Pipe(duplex=False)
        stop_sources.append(signal_reader)
        for number in list_handled_signals():
            signal.signal(number, lambda *_: signal_writer.send(None))
    else:
        signal.signal(signal.SIGINT, lambda *_: None)  # the parent handles Ctrl-C
        for number in STOP_SIGNALS[1:]:
            if callable(signal.getsignal(number)):  # a fork inherits its parent's handlers
                signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def terminate_on_stop() -> None:
        wait(stop_sources)
        _is_stopping.set()
        if not stops_gracefully:
            kill_worker(os.getpid())
        task_lock.acquire(timeout=_PARSE_TIMEOUT_SECONDS if stop_programs() else _STORE_TIMEOUT_SECONDS)
        with suppress(OSError):
            sys.stdout.flush()
        os.kill(os.getpid(), signal.SIGKILL)  # the watchdog terminates what a Python function has started

    threading.Thread(target=terminate_on_stop, daemon=True).start()
    return task_lock


def _compute_reply(run_task: Callable[[Any], Any], task: Any) -> bytes:
    """Return the pickled Reply to `task`. An unexpected exception is sent as a RuntimeError."""
    start_time = time.perf_counter()
    try:
        return pickle.dumps(Reply(run_task(task), None, time.perf_counter() - start_time))
    except ProgramStoppedError:
        raise
    except (WlsrunError, MemoryError, OSError) as error:
        try:
            reply_error = pickle.loads(pickle.dumps(error))
        except Exception:  # its constructor takes other arguments than `error.args`
            reply_error = WlsrunError(str(error))
    except Exception:
        reply_error = RuntimeError(traceback.format_exc())
    return pickle.dumps(Reply(None, reply_error, time.perf_counter() - start_time))


def _run_worker(
    connection: Connection,
    shutdown_pipe: ShutdownPipe,
    payload: Workload[Any, Any] | bytes,
    backend: LocalBackend,
    caller_method: str | None,
) -> None:
    """Reply to each task from `connection`, until the process is killed. `payload` is the workload."""
    shutdown_pipe[1].close()
    configure_allocator()
    restore_start_method(caller_method)
    if backend.redirects_stdout:
        os.dup2(2, 1)
        sys.stdout = sys.stderr
    if backend.runs_user_code and backend.requires_fork:
        reset_forked_state()
    task_lock = _install_stop_handlers(shutdown_pipe[0], backend.stops_gracefully)
    if backend.runs_user_code:
        load_blas_and_restore_environment()
    if backend.stops_gracefully:
        get_process_watchdog().add_session(os.getpid())

    @functools.cache
    def open_workload() -> Callable[[Any], Any]:
        workload = pickle.loads(payload) if isinstance(payload, bytes) else payload
        return workload.open(backend.thread_count, None)

    guard = guard_child_processes() if backend.runs_user_code else nullcontext()
    with suppress(EOFError, ConnectionError, ProgramStoppedError), guard:
        while True:
            task = connection.recv()
            with task_lock:
                if _is_stopping.is_set():
                    break
                reply = _compute_reply(lambda task: open_workload()(task), task)
            connection.send_bytes(reply)
    threading.Event().wait()  # for `terminate_on_stop`
