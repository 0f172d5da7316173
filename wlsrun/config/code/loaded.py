"""A user's script as a module that any process can import, since its name holds its path.

So the script's functions can be pickled, as they are for a process pool that the script starts. This module
imports no compiled library, so that a subinterpreter can import it too.
"""

import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
lazy import hashlib
lazy import json
lazy import subprocess
lazy from concurrent import interpreters

from wlsrun.errors import WlsrunError
from wlsrun.tracing import observe_for_parent
lazy from wlsrun.config.code import import_tracking
lazy from wlsrun.execution import TREE_ID_VARIABLE, ProcessWatchdog, describe_python_exit

__path__: list[str] = []  # the scripts are its submodules
_PREFLIGHT_SCRIPT = (
    f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {__name__} import _import_and_report; "
    "_import_and_report()"
)

entry_point_files: set[Path] = set()  # the files of all code that configs have named
_added_search_paths: list[str] = []  # what that code has added to sys.path
# Modules in these directories take precedence, whatever that code does to sys.path.
snapshot_directories: list[str] = []
_loaded_names: set[str] = set()  # the module names of that code, which may be installed
_is_preflight_enabled = False


class ImportCrashError(WlsrunError):
    """Importing a module terminated the process."""


class _ScriptLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(Path(self.path).read_bytes(), self.path, "exec")  # not from a .pyc, which may be stale


class _ScriptFinder:
    """A meta path finder for the script modules, and for the modules in `snapshot_directories`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if snapshot_directories and "." not in name and name not in sys.stdlib_module_names:
            spec = PathFinder.find_spec(name, snapshot_directories)
            return spec if spec and spec.origin else None
        if name.rpartition(".")[0] != __name__:
            return None
        path = os.fsdecode(bytes.fromhex(name.rpartition("_")[2]))
        add_search_path(Path(path).parent)
        if interpreters.get_current() != interpreters.get_main():  # it did not start from our PYTHONPATH
            observe_for_parent()
        spec = ModuleSpec(name, _ScriptLoader(name, path), origin=path)
        spec.has_location = True
        return spec


sys.meta_path.insert(0, _ScriptFinder())


def add_search_path(directory: Path) -> None:
    """Put `directory` first in `sys.path`, until `reset_user_code`."""
    if sys.path[:1] != [str(directory)]:
        sys.path.insert(0, str(directory))
        _added_search_paths.append(str(directory))


def make_script_module_name(script: Path) -> str:
    """Return a module name that encodes the path and digest of `script`, so that an edit reloads it."""
    return f"{__name__}.s{hashlib.sha256(script.read_bytes()).hexdigest()[:12]}_{bytes(script).hex()}"


def _import_attribute(name: str, attribute: str) -> ModuleType:
    """Import a module and resolve its `attribute`, which may be a lazy import. Return the module."""
    module = importlib.import_module(name)
    getattr(module, attribute, None)
    return module


def import_user_module(name: str, attribute: str, reference: str) -> ModuleType:
    """Import the module `name` for its `attribute`. Messages call the module `reference`."""
    if _is_preflight_enabled and name not in sys.modules:
        _run_import_preflight(name, attribute, reference)
    _loaded_names.add(name)
    known_paths = {*sys.path, *_added_search_paths}
    try:
        return import_tracking.get_process_trace().record_call(name, _import_attribute, name, attribute)
    finally:
        entry_point_files.update(import_tracking.find_module_files(name))
        _added_search_paths.extend(
            entry for entry in sys.path if entry not in {*known_paths, *_added_search_paths}
        )


def has_loaded_code() -> bool:
    """Return whether this process has run a script or imported a module for a config."""
    return bool(_loaded_names)


def reset_user_code() -> None:
    """Unload the user's code, before this process loads another config or an edited one."""
    import_tracking.reset_import_tracking()
    for name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
        del sys.modules[name]
    for entry in _added_search_paths:
        if entry in sys.path:
            sys.path.remove(entry)
    entry_point_files.clear()
    _loaded_names.clear()
    _added_search_paths.clear()
    snapshot_directories.clear()
    importlib.invalidate_caches()


@contextmanager
def enable_import_preflight() -> Iterator[None]:
    """Within the block, import each module in a subprocess first, since a crash here cannot be reported."""
    global _is_preflight_enabled
    _is_preflight_enabled = True
    try:
        yield
    finally:
        _is_preflight_enabled = False


def _import_and_report() -> None:
    """Run in the preflight subprocess: import the module, and write to the report file if Python survives."""
    report_fd = int(sys.argv[3])
    pid = os.getpid()
    os.set_inheritable(report_fd, False)
    try:
        _import_attribute(sys.argv[2], sys.argv[4])
    finally:  # an exception is reported when the command loads the module itself
        if os.getpid() == pid:  # the module may have forked
            os.write(report_fd, b"survived")
        os._exit(0)


def _run_import_preflight(name: str, attribute: str, reference: str) -> None:
    """Raise ImportCrashError if importing the module `name` terminates a subprocess."""
    with tempfile.TemporaryFile() as report:
        search_paths = [*map(str, sys.path), str(Path(__file__).parents[3])]
        watchdog = ProcessWatchdog()
        command = [
            sys.executable,
            "-B",
            "-c",
            _PREFLIGHT_SCRIPT,
            json.dumps(search_paths),
            name,
            str(report.fileno()),
            attribute,
        ]
        try:
            status = subprocess.call(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[report.fileno()],
                env=os.environ | {TREE_ID_VARIABLE: watchdog.tree_id},
            )
        finally:
            watchdog.release()
        if not os.fstat(report.fileno()).st_size:
            raise ImportCrashError(
                f"Python {describe_python_exit(status)} while it loaded {reference}. Correct the code at "
                "its top level, or a library that it imports."
            )
