"""Track which user modules each script has loaded in this process.

A user module is one that is not installed. Python executes a module only at its first import, so the recorded
executions are combined with the import statements of each file.
"""

import ast
import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from wlsrun.tracing import FileTrace

_module_digests: dict[Path, str] = {}  # of each of the user's files, as it was when it last ran
# Keyed by each user file that was on the stack during the import, or by None if there was none.
_modules_by_importer: dict[Path | None, set[Path]] = {}
_loaded_by_wlsrun: set[Path] = set()  # modules that ran for wlsrun, and not for a program that calls it
_temporary_directories: set[Path] = set()  # libraries may generate code in these
_trace = FileTrace()  # of the data files, and of the modules that child processes load


def get_process_trace() -> FileTrace:
    """Return the trace of the files that the user's Python has used in this process."""
    return _trace


@functools.cache
def is_installed_file(path: Path) -> bool:
    """Return whether `path` belongs to Python, an installed package or wlsrun.

    An environment, or wlsrun itself, may lie inside the config's directory.
    """
    install_roots = [Path(__file__).parents[2], *map(Path, map(sysconfig.get_path, ("stdlib", "scripts")))]
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        variant.is_relative_to(root) for root in install_roots for variant in (path, path.resolve())
    )


def is_generated_module(path: Path) -> bool:
    """Return whether `path` lies in a temporary directory that this process created."""
    return not _temporary_directories.isdisjoint(path.parents)


def _to_user_path(filename: object) -> Path | None:
    """Return `filename` as an absolute path, or None unless it names a user file."""
    if not isinstance(filename, str) or filename.startswith("<") or "site-packages" in filename:
        return None
    path = Path(os.path.abspath(filename))  # noqa: PTH100  (it removes .., and keeps links)
    return None if is_installed_file(path) else path


