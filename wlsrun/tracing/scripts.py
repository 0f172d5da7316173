"""The files that a script or a binary may use, as far as can be told without observing it."""

import os
import re
import subprocess
from contextlib import suppress
from itertools import product
from pathlib import Path

from wlsrun.tracing.digests import expand_glob, is_glob
from wlsrun.tracing.file_references import (
    MAX_DATASET_ENTRIES,
    find_absolute_paths,
    find_path_candidates,
    read_file_head,
    read_text_head,
    remove_comments,
)

SCRIPT_SUFFIXES = frozenset({".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl"})
_REDIRECTION = r"""(?:>+|\btee(?: +-a)?) *(?:"[^"\n]*"|\$\([^)\n]*\)|[^\s;|&])+"""
_ECHO_MESSAGE = r"""\becho +"[^"$`\n]*"(?!.*\|)"""
_OUTPUT_SYNTAX = re.compile(f"{_REDIRECTION}|{_ECHO_MESSAGE}")
_VARIABLE = re.compile(r"\$\{[^}\n]*\}|\$\w+")
_PARENT_REFERENCE = re.compile(r"\.\.|show-toplevel|dirname.*dirname")


def is_script(path: Path) -> bool:
    """Return whether `path` is a script in a language other than Python."""
    first_line = read_file_head(path, 200).partition(b"\n")[0]
    has_shebang = first_line.startswith(b"#!") and b"python" not in first_line
    return path.suffix.lower() in SCRIPT_SUFFIXES or has_shebang


def _read_code(script: Path) -> str:
    """Return the text of `script` without comments, messages and the targets of redirections."""
    return _OUTPUT_SYNTAX.sub("", remove_comments(read_text_head(script)))


def find_suffix_globs(script: Path) -> set[str]:
    """Return the globs that follow a computed directory, such as `data/*.txt` for `$ROOT/data/$1.txt`."""
    code = _VARIABLE.sub("*", _read_code(script)).replace('"', "")
    tails = re.findall(r"[*)`]/([-\w./+*?]+)", code)
    return {re.sub(r"\*+", "*", tail) for tail in tails if re.search(r"\w", tail)}


def find_script_paths(script: Path, run_directory: Path | None) -> list[Path]:
    """Return the files that `script` may read, and the globs that match them.

    A computed directory may be the script's own, one of the two above it, or one that it names under those.
    A name that exists in the `run_directory` stands for that file.
    """
    code = _read_code(script)
    names = [
        name
        for name in find_path_candidates(code)
        if not (run_directory and os.path.lexists(run_directory / name))
    ]
    suffix_globs = find_suffix_globs(script)
    roots = script.parents[: 3 if _PARENT_REFERENCE.search(code) else 1]
    subdirectories = (
        root / name for root, name in product(roots, {*names, *suffix_globs}) if name.strip("./")
    )
    bases = {*roots, *(path for path in subdirectories if path.is_relative_to(roots[-1]) and path.is_dir())}
    candidates = [
        *(script.parent / name for name in names),
        *(base / suffix_glob for base, suffix_glob in product(bases, suffix_globs)),
    ]
    paths = list[Path]()
    for path in sorted(
        {Path(os.path.normpath(candidate)) for candidate in candidates} | find_absolute_paths(code)
    ):
        if path.is_file():
            paths.append(path)
        elif is_glob(str(path)):
            base, matches = expand_glob(path)
            if 0 < len(matches) <= MAX_DATASET_ENTRIES:
                paths += [path, *(base / name for name in matches)]
    return paths


def find_shared_libraries(path: Path) -> list[Path]:
    """Return the libraries that the system's loader gives `path`, if that is a binary in the ELF format."""
    if read_file_head(path, 4) == b"\x7fELF":
        with suppress(OSError):  # there is no ldd
            listing = subprocess.run(["ldd", path], capture_output=True, check=False).stdout
            return [
                Path(os.path.normpath(os.fsdecode(name))) for name in re.findall(rb"=> (/.*) \(0x", listing)
            ]
    return []
