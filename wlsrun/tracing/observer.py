"""Report each file that Python code uses, from audit events and from the arguments of its calls.

Child processes load this file by its path, so it needs only the standard library of Python 3.8.
"""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False  # `typing` would slow the start of every child process
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from types import CodeType, FrameType
    from typing import Any

    Listener = Callable[[str, str, bool], None]  # gets a kind, an absolute path, and `is_direct`

LOG_VARIABLE = "WLSRUN_ACCESS_LOG"  # the file in which a child process reports to its parent

# The kinds of access
READ = "read"
WRITE = "write"
IMPORT = "import"
MENTION = "mention"  # the path is given to code that cannot be observed, which may read or write it
UPDATE = "update"  # the file is opened in a way that may read or write it
LOOKUP = "lookup"  # of a program on PATH, or of a shared library
PROBE = "probe"  # a test of whether the file exists, or of its status
LIST = "list"  # of a directory
GLOB = "glob"
MAKE_TEMPORARY = "temporary"  # of a directory

_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + os.sep
_LIBRARY_PREFIXES = (_STANDARD_LIBRARY, _PACKAGE, "<", f"{sys.prefix}/share/", f"{sys.prefix}/etc/")
_LOADER, _TRACER = _PACKAGE + "config", _PACKAGE + "tracing"
_SOURCE_READERS = {"importlib._bootstrap_external", "_frozen_importlib_external", "linecache", "pkgutil"}
_PROBES = ("exists", "lexists", "isfile", "is_file", "stat", "getmtime", "getsize")
_LINK_READERS = ("resolve", "realpath", "readlink")
_SEPARATORS = str.maketrans(dict.fromkeys("\"'=,;<>|&()", " "))
_MAX_COMMAND_LENGTH = 10_000

_listeners: list[Listener] = []
_tool_ids: list[int] = []  # the id that this module holds in `sys.monitoring`, if any
_logged_records: set[bytes] = set()


def is_library(filename: str) -> bool:
    """Return whether `filename` belongs to Python, to an installed package or to wlsrun."""
    is_packaged = "/site-packages/" in filename or "/dist-packages/" in filename
    return is_packaged or filename.startswith(_LIBRARY_PREFIXES)


def get_change_time(path: str | os.PathLike[str]) -> int:
    """Return the file's ctime in nanoseconds, or 0 if it does not exist."""
    try:
        return os.stat(path).st_ctime_ns
    except (OSError, ValueError):
        return 0


def split_command(command: str) -> list[str]:
    """Return the parts of `command` that may be paths, including the whole of it."""
    return [command, *command[:_MAX_COMMAND_LENGTH].translate(_SEPARATORS).split()]


def find_redirections(command: str) -> list[str]:
    """Return the tokens that follow `>` or `>>` in a shell's `command`."""
    token_lists = [part.split() for part in command.split(">")[1:]]
    return [tokens[0].strip("\"';") for tokens in token_lists if tokens]


def find_on_path(name: str) -> str | None:
    """Return the path of the program that PATH gives for `name`."""
    paths = (os.path.join(directory, name) for directory in os.get_exec_path() if name and "/" not in name)
    return next((path for path in paths if os.path.isfile(path) and os.access(path, os.X_OK)), None)


def _iter_standard_frames(frame: FrameType | None) -> Iterator[FrameType]:
    """Yield the frames of the standard library from `frame` outwards, and then their caller's."""
    while frame:
        yield frame
        filename = frame.f_code.co_filename
        if "-packages/" in filename or not filename.startswith((_STANDARD_LIBRARY, "<frozen ")):
            return
        frame = frame.f_back


def _report(kind: str, path: Any, is_direct: bool, base: Any = None) -> None:
    """Pass `path`, resolved against the directory `base`, to all listeners unless a library owns it."""
    if not isinstance(path, (str, bytes, os.PathLike)):
        return
    name = os.path.abspath(os.path.join(os.fsdecode(base or ""), os.fsdecode(path)))
    if not (is_library(name) or "/__pycache__/" in name or "\0" in name):
        for listener in _listeners:
            listener(kind, name, is_direct)


def _iter_accesses(event: str, arguments: tuple[Any, ...], modules: list[str]) -> Iterator[tuple[Any, ...]]:
    """Yield the kind, the path and its base directory for each access in an audit event."""
    if event == "open":
        path, mode, flags = arguments
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            yield WRITE, path, None
        else:  # `os.open` has no mode, and its path may be relative to a descriptor
            yield UPDATE if flags & os.O_RDWR or mode is None else READ, path, None
    elif event in ("os.remove", "os.truncate", "os.rename"):
        if event != "os.remove" or arguments[1] == -1:
            yield from ((WRITE, path, None) for path in arguments[:2])
    elif event == "tempfile.mkdtemp":
        yield MAKE_TEMPORARY, arguments[0], None
    elif event in ("os.listdir", "os.scandir"):
        if "glob" not in modules and "importlib.metadata" not in modules:
            yield LIST, arguments[0] or ".", None
    elif event == "glob.glob/2":
        yield GLOB, arguments[0], arguments[2]
    elif event in ("pathlib.Path.glob", "pathlib.Path.rglob"):
        yield GLOB, ("**/" if event.endswith("rglob") else "") + str(arguments[1]), arguments[0]
    elif event in ("subprocess.Popen", "os.posix_spawn", "os.exec", "os.system"):
        base = arguments[2] if event == "subprocess.Popen" else None
        tokens = arguments[:1] if event == "os.system" else [arguments[0], *arguments[1]]
        for token in map(os.fsdecode, tokens):
            yield from ((WRITE, target, base) for target in find_redirections(token))
            yield from ((MENTION, part, base) for part in split_command(token))
            yield LOOKUP, find_on_path(token.partition(" ")[0]), None
    elif event == "sqlite3.connect" and str(arguments[0]).startswith("file:"):
        yield UPDATE, arguments[0][5:].partition("?")[0], None
    else:
        yield UPDATE, arguments[0], None


