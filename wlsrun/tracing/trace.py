"""Classification of the files that the user's code accesses as inputs or outputs.

A file is an output if the code writes it from Python, or if it changes during the first call that uses it.
Any other file that the code uses is an input.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from types import FunctionType
from typing import Any

from wlsrun.tracing import observer
from wlsrun.tracing.children import (
    CHILD_OBSERVATION,
    FileAccess,
    consume_access_log,
    get_process_log,
    make_access_log_path,
    make_child_variables,
)
from wlsrun.tracing.digests import expand_glob, find_changed_files, hash_input
from wlsrun.tracing.file_references import find_includes, list_dataset
from wlsrun.tracing.observer import (
    GLOB,
    IMPORT,
    LIST,
    LOOKUP,
    MAKE_TEMPORARY,
    MENTION,
    PROBE,
    READ,
    UPDATE,
    WRITE,
    get_change_time,
)
from wlsrun.tracing.scripts import find_script_paths, find_shared_libraries, is_script
from wlsrun.tracing.traced_file import TracedFile, is_system_file, is_user_file

_CHANGED_DIGEST = "changed"  # the digest of a file that was edited before it could be hashed
_CLOCK_LAG_NS = 10_000_000  # by which the kernel's file timestamps may trail the clock


@dataclass(frozen=True)
class RunObservation:
    """What `FileTrace.record_run` gives to a program's run, and what it learns from it."""

    variables: dict[str, str]  # for the program's environment
    # Filled in after the run: the absent files that the program looked for in its directory.
    missing_paths: list[Path] = field(default_factory=list)


@dataclass(eq=False)
class _TracedCall:
    """One call of the user's code, with the accesses that it has made."""

    owner: Hashable
    start_time: int
    process_id: int = field(default_factory=os.getpid)
    thread_id: int = field(default_factory=threading.get_ident)
    accesses: dict[FileAccess, set[Hashable]] = field(default_factory=dict)  # each with its further owners

    def has_changed(self, change_time: int) -> bool:
        """Return whether a file with `change_time`, in nanoseconds, may have changed during this call."""
        is_rounded = change_time % 10**9 == 0  # Lustre keeps whole seconds
        return change_time + is_rounded * 10**9 > self.start_time


_active_calls: list[_TracedCall] = []  # those under way, in all threads


def _iter_source_files() -> Iterator[Path]:
    """Yield the user's files on the stack."""
    frame = sys._getframe().f_back
    while frame:
        if not observer.is_library(filename := frame.f_code.co_filename):
            yield Path(os.path.abspath(filename))  # noqa: PTH100  (it removes .., and keeps links)
        frame = frame.f_back


def _record_access(kind: str, path: str, is_direct: bool) -> None:
    """Add an access in this process to the innermost call of this thread, or else to all active calls."""
    if not (calls := list(_active_calls)):
        return
    if calls[-1].process_id != os.getpid():  # the user's code has forked
        observer.append_to_log(get_process_log(calls[-1].process_id), kind, path, is_direct)
    elif kind != IMPORT:  # config/code/modules.py follows the imports of this process
        access = FileAccess(kind, Path(path), is_direct, get_change_time(path))
        in_this_thread = [call for call in calls if call.thread_id == threading.get_ident()]
        includes = find_includes(access.path) if kind == MENTION else []  # a generated deck may not last
        accesses = [access, *map(_make_mention, includes)]
        for call, related_access in product(in_this_thread[-1:] or calls, accesses):
            call.accesses.setdefault(related_access, set()).update(_iter_source_files())


def trace_function_calls(function: FunctionType) -> None:
    """Observe the calls that a function makes, although it was defined before any trace began."""
    observer.add_listener(_record_access)
    observer.observe_calls(function.__code__)


def _make_mention(path: Path) -> FileAccess:
    return FileAccess(MENTION, path, True, get_change_time(path))


def _is_missing_input(access: FileAccess) -> bool:
    """Return whether the user's own code read or probed a file that did not exist."""
    return access.kind in (READ, PROBE) and access.is_direct and not access.change_time


def _get_write_time(path: Path) -> int:
    """Return when the file's content last changed, or 0. A new link moves ctime, and mtime can be set."""
    with suppress(OSError, ValueError):
        status = path.stat()
        return max(min(status.st_ctime_ns, status.st_mtime_ns), 1)
    return 0


def _get_main_file() -> Path:
    """Return the caller's own script, which `multiprocessing` imports again in each child."""
    return Path(getattr(sys.modules["__main__"], "__file__", None) or "").absolute()


