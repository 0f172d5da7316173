"""The copies of a sweep's config and files in its directory, from which it can resume anywhere.

A results directory may be shared. So it holds copies only of the files that the config names, the user's
modules and a deck's includes, and of a hidden file only if the config names it. Any other input is a digest.
"""

import os
import stat
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.machinery import all_suffixes
from pathlib import Path, PurePath

from wlsrun.config import (
    ABSOLUTE_COPIES_DIRECTORY,
    INPUTS_DIRECTORY,
    INTERPRETER_PATTERN,
    InputFileResolver,
    is_hidden_path,
)
from wlsrun.errors import InputError, quote_command
from wlsrun.io import format_json, make_directory, move_to_backup, wrap_read_errors, wrap_write_errors
from wlsrun.sweep.store.inputs_schema import INPUTS_FORMAT, InputsIndex, decode_index, encode_index
from wlsrun.sweep.store.output_files import open_output_files
from wlsrun.tracing import InputFiles, hash_input

MAX_COPY_BYTES = 10_000_000
MAX_TOTAL_COPY_BYTES = 100_000_000
_MAX_LEVELS_TO_CWD = 2
_INDEX_FILENAME = f"{INPUTS_DIRECTORY}.json"


@dataclass(frozen=True)
class _FileCopy:
    content: bytes
    mode: int | None  # None for the default


def _count_levels_up(name: str) -> int:
    return PurePath(name).parts.count("..")


def _get_mode(path: Path) -> int:
    return path.stat().st_mode & 0o777


