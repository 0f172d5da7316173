"""The file names in the text of a script or a deck, whose own accesses cannot be observed."""

import functools
import glob
import os
import re
import tempfile
from itertools import islice
from pathlib import Path

from wlsrun.io import decode_text, read_block, wrap_read_errors
from wlsrun.tracing.observer import get_change_time

MAX_SCANNED_BYTES = 2**20
_MAX_DECK_BYTES = 10**8  # that are searched for include directives
MAX_DATASET_ENTRIES = 1000
_RESULT_FILE_NAMES = {"wlsrun-written", "evaluations.jsonl", "wlsrun-run.json"}
_COMMENT = re.compile(
    r"^[ \t]*(?:[*$;]+[^\S\n]|\*\*|#!).*|(?:^|[ \t])(?:#+|%+|!+|//+)[^\S\n].*", re.MULTILINE
)
# As in SPICE, Abaqus, CalculiX, LS-DYNA, Nastran, Gmsh, OpenFOAM, LAMMPS and Aprepro.
_INCLUDE = re.compile(
    r"""^[ \t]*[.*#@/{]?(?:include|inc|lib|input|merge|source|import)\b[\s,(]*(?:(?:input|file)\s*=\s*)?"""
    r"""(?:["']([^"'\n]+)["']|<?([-\w./+~$]+))""",
    re.IGNORECASE | re.MULTILINE,
)
_NUMBER = re.compile(r"[-+.\deEdD]+")


def read_file_head(path: Path, size: int = MAX_SCANNED_BYTES) -> bytes:
    """Return the first `size` bytes of the file at `path`."""
    with wrap_read_errors(path), path.open("rb") as file:
        return file.read(size)


def read_text_head(path: Path, size: int = MAX_SCANNED_BYTES) -> str:
    """Return the first `size` bytes of `path` as text, or an empty string if the file is binary."""
    with wrap_read_errors(path), path.open("rb") as file:
        text = decode_text(read_block(file, size))
    return "" if "\0" in text else text


def remove_comments(text: str) -> str:
    """Return `text` without the comments of common script and deck languages."""
    return _COMMENT.sub("", text)


def find_path_candidates(text: str) -> list[str]:
    """Return the tokens and quoted strings outside comments that could be paths, in sorted order."""
    code = remove_comments(text)
    tokens = {*re.findall(r"[-\w./+]+", code), *re.findall(r"""(?<=["'])[-\w./+][-\w./+ ]*(?=["'])""", code)}
    return sorted(token for token in tokens if not _NUMBER.fullmatch(token))


def _expand_name(name: str) -> str:
    return os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111  (it leaves an unknown user alone)


def find_included_names(text: str) -> set[str]:
    """Return the names in the include directives of a deck."""
    return {quoted or bare for quoted, bare in _INCLUDE.findall(text)}


@functools.lru_cache(maxsize=256)
def _read_included_names(path: Path, _change_time: int) -> set[str]:
    return find_included_names(read_text_head(path, _MAX_DECK_BYTES) if read_text_head(path, 4096) else "")


def find_includes(deck: Path) -> list[Path]:
    """Return the files that `deck` includes, from its own directory or from the current one."""
    is_readable = deck.is_file() and os.access(deck, os.R_OK)
    names = sorted(_read_included_names(deck, get_change_time(deck))) if is_readable else []
    candidates = (base / _expand_name(name) for name in names for base in (deck.parent, Path.cwd()))
    paths = (Path(os.path.normpath(path)) for path in candidates)
    return [path for path in dict.fromkeys(paths) if path.is_file()]


def list_dataset(directory: Path) -> list[Path]:
    """Return the visible files and directories under `directory`, or [] if it is not a dataset.

    A dataset is small, and contains neither wlsrun's results nor the current, home or temporary directory.
    """
    if any(path.is_relative_to(directory) for path in (Path.cwd(), Path.home(), Path(tempfile.gettempdir()))):
        return []
    names = glob.iglob("**", root_dir=directory, recursive=True)  # noqa: PTH207  (it skips hidden files)
    paths = [directory / name for name in islice(names, MAX_DATASET_ENTRIES + 1)]
    if len(paths) > MAX_DATASET_ENTRIES or any(path.name in _RESULT_FILE_NAMES for path in paths):
        return []
    return [directory, *paths]


def find_absolute_paths(text: str) -> set[Path]:
    """Return the absolute paths in `text`, with those that start from ~ or from an environment variable."""
    lines = remove_comments("\n".join(line for line in text.splitlines() if "/" in line))
    names = {
        *find_path_candidates(lines),
        *map(_expand_name, re.findall(r"(?:~|\$\w+|\$\{\w+\})/[-\w./+]+", lines)),
    }
    return {Path(os.path.normpath(name)) for name in names if name.startswith("/")}
