"""A watchdog process that terminates our descendants if we are killed.

The watchdog is a shell in a session of its own, which reads a pipe from us. The pipe closes when we die,
and only then does the shell pay for starting Python.
"""

import functools
import os
import secrets
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from wlsrun.execution import process_tree
from wlsrun.execution.process_tree import TREE_ID_VARIABLE, ProcessTree
from wlsrun.execution.thread_limits import set_environment_variables

_WATCHDOG_SCRIPT = 'trap "" HUP INT QUIT TERM; read -r leader; read -r _; exec "$@" "$leader"'


class ProcessWatchdog:
    """Terminates the process tree with its `tree_id` when this process dies, unless it is cancelled first."""

    def __init__(self) -> None:
        self.tree_id = secrets.token_hex(8)
        read_end, self._pipe = os.pipe()
        try:
            self._shell = subprocess.Popen(
                [
                    "/bin/sh",
                    "-c",
                    _WATCHDOG_SCRIPT,
                    "wlsrun-guardian",  # the documented name in process listings
                    sys.executable,
                    "-P",
                    process_tree.__file__,
                    self.tree_id,
                ],
                cwd="/",
                env={name: value for name, value in os.environ.items() if name != TREE_ID_VARIABLE},
                stdin=read_end,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError:
            os.close(self._pipe)
            raise
        finally:
            os.close(read_end)
        _active_watchdogs.add(self)

    def add_session(self, session_id: int) -> ProcessTree:
        """Also guard the session `session_id`, and return the whole guarded tree. Call it at most once."""
        with suppress(BrokenPipeError):
            os.write(self._pipe, b"%d\n" % session_id)
        return ProcessTree(self.tree_id, session_id)

    def detach(self) -> None:
        """Suppress the warning from `Popen` that the shell outlives this process."""
        self._shell.returncode = 0

    def release(self) -> None:
        """Close this process's end of the pipe. Once no process holds it, the tree is terminated."""
        _active_watchdogs.discard(self)
        os.close(self._pipe)
        self.detach()

    def cancel(self) -> None:
        """Kill the watchdog, and leave its tree running."""
        self._shell.kill()
        self._shell.wait()
        self.release()


_active_watchdogs: set[ProcessWatchdog] = set()
_lock = threading.Lock()
_guard_depth = 0  # active `guard_child_processes` blocks, in all threads
_previous_values: dict[str, str | None] = {}


@functools.cache
def get_process_watchdog() -> ProcessWatchdog:
    """Return the watchdog of the processes that user code starts, which may serve many calls."""
    watchdog = ProcessWatchdog()
    watchdog.detach()
    return watchdog


@contextmanager
def guard_child_processes(variables: Mapping[str, str | None] | None = None) -> Iterator[None]:
    """Make processes that any thread starts in the block terminate with this one.

    `variables` are set in the environment during the block, where None unsets a variable.
    """
    global _guard_depth, _previous_values
    with _lock:
        if not _guard_depth:
            _previous_values = set_environment_variables(
                {**(variables or {}), TREE_ID_VARIABLE: get_process_watchdog().tree_id}
            )
        _guard_depth += 1
    try:
        yield
    finally:
        with _lock:
            _guard_depth -= 1
            if not _guard_depth:
                set_environment_variables(_previous_values)


def _reset_after_fork() -> None:
    """Close the inherited pipes, which would hide the parent's death from its watchdogs."""
    global _lock, _guard_depth
    for watchdog in list(_active_watchdogs):
        watchdog.release()
    get_process_watchdog.cache_clear()
    _lock, _guard_depth = threading.Lock(), 0


os.register_at_fork(after_in_child=_reset_after_fork)