@dataclass(frozen=True)
class InputSnapshot:
    """The input files as they were when the sweep began. Names are paths relative to `root`."""

    root: Path  # the config's directory
    config_name: str
    copies: dict[str, _FileCopy]
    cwd: str  # where the sweep was started
    has_data: bool  # whether its code opens files, possibly relative to `cwd`
    named_files: frozenset[Path]  # the files that the config names
    not_copied: dict[str, str] = field(default_factory=dict)  # digests, by name
    directories: frozenset[str] = frozenset()
    search_paths: tuple[str, ...] = ()

    def with_copies(self, paths: Mapping[str, Path]) -> InputSnapshot:
        """Return a snapshot with copies of `paths`, smallest first. Beyond the size limits, it has digests.

        An interpreter is never copied, since it needs its installation.
        """
        copies = dict(self.copies)
        not_copied = dict(self.not_copied)
        remaining_bytes = MAX_TOTAL_COPY_BYTES - sum(len(copy.content) for copy in copies.values())
        for name in sorted(paths.keys() - copies.keys(), key=lambda name: (paths[name].stat().st_size, name)):
            path = paths[name]
            with wrap_read_errors(path):
                is_too_large = path.stat().st_size > min(MAX_COPY_BYTES, remaining_bytes)
                if is_too_large or INTERPRETER_PATTERN.fullmatch(path.name):
                    not_copied[name] = hash_input(path)
                else:
                    copies[name] = _FileCopy(path.read_bytes(), _get_mode(path))
                    not_copied.pop(name, None)
                    remaining_bytes -= len(copies[name].content)
        return replace(self, copies=copies, not_copied=not_copied)

    def with_inputs(self, inputs: InputFiles) -> InputSnapshot:
        """Return a snapshot with copies of the unedited modules in `inputs`, and digests of the rest."""
        resolver = InputFileResolver(self.root)
        paths = {name: resolver.resolve_path(name) for name in inputs.digests if resolver.has_file(name)}
        modules = {
            name: paths[name]
            for name, digest in inputs.modules.items()
            if name.endswith(tuple(all_suffixes())) and name in paths and resolver.hash_file(name) == digest
        }
        import_roots = [resolver.get_relative_name(_find_import_root(path)) for path in modules.values()]
        unnamed = {name: path for name, path in paths.items() if path not in self.named_files}
        digests = {name: inputs.digests[name] for name in unnamed if name not in self.copies}
        snapshot = replace(
            self,
            has_data=self.has_data or bool(inputs.data),
            not_copied=self.not_copied | digests,
            search_paths=tuple(dict.fromkeys([*self.search_paths, *import_roots])),
        )
        return snapshot.with_copies(
            {name: path for name, path in modules.items() if name in unnamed and not is_hidden_path(name)}
        )

    def _get_cwd(self) -> str | None:
        """Return where the sweep was started, if its code may open files from there.

        A distant directory is omitted, since its name would reveal the path to the config.
        """
        input_levels = max(map(_count_levels_up, (*self.copies, *self.not_copied)))
        max_levels = max(input_levels, min(_MAX_LEVELS_TO_CWD, len(self.root.parts) - 2))
        return self.cwd if self.has_data and _count_levels_up(self.cwd) <= max_levels else None

    def _get_directories(self) -> set[str]:
        """Return the directories that must exist even if they are empty."""
        cwd = self._get_cwd()
        return {*self.directories, cwd} if cwd else set(self.directories)

    def _get_config_directory(self, directory: Path) -> PurePath:
        """Return the copy of `root`, relative to `directory`, nested deeply enough for every `..`."""
        if _is_inside_inputs(self.root, directory):
            return self.root.resolve().relative_to(directory.resolve())
        names = (*self.copies, *self.not_copied, *self._get_directories())
        depth = max(map(_count_levels_up, names))
        parts = PurePath(os.path.normpath(self.root)).parts
        return PurePath(INPUTS_DIRECTORY, *parts[len(parts) - depth :])

    def _make_directories(self, target_root: Path) -> None:
        """Create the copies' directories, with the permissions that the originals give to other users."""
        parents = {str(parent) for name in self.copies for parent in PurePath(name).parents[:-1]}
        for name in sorted(parents | self._get_directories()):
            original = self.root / name
            target = Path(os.path.normpath(target_root / name))
            make_directory(target)
            if PurePath(name).name not in ("", "..") and original.is_dir():
                with suppress(PermissionError):  # some file systems have no modes
                    target.chmod(_get_mode(original) | stat.S_IRWXU)

    def _build_files(
        self, directory: Path, config_directory: PurePath, is_in_place: bool
    ) -> dict[str, _FileCopy]:
        """Return the copies and their index, by their paths relative to `directory`."""
        files = {
            os.path.normpath(config_directory / name): copy
            for name, copy in self.copies.items()
            if name == self.config_name or not is_in_place or not (self.root / name).exists()
        }
        config_path = str(config_directory / self.config_name)
        if is_in_place and has_inputs_index(directory):
            index = replace(read_inputs_index(directory), config_path=config_path)
        else:
            index = InputsIndex(config_path, list(self.search_paths), self.not_copied, self._get_cwd())
        index_text = format_json(INPUTS_FORMAT.to_document(encode_index(index)))
        return files | {_INDEX_FILENAME: _FileCopy(index_text.encode(), None)}

    def save(self, directory: Path, removes_obsolete: bool = False) -> None:
        """Write the copies and their index to `directory`. An edited copy is first moved to a backup.

        With `removes_obsolete`, copies that are not in this snapshot are deleted.
        """
        ledger = open_output_files(directory)
        config_directory = self._get_config_directory(directory)
        is_in_place = _is_inside_inputs(self.root, directory)  # the sweep runs from its own copies
        files = self._build_files(directory, config_directory, is_in_place)
        modes = {name: file.mode for name, file in files.items() if file.mode is not None}
        changed_contents = {
            name: file.content
            for name, file in files.items()
            if not _matches_file(directory / name, file.content, file.mode)
        }
        overwritten_names = (
            name
            for name, content in changed_contents.items()
            if not _matches_file(directory / name, content, None)
        )
        for name in ledger.find_unmanaged(overwritten_names):
            move_to_backup(directory / name, "edited")
        if not is_in_place:
            with wrap_write_errors(directory / INPUTS_DIRECTORY):
                self._make_directories(directory / config_directory)
        ledger.write(changed_contents, modes)
        if removes_obsolete and not is_in_place:
            obsolete_names = [name for name in ledger.list_recursive(INPUTS_DIRECTORY) if name not in files]
            ledger.remove(obsolete_names)
            ledger.prune_entries(obsolete_names)
            self._remove_empty_parents(directory, config_directory, obsolete_names)

    def _remove_empty_parents(self, directory: Path, config_directory: PurePath, names: list[str]) -> None:
        required = {Path(os.path.normpath(config_directory / name)) for name in self._get_directories()}
        parents = {parent for name in names for parent in Path(name).parents[:-1]}
        for parent in sorted(parents - required, reverse=True):
            with suppress(OSError):  # it is not empty
                (directory / parent).rmdir()