def _try_hash_file(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return None


def _record_digest(path: Path) -> None:
    if digest := _try_hash_file(path):
        _module_digests[path] = digest


def _iter_stack_frames() -> Iterator[FrameType]:
    frame = sys._getframe().f_back
    while frame:
        yield frame
        frame = frame.f_back


def _is_wlsrun_frame(frame: FrameType) -> bool:
    module_name = str(frame.f_globals.get("__name__"))
    return module_name.startswith("wlsrun.") and module_name != __name__


def _is_loading_script() -> bool:
    """Return whether the innermost import loads a script under a module name that wlsrun generated.

    The calling program may also have imported that file under its ordinary name.
    """
    loaders = (
        frame.f_locals.get("self") for frame in _iter_stack_frames() if frame.f_code.co_name == "exec_module"
    )
    return getattr(next(loaders, None), "name", "").startswith("wlsrun.")


def _record_module_load(path: Path) -> None:
    """Record the digest of the user module at `path`, and the user files on the stack as its importers."""
    importers = {_to_user_path(frame.f_code.co_filename) for frame in _iter_stack_frames()} - {None}
    if any(map(_is_wlsrun_frame, _iter_stack_frames())) and not _is_loading_script():
        _loaded_by_wlsrun.add(path)
    if path not in importers:
        _record_digest(path)
        _modules_by_importer.pop(path, None)
        for importer in importers or {None}:
            _modules_by_importer.setdefault(importer, set()).add(path)


def _handle_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Record temporary directories and module loads, including code that never enters `sys.modules`."""
    if event == "tempfile.mkdtemp":
        _temporary_directories.add(Path(os.fsdecode(arguments[0])))
    elif event in ("exec", "compile", "import"):  # a module may fail to compile, or be a compiled library
        filename = getattr(arguments[0], "co_filename", None) if event == "exec" else arguments[1]
        if path := _to_user_path(filename):
            _record_module_load(path)


@functools.cache
def start_import_tracking() -> None:
    """Install the audit hook, once in each process."""
    sys.addaudithook(_handle_audit_event)
    sys.dont_write_bytecode = True  # a .pyc misses an edit of equal size within the same second


def find_module_files(module_name: str) -> set[Path]:
    """Return the user files of the loaded module `module_name` and of its parent packages."""
    parts = module_name.split(".")
    modules = (sys.modules.get(".".join(parts[: i + 1])) for i in range(len(parts)))
    filenames = (getattr(module, "__dict__", {}).get("__file__") for module in modules)
    return set(filter(None, map(_to_user_path, filenames)))


@functools.cache
def _parse_imports(path: Path, _digest: str) -> tuple[list[str], list[Path], bool]:
    """Return a file's absolute imports, the files that its relative imports may mean, and a flag.

    The flag is true if the file may import dynamically. `_digest` is only a part of the cache key.
    """
    try:
        source = path.read_bytes() if path.suffix == ".py" else b""
        nodes = list(ast.walk(ast.parse(source)))
    except OSError, SyntaxError, ValueError:
        return [], [], True
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    relative_files: list[Path] = []
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and not node.level:
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (base, *(base / alias.name for alias in node.names)):
                relative_files += [target.parent / f"{target.name}.py", target / "__init__.py"]
    return names, relative_files, b"import_module" in source or b"__import__" in source


def list_imported_names(path: Path) -> list[str]:
    """Return the dotted names in the absolute import statements of the file at `path`."""
    return _parse_imports(path, _try_hash_file(path) or "")[0]


def _find_loaded_modules(paths: Collection[Path]) -> dict[str, Path]:
    """Return the path of each module in `sys.modules` whose file is among `paths`, by module name."""
    if not paths:
        return {}
    basenames = {path.name for path in paths}
    modules = {}
    for name, module in list(sys.modules.items()):
        filename = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(filename, str) and filename.rpartition("/")[2] in basenames:
            path = _to_user_path(filename)
            if path and path in paths:
                modules[name] = path
    return modules


def find_modules_run_by(scripts: Iterable[Path]) -> set[Path]:
    """Return the user modules that were executed while one of `scripts` was on the stack."""
    return {path for script in scripts for path in _modules_by_importer.get(script, ())}


def find_library_loaded_modules(scripts: set[Path]) -> set[Path]:
    """Return the user modules, other than `scripts`, that a library loaded while no user code was running."""
    return set(_find_loaded_modules(_modules_by_importer.get(None, set()) - scripts).values())


def find_module_dependencies(roots: Iterable[Path], scripts: Iterable[Path]) -> dict[Path, str]:
    """Return the digests of `roots` and of the user modules that they import, transitively.

    A file with dynamic imports may depend on any module that one of `scripts` loaded.
    """
    digests: dict[Path, str] = {}
    pending = list(roots)
    while pending:
        path = pending.pop()
        if path not in _module_digests:
            _record_digest(path)
        if path in digests or path not in _module_digests:
            continue
        digests[path] = _module_digests[path]
        names, relative_files, imports_dynamically = _parse_imports(path, digests[path])
        pending += _modules_by_importer.get(path, ())
        pending += [file for name in names for file in find_module_files(name)]
        pending += [file for file in relative_files if file in _module_digests]
        if imports_dynamically:
            pending += find_modules_run_by(scripts)
    return digests


def has_edited_modules(paths: Iterable[Path]) -> bool:
    """Return whether any of `paths` has changed since it was last executed."""
    return any(path in _module_digests and _module_digests[path] != _try_hash_file(path) for path in paths)


def is_loaded_by_wlsrun(path: Path) -> bool:
    """Return whether the module ran for wlsrun, and not for a program that calls it."""
    return path in _loaded_by_wlsrun


def reset_import_tracking() -> None:
    """Clear the trace, and unload the modules loaded for wlsrun so that the next import executes them."""
    global _trace
    _trace = FileTrace()
    for name, path in _find_loaded_modules(_loaded_by_wlsrun).items():
        if path.suffix == ".py" and name != "__main__":
            del sys.modules[name]
    _loaded_by_wlsrun.clear()
    _module_digests.clear()
