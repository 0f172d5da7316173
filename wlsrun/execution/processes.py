"""Running a user's program, and terminating it together with its descendants."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import psutil

from wlsrun.errors import WlsrunError
from wlsrun.execution.process_tree import TREE_ID_VARIABLE, ProcessTree, get_sigterm_disposition
from wlsrun.execution.signals import is_stop_status
from wlsrun.execution.thread_limits import get_original_environment
from wlsrun.execution.watchdog import ProcessWatchdog

_SIGNAL_DELAY_SECONDS = 1.0  # within which a scheduler has signalled every process of a job
_PID_REUSE_SECONDS = 1.0  # in which no process id is used twice

_running_programs: set[_RunningProgram] = set()
_owner = ContextVar("owner", default="")
_stopped_owners: set[str] = set()


class ProgramStoppedError(WlsrunError):
    """We terminated the program, so it has not failed."""


def is_crash_status(status: int) -> bool:
    """Return whether the exit `status` is a signal that the process's own code raised."""
    return -status in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)


def describe_python_exit(status: int) -> str:
    """Return `describe_exit_status(status)`, but describe a crash as one."""
    return f"crashed with signal {-status}" if is_crash_status(status) else describe_exit_status(status)


def describe_exit_status(status: int) -> str:
    """Return a verb phrase for the exit `status`, which is negative for a signal."""
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


@dataclass(eq=False)
class _RunningProgram:
    program: subprocess.Popen[bytes]
    tree: ProcessTree
    owner: str
    earlier_pids: list[int]  # the processes that existed before it started
    start_time: float = field(default_factory=time.monotonic)
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _is_terminated: bool = False
    _was_signalled: bool = False
    _may_have_handled_signal: bool = False

    def terminate(self) -> None:
        """Terminate its remaining processes. A second caller waits for the first."""
        with self._lock:
            if self._is_terminated:
                return
            are_pids_unique = time.monotonic() < self.start_time + _PID_REUSE_SECONDS
            members = self.tree.find_members(self.earlier_pids if are_pids_unique else ())
            if members and members[0].pid == self.program.pid:
                dispositions = [get_sigterm_disposition(member) for member in members]
                self._was_signalled = True
                is_ignored_by_all = set(dispositions) == {"ignored"}
                self._may_have_handled_signal = dispositions[0] != "default" and not is_ignored_by_all
            self.tree.terminate(members)
            self._is_terminated = True

    @property
    def was_interrupted(self) -> bool:
        """Whether our signal may have affected the output. On SIGTERM a solver may still exit with 0."""
        return self._was_signalled and (self._may_have_handled_signal or self.program.wait() < 0)


@contextmanager
def set_program_owner(owner: str) -> Iterator[None]:
    """Assign the programs that the block starts to `owner`, since a Dask worker serves several commands."""
    token = _owner.set(owner)
    try:
        yield
    finally:
        _owner.reset(token)


def stop_programs(owner: str = "") -> int:
    """Terminate the running programs of `owner`, refuse its later ones, and return how many were running."""
    _stopped_owners.add(owner)
    threads = [
        threading.Thread(target=run.terminate) for run in list(_running_programs) if run.owner == owner
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return len(threads)


def _require_not_stopped() -> None:
    if _owner.get() in _stopped_owners:
        raise ProgramStoppedError("the run was stopped.")


def run_program(
    arguments: Sequence[str],
    directory: Path,
    stdout: IO[bytes],
    stderr: IO[bytes],
    timeout: float | None,
    stdin: Path | None = None,
    variables: Mapping[str, str] = frozendict(),
) -> int | None:
    """Run the command line `arguments` in `directory`, and terminate any descendants that it leaves.

    Return its exit status, negative for a signal, or None after `timeout` seconds. `variables` are added to
    the user's environment. Raise ProgramStoppedError if `stop_programs` interrupts it.
    """
    _require_not_stopped()
    with ExitStack() as stack:
        stdin_file = stack.enter_context((stdin or Path(os.devnull)).open("rb"))
        watchdog = ProcessWatchdog()
        earlier_pids = psutil.pids()
        try:
            program = subprocess.Popen(
                arguments,
                cwd=directory,
                env=get_original_environment()
                | {**variables, "PWD": str(directory), TREE_ID_VARIABLE: watchdog.tree_id},
                stdin=stdin_file,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except Exception:
            watchdog.cancel()
            raise
        run = _RunningProgram(program, watchdog.add_session(program.pid), _owner.get(), earlier_pids)
        stack.callback(_running_programs.discard, run)
        try:
            _running_programs.add(run)
            _require_not_stopped()
            with suppress(subprocess.TimeoutExpired):
                program.wait(timeout)
        finally:
            run.terminate()
            program.wait()
            watchdog.cancel()  # skipped if the termination is itself interrupted
    if run.was_interrupted:
        _require_not_stopped()
        return None
    if is_stop_status(program.returncode):
        time.sleep(_SIGNAL_DELAY_SECONDS)  # a scheduler may be about to signal this process too
        _require_not_stopped()
    return program.returncode
