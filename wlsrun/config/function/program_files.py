"""Resolve the user's files that a program needs, and name each in a run's directory."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path, PurePath

from wlsrun.config.code.file_resolver import InputFileResolver, is_hidden_path
from wlsrun.errors import InputError
from wlsrun.tracing import SCRIPT_SUFFIXES, is_glob, read_file_head, read_text_head

INTERPRETER_PATTERN = re.compile(
    r"(python|pypy)[\d.]*|(ba|da|z|k|t?c)?sh|perl|ruby|node|julia|Rscript|octave"
)
_CODE_SUFFIXES = SCRIPT_SUFFIXES | {".py", ".pyz", ".jar", ".exe"}
EXECUTABLE_MAGIC_BYTES = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


def is_contained_path(name: str) -> bool:
    """Return whether `name` is a relative path without `..`."""
    return not PurePath(name).is_absolute() and ".." not in PurePath(name).parts


def to_run_relative_name(name: str) -> str:
    """Return the name of a file in a run's directory: `name` if it is contained, or else its last part."""
    return str(PurePath(name)) if is_contained_path(name) else PurePath(name).name


def _remove_literal_parts(member: str, entry: str) -> PurePath:
    """Return the parts of `member` that the config's `entry` does not spell out."""
    literal = {part for part in PurePath(entry).parts if not is_glob(part)}
    return PurePath(*(part for part in PurePath(member).parts if part not in literal))


def resolve_listed_files(
    resolver: InputFileResolver, entries: Iterable[str], result_files: Collection[str]
) -> dict[str, Path]:
    """Expand the files, directories and globs in `entries`. Return the paths by their names in a run.

    Files named in `result_files` are left out, since a stale copy would be read as the run's result.
    """
    files: dict[str, Path] = {}
    for entry in entries:
        if to_run_relative_name(entry) in result_files:
            raise InputError(
                f"each run is to write its own {entry}, and a copy would pass for its result. Leave it out."
            )
        for match in resolver.expand_glob(entry):
            for member in resolver.iter_tree(match):
                name = str(PurePath(to_run_relative_name(match), PurePath(member).relative_to(match)))
                if name in result_files:
                    continue
                is_explicit = not is_hidden_path(_remove_literal_parts(member, entry))
                path = (
                    resolver.resolve_file(member, is_explicit=is_explicit)
                    if resolver.has_file(member)
                    else resolver.root
                )
                if files.setdefault(name, path) != path:
                    raise InputError(f"{files[name]} and {path} would both be {name} in a run. Rename one.")
    return files


def is_code_file(path: Path, preceding_arguments: list[str]) -> bool:
    """Return whether the argument `path` is code.

    Code runs from its original location, so that it finds its modules and data.
    """
    follows_interpreter = len(preceding_arguments) == 1 and INTERPRETER_PATTERN.fullmatch(
        PurePath(preceding_arguments[0]).name
    )
    if not preceding_arguments or follows_interpreter or path.suffix.lower() in _CODE_SUFFIXES:
        return True
    return read_file_head(path, 4).startswith((b"#!", *EXECUTABLE_MAGIC_BYTES))


def resolve_code_path(resolver: InputFileResolver, argument: str) -> Path:
    """Return the path from which to run the code file `argument`.

    A Dask worker has copies, but an interpreter or a binary needs its original installation.
    """
    path = resolver.resolve_file(argument)
    if path.suffix == ".py":
        resolver.add_code_directory(path)  # so that the modules beside it travel to Dask workers
    original_resolver = InputFileResolver(resolver.root)
    is_interpreter = INTERPRETER_PATTERN.fullmatch(path.name)
    if resolver.mirror_root and (
        is_interpreter or read_file_head(path, 4).startswith(EXECUTABLE_MAGIC_BYTES)
    ):
        if original_resolver.hash_file(argument) == resolver.hash_file(argument):
            return original_resolver.resolve_file(argument)
        if is_interpreter:
            raise InputError(
                f"a worker does not see {resolver.root / argument}, and an interpreter cannot be copied. "
                "Share that directory with the workers, or name an interpreter that they have."
            )
    return path


def read_text_heads(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the beginning of each nonempty text file in `files`, by name."""
    heads = {name: read_text_head(path) for name, path in files.items() if path.is_file()}
    return {name: text for name, text in heads.items() if text}