def _matches_file(path: Path, content: bytes, mode: int | None) -> bool:
    """Return whether the file at `path` has `content`, and has `mode` unless that is None."""
    is_same_size = path.is_file() and path.stat().st_size == len(content)
    return is_same_size and mode in (None, _get_mode(path)) and path.read_bytes() == content


def _is_inside_inputs(root: Path, directory: Path) -> bool:
    return root.resolve().is_relative_to((directory / INPUTS_DIRECTORY).resolve())


def _find_import_root(module: Path) -> Path:
    """Return the directory from which Python imports the file `module`."""
    search_paths = {Path(os.path.abspath(entry)) for entry in sys.path}  # noqa: PTH100
    outside_packages = next(parent for parent in module.parents if not (parent / "__init__.py").is_file())
    return next((parent for parent in module.parents if parent in search_paths), outside_packages)


def _get_copy_name(resolver: InputFileResolver, name: str) -> str:
    """Return the path of the copy of the file `name`, relative to the config's directory."""
    path = PurePath(os.path.normpath(name))
    if path.is_absolute():
        return str(ABSOLUTE_COPIES_DIRECTORY / path.relative_to(path.anchor))
    return resolver.get_relative_name(resolver.resolve_path(name))


def take_input_snapshot(
    config_path: Path,
    config_text: bytes,
    resolvers: list[InputFileResolver],
    extra_names: Iterable[str],
    cwd: Path,
    has_data: bool,
) -> InputSnapshot:
    """Return a snapshot of a config, and of the files that it names through `resolvers` or `extra_names`.

    `cwd` is where the sweep was started, and `has_data` says that its code opens files.
    """
    named_files: dict[str, Path] = {}
    explicit_names: set[str] = set()
    included_paths: set[Path] = set()
    directory_names: set[str] = set()
    for variant_resolver in resolvers:
        named_files |= variant_resolver.named_files
        explicit_names.update(variant_resolver.explicit_names)
        included_paths.update(variant_resolver.included_files)
        directory_names.update(variant_resolver.listed_directories)
    implicit_names = named_files.keys() - explicit_names

    resolver = resolvers[0]
    named_files |= {name: resolver.resolve_path(name) for name in extra_names}
    copied_paths = {
        _get_copy_name(resolver, name): path
        for name, path in named_files.items()
        if name not in implicit_names
    }
    included_paths -= set(copied_paths.values())
    copied_paths |= {resolver.get_relative_name(path): path for path in included_paths}
    config_mode = _get_mode(config_path) if config_path.is_file() else None
    snapshot = InputSnapshot(
        root=resolver.root,
        config_name=config_path.name,
        copies={config_path.name: _FileCopy(config_text, config_mode)},
        cwd=resolver.get_relative_name(cwd),
        has_data=has_data,
        named_files=frozenset(named_files.values()),
        not_copied={
            _get_copy_name(resolver, name): hash_input(named_files[name]) for name in sorted(implicit_names)
        },
        directories=frozenset(
            _get_copy_name(resolver, name) for name in directory_names if not is_hidden_path(name)
        ),
        search_paths=resolver.module_search_paths,
    )
    return snapshot.with_copies(copied_paths)


def has_inputs_index(directory: Path) -> bool:
    return (directory / _INDEX_FILENAME).is_file()


def read_inputs_index(directory: Path) -> InputsIndex:
    return decode_index(INPUTS_FORMAT.read_json(directory / _INDEX_FILENAME))


def require_uncopied_files(directory: Path, index: InputsIndex) -> None:
    """Raise InputError, with their paths, if files of which `directory` keeps only digests are missing."""
    root = (directory / index.config_path).parent
    digests = {Path(os.path.normpath(root / name)): digest for name, digest in index.not_copied.items()}
    missing = [f"{path} (SHA-256 {digest[:16]}...)" for path, digest in digests.items() if not path.is_file()]
    if missing:
        raise InputError(
            f"{directory} keeps only the digest of an input that is hidden, is above "
            f"{MAX_COPY_BYTES // 10**6} MB, is an interpreter, or is not named in the config. Get each from "
            f"whoever ran the sweep, and put it at: {', '.join(missing)}. If you have the original config, "
            f"run {quote_command('sweep', 'CONFIG', '--out', directory)} instead."
        )