@dataclass(eq=False)
class FileTrace:
    """The files that some code has used. An owner is any key under which the caller asks for them later."""

    _inputs: dict[Path, TracedFile] = field(default_factory=dict)
    _outputs: set[Path] = field(default_factory=set)
    _temporary_directories: set[Path] = field(default_factory=set)
    _expanded: set[tuple[Path, Hashable]] = field(default_factory=set)  # each with a call's owner
    _creation_time: int = field(default_factory=time.time_ns)

    def _begin_call(self, owner: Hashable) -> _TracedCall:
        return _TracedCall(owner, max(self._creation_time, time.time_ns() - _CLOCK_LAG_NS))

    def record_call[R](
        self, owner: Hashable, function: Callable[..., R], /, *arguments: Any, **keywords: Any
    ) -> R:
        """Call `function`, and record what it uses for `owner` and for the user's files on the stack.

        This runs for each point of a function that is not vectorized, so it must be cheap.
        """
        observer.add_listener(_record_access)
        call = self._begin_call(owner)
        _active_calls.append(call)
        try:
            with CHILD_OBSERVATION:
                return function(*arguments, **keywords)
        finally:
            _active_calls.remove(call)
            if call.process_id == os.getpid():
                for access in consume_access_log(get_process_log(call.process_id)):
                    call.accesses.setdefault(access, set())
            if call.accesses:
                self._classify_accesses(call)

    @contextmanager
    def record_run(
        self, directory: Path, program: str, scripts: Iterable[Path], absolute_paths: Collection[Path]
    ) -> Iterator[RunObservation]:
        """Record what a program uses outside its run's `directory`.

        `program` is the command's first token, and `scripts` are those that run without being copied.
        `absolute_paths` are those in the command and the decks.
        """
        call = self._begin_call(None)
        log = make_access_log_path()
        real_directory = directory.resolve()
        observation = RunObservation(make_child_variables(log))
        try:
            yield observation
        finally:
            accesses = consume_access_log(log)
            written = {access.path for access in accesses if access.kind == WRITE}
            for access in accesses:
                real_path = access.path.resolve()  # the run's directory may hold links to the user's files
                if not real_path.is_relative_to(real_directory):
                    is_link = any(map(access.path.is_relative_to, (directory.absolute(), real_directory)))
                    call.accesses[access._replace(path=real_path) if is_link else access] = set()
                elif _is_missing_input(access) and access.path not in written:
                    observation.missing_paths.append(real_path)
            call.accesses |= {_make_mention(path): set() for path in (*scripts, *absolute_paths)}
            if executable := observer.find_on_path(program):
                call.accesses[_make_mention(Path(executable).absolute())._replace(kind=LOOKUP)] = set()
            self._classify_accesses(call, directory, absolute_paths)

    def _is_output(self, path: Path) -> bool:
        return path in self._outputs or not self._temporary_directories.isdisjoint(path.parents)

    def _is_new_input(self, access: FileAccess, call: _TracedCall) -> bool:
        """Return whether a path's first `access` makes it an input.

        If `call` changed it, mark it an output.
        """
        path, kind = access.path, access.kind
        if kind == GLOB:
            base, names = expand_glob(path)
            has_changed = any(call.has_changed(get_change_time(base / name)) for name in names)
            has_changed |= any(output.full_match(path) for output in list(self._outputs))
        elif kind in (READ, IMPORT) and access.change_time:  # a later change is an edit
            has_changed = call.has_changed(access.change_time) or not path.exists()
        else:
            write_time = _get_write_time(path)
            has_changed = call.has_changed(write_time) if write_time else bool(access.change_time)
        if has_changed:
            self._outputs.add(path)
            return False
        if kind == GLOB or (kind in (READ, PROBE) and not access.change_time):
            return access.is_direct  # libraries look for many optional files
        is_log = kind in (MENTION, PROBE) and path.suffix == ".log"  # only some runs may write it
        return not is_log and path.is_file() and os.access(path, os.R_OK)

    def _expand_references(
        self, path: Path, call: _TracedCall, run_directory: Path | None
    ) -> list[FileAccess]:
        """Return what unobserved code may read if it is given `path`: a dataset, a script or a deck."""
        if (path, call.owner) in self._expanded or not os.access(path, os.R_OK):
            return []
        self._expanded.add((path, call.owner))
        if path.is_dir():
            entries = list_dataset(path)
            if not entries or any(call.has_changed(_get_write_time(entry)) for entry in entries):
                return []
            return [
                FileAccess(GLOB, path / "**/*", True, 0),
                *map(_make_mention, filter(Path.is_file, entries)),
            ]
        if not path.is_file():
            return []
        if is_script(path):
            return [
                _make_mention(reference) if reference.is_file() else FileAccess(GLOB, reference, True, 0)
                for reference in find_script_paths(path, run_directory)
            ]
        libraries = [_make_mention(library)._replace(kind=LOOKUP) for library in find_shared_libraries(path)]
        return [*map(_make_mention, find_includes(path)), *libraries]

    def _add_outputs(self, call: _TracedCall) -> None:
        """Add the files that `call` has written from Python, and the globs that match them."""
        written = {access.path for access in call.accesses if access.kind == WRITE}
        globs = [path for path, traced in list(self._inputs.items()) if traced.change_time is None]
        self._outputs |= written | {glob for glob in globs if any(path.full_match(glob) for path in written)}
        self._temporary_directories |= {
            access.path for access in call.accesses if access.kind == MAKE_TEMPORARY
        }

    def _find_references(
        self, access: FileAccess, call: _TracedCall, run_directory: Path | None
    ) -> list[FileAccess]:
        """Return the further accesses that `access` implies, if it passes a file to unobserved code."""
        path, kind = access.path, access.kind
        if kind not in (MENTION, LOOKUP) or self._is_output(path) or is_system_file(path, Path.cwd()):
            return []
        return [
            reference._replace(kind=kind) if reference.kind == MENTION else reference
            for reference in self._expand_references(path, call, run_directory)
        ]

    def _add_input(self, access: FileAccess, owners: Iterable[Hashable], is_literal: bool) -> None:
        """Record that `owners` use the file of `access` as an input."""
        change_time = None if access.kind == GLOB else access.change_time
        traced = self._inputs.setdefault(access.path, TracedFile(change_time))
        traced.owners.update(owners)
        traced.is_module |= access.kind == IMPORT
        traced.is_direct |= access.is_direct
        traced.is_literal |= is_literal
        traced.is_only_on_path &= access.kind == LOOKUP

    def _classify_accesses(
        self, call: _TracedCall, run_directory: Path | None = None, absolute_paths: Iterable[Path] = ()
    ) -> None:
        """Add the accesses of the finished `call` to the inputs or the outputs."""
        self._add_outputs(call)
        listed_directories = {
            access.path for access in call.accesses if access.kind == LIST and access.is_direct
        }
        literal_paths = set(absolute_paths)
        pending = deque(call.accesses.items())
        while pending:
            access, owners = pending.popleft()
            path, kind = access.path, access.kind
            references = self._find_references(access, call, run_directory)
            pending.extend((reference, owners) for reference in references)
            if path in literal_paths:
                literal_paths.update(reference.path for reference in references)
            if kind == LIST or self._is_output(path) or (kind == IMPORT and path == _get_main_file()):
                continue
            if path not in self._inputs and not self._is_new_input(access, call):
                continue
            self._add_input(access, [*owners, call.owner], path in literal_paths)
            if kind in (READ, UPDATE, MENTION) and path.parent in listed_directories:
                # The code would also read a new file with this suffix.
                pending.append((FileAccess(GLOB, path.with_name(f"*{path.suffix}"), True, 0), owners))

    def find_outputs(self) -> list[Path]:
        """Return the files that were classified as inputs at first, and have been written since."""
        return list(filter(self._is_output, list(self._inputs)))

    def find_inputs(self, root: Path, owners: Collection[Hashable] | None = None) -> dict[Path, TracedFile]:
        """Return the inputs of `owners`, or of all, each with the digest that it had when it was first used.

        `root` is the config's directory.
        """
        inputs = {
            path: traced
            for path, traced in list(self._inputs.items())
            if (owners is None or not traced.owners.isdisjoint(owners))
            and not self._is_output(path)
            and is_user_file(path, traced, root)
        }
        for path, traced in inputs.items():
            if traced.digest is None:
                digest = hash_input(path)
                is_unchanged = traced.change_time in (None, get_change_time(path))
                traced.digest = digest if is_unchanged else _CHANGED_DIGEST
        return inputs

    def find_edited(self, root: Path) -> list[Path]:
        """Return the inputs that have changed since they were first used."""
        return find_changed_files({path: traced.digest for path, traced in self.find_inputs(root).items()})
