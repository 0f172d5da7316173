"""The environment that makes Python child processes report their accesses, and the log that they write."""

import functools
import os
import secrets
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wlsrun.execution import set_environment_variables
from wlsrun.tracing.observer import LOG_VARIABLE

_STARTUP_DIRECTORY = str(Path(__file__).with_name("startup"))


class FileAccess(NamedTuple):
    """One use of a file. `kind` is one of those in observer.py."""

    kind: str
    path: Path
    is_direct: bool  # the user's code made it, and not a library
    change_time: int  # the file's ctime at that moment, or 0 if it did not exist


def make_access_log_path() -> str:
    """Return a new path for a log. The first child that has something to report creates the file."""
    return str(Path(tempfile.gettempdir(), f"wlsrun-accesses-{secrets.token_hex(8)}"))


@functools.cache
def get_process_log(_process_id: int) -> str:
    """Return the log of all children of a process. It is fixed, since a pool may serve many calls."""
    return make_access_log_path()


def make_child_variables(log: str) -> dict[str, str]:
    """Return the environment variables under which a Python process reports to `log`."""
    entries = os.environ["PYTHONPATH"].split(os.pathsep) if os.environ.get("PYTHONPATH") else []
    search_path = [_STARTUP_DIRECTORY, *(entry for entry in entries if entry != _STARTUP_DIRECTORY)]
    return {LOG_VARIABLE: log, "PYTHONPATH": os.pathsep.join(search_path)}


class _ChildObservation:
    """A context in which the processes that any thread starts report to this process's log."""

    def __init__(self) -> None:
        self._depth = 0  # in all threads
        self._previous_values: dict[str, str | None] = {}
        self._reset_lock()
        os.register_at_fork(after_in_child=self._reset_lock)

    def _reset_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._previous_values = set_environment_variables(
                    make_child_variables(get_process_log(os.getpid()))
                )
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                set_environment_variables(self._previous_values)


CHILD_OBSERVATION = _ChildObservation()


def consume_access_log(log: str) -> list[FileAccess]:
    """Return the accesses in `log`, and delete it."""
    if not os.access(log, os.F_OK):
        return []
    with suppress(FileNotFoundError):  # another thread has consumed it
        renamed_log = Path(log).rename(make_access_log_path())
        content = renamed_log.read_bytes()
        renamed_log.unlink()
        records = (os.fsdecode(record).split(" ", 3) for record in content.split(b"\0")[:-1])
        return [
            FileAccess(kind, Path(path), is_direct == "1", int(change_time))
            for kind, is_direct, change_time, path in records
        ]
    return []
