"""What runs on a Dask worker. The input files are sent with the workload, for workers that lack them."""

import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wlsrun.errors import WlsrunError
from wlsrun.execution.executor import Workload
from wlsrun.execution.nanny import find_original_variables
from wlsrun.execution.processes import set_program_owner
from wlsrun.execution.watchdog import guard_child_processes
from wlsrun.version import __version__

_lock = threading.Lock()
_task_runners: dict[str, Callable[[Any], Any]] = {}  # by session key
_mirrors: list[tempfile.TemporaryDirectory[str]] = []
_unmirrored_paths: set[str] = set()


def read_content_and_mode(path: Path) -> tuple[bytes, int]:
    """Return the bytes and the permission bits of the file at `path`."""
    return path.read_bytes(), path.stat().st_mode & 0o777


@dataclass(frozen=True)
class WorkloadBundle:
    """A workload with its input files."""

    workload: Workload[Any, Any]
    files: dict[str, tuple[bytes, int]]  # content and mode, by absolute path
    reset_worker: Callable[[], None]

    def matches_local_files(self) -> bool:
        """Return whether this machine has all `files` at their paths, with the same content and mode."""
        try:
            return all(read_content_and_mode(Path(name)) == sent for name, sent in self.files.items())
        except OSError:
            return False

    def create_mirror(self) -> Path:
        """Write `files` under a temporary directory, and return it."""
        mirror = tempfile.TemporaryDirectory(prefix="wlsrun-")
        _mirrors.append(mirror)
        for name, (content, mode) in self.files.items():
            copy = Path(mirror.name) / Path(name).relative_to(Path(name).anchor)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(mode)
        return Path(mirror.name)

    def open(self) -> Callable[[Any], Any]:
        """Return the task runner. It prefers the original files, since a program may need their siblings."""
        mirror = None if self.matches_local_files() else self.create_mirror()
        _unload_user_modules()
        self.reset_worker()
        _unmirrored_paths.update(() if mirror else self.files)
        return self.workload.open(1, mirror)


def _unload_user_modules() -> None:
    """Remove earlier bundles' modules from `sys.modules`, since a worker outlives a command."""
    directories = tuple(mirror.name for mirror in _mirrors)
    for name, module in list(sys.modules.items()):
        file = str(vars(module).get("__file__") if hasattr(module, "__dict__") else "")
        if file.startswith(directories) or file in _unmirrored_paths:
            del sys.modules[name]


def run_remote_task(version: str, session_key: str, pickled_bundle: bytes, pickled_task: bytes) -> Any:
    """Return a task's result. The bundle is opened once for each `session_key`.

    `version` is the client's wlsrun version. The task is pickled, since Dask would traverse a tuple.
    """
    if version != __version__:
        raise WlsrunError(
            f"a worker has wlsrun {__version__}, and not {version}. Install the same everywhere."
        )
    with guard_child_processes(find_original_variables()), set_program_owner(session_key):
        with _lock:
            if session_key not in _task_runners:
                _task_runners[session_key] = pickle.loads(pickled_bundle).open()
        return _task_runners[session_key](pickle.loads(pickled_task))