_FILE_EVENTS = frozenset(
    "open os.remove os.truncate os.rename tempfile.mkdtemp os.listdir os.scandir glob.glob/2 "  # noqa: SIM905
    "pathlib.Path.glob pathlib.Path.rglob subprocess.Popen os.posix_spawn os.exec os.system "
    "os.link os.symlink sqlite3.connect ctypes.dlopen".split()
)


def _report_file_event(event: str, arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    """Report the accesses of an audit event that was raised in `frame`, except those that load code."""
    frames = list(_iter_standard_frames(frame))
    caller = frames[-1].f_code.co_filename if frames else "<none>"
    if caller.startswith(_TRACER):
        return
    modules = [str(outer_frame.f_globals.get("__name__")) for outer_frame in frames]
    is_loading = caller.startswith(_LOADER) or not _SOURCE_READERS.isdisjoint(modules)
    for kind, path, base in _iter_accesses(event, arguments, modules):
        if not (is_loading and (kind == LIST or str(path).endswith(".py"))):
            _report(kind, path, not is_library(caller), base)


def _handle_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Handle an audit event. This is the hook that `add_listener` installs."""
    try:
        if event in _FILE_EVENTS:
            _report_file_event(event, arguments, sys._getframe().f_back)
        elif event == "exec" and not is_library(arguments[0].co_filename):
            observe_calls(arguments[0])
            _report(IMPORT, arguments[0].co_filename, False)
        elif event == "import":  # it has a file name only for a compiled module
            _report(IMPORT, arguments[1], False)
    except (OSError, TypeError, ValueError, AttributeError):
        pass  # the operation itself fails for such arguments, with its own message


def _can_open_natively(function: Any) -> bool:
    """Return whether `function` may open a file without an audit event, as h5py and Fortran do."""
    name = getattr(function, "__module__", None) or "builtins"
    filename = getattr(sys.modules.get(name), "__file__", None) or ""
    is_standard = name.partition(".")[0] in sys.stdlib_module_names
    is_users_python = filename.endswith(".py") and not is_library(filename)
    return name == "ctypes" or not (is_standard or is_users_python)


def _is_loop_condition(frame: FrameType) -> bool:
    """Return whether `frame` is at a `while`. A probe there waits for a file, or seeks a free name."""
    import linecache  # it would slow the start of every child process

    return linecache.getline(frame.f_code.co_filename, frame.f_lineno).lstrip().startswith("while ")


def _handle_call(_code: CodeType, _offset: int, function: Any, argument: Any) -> Any:
    """Report a call's first argument. A call site that passes no path is not observed again."""
    if not isinstance(argument, (str, bytes, os.PathLike)):
        return sys.monitoring.DISABLE
    try:
        name = getattr(function, "__name__", "").removeprefix("_path_")
        if name in _PROBES or (name in _LINK_READERS and os.path.islink(argument)):
            if _is_loop_condition(sys._getframe(1)):
                return sys.monitoring.DISABLE
            _report(PROBE, argument, True)
        elif _can_open_natively(function) and len(os.fspath(argument)) <= _MAX_COMMAND_LENGTH:
            for token in split_command(os.fsdecode(argument)):
                _report(MENTION, token, True)
        else:
            return sys.monitoring.DISABLE
    except (OSError, TypeError, ValueError, AttributeError):
        return sys.monitoring.DISABLE
    return None


def observe_calls(code: CodeType) -> None:
    """Observe the calls that `code` makes, and those of the functions that it defines."""
    for tool_id in _tool_ids:
        sys.monitoring.set_local_events(tool_id, code, sys.monitoring.events.CALL)
        for constant in code.co_consts:
            if isinstance(constant, type(code)):
                observe_calls(constant)


def add_listener(listener: Listener) -> None:
    """Call `listener` for each access from now on. An audit hook cannot be removed."""
    if not _listeners:
        sys.addaudithook(_handle_event)
        if hasattr(sys, "monitoring"):
            _tool_ids.extend([index for index in (4, 3) if sys.monitoring.get_tool(index) is None][:1])
        for tool_id in _tool_ids:
            sys.monitoring.use_tool_id(tool_id, "wlsrun")
            sys.monitoring.register_callback(tool_id, sys.monitoring.events.CALL, _handle_call)
    if listener not in _listeners:
        _listeners.append(listener)


def append_to_log(log: str, kind: str, path: str, is_direct: bool) -> None:
    """Tell the parent process of an access, with one write that ends in a null byte."""
    record = os.fsencode(f"{kind} {int(is_direct)} {get_change_time(path)} {path}")
    if path != log and record not in _logged_records:
        _logged_records.add(record)
        descriptor = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        try:
            os.write(descriptor, record + b"\0")
        finally:
            os.close(descriptor)


def observe_for_parent() -> None:
    """Report to the log that the environment names, if there is one."""
    log = os.environ.get(LOG_VARIABLE)
    if log:
        add_listener(lambda kind, path, is_direct: append_to_log(log, kind, path, is_direct))
