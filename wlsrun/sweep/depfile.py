"""A Make rule that lists the files on which a sweep's tables depend."""

import glob
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from wlsrun.diagnostics import log_warning, make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io import wrap_read_errors, write_atomic
from wlsrun.sweep.experiment import Experiment
from wlsrun.sweep.make_syntax import MAKE_VARIABLE_DEFINITIONS, escape_make_glob, escape_make_path
from wlsrun.tracing import InputFiles, expand_glob, is_glob, read_file_head

_HEADER = "# Written by wlsrun sweep --depfile, format 1.\n"
_NEW_INPUT_TARGET = "wlsrun-new-input"  # phony, so it outdates whatever depends on it


@dataclass(frozen=True)
class Dependencies:
    """The prerequisites of a sweep's tables."""

    paths: list[Path]  # existing files and directories
    globs: list[str]  # relative to the current directory. A change in the number of matches counts


def require_generated_depfile(path: Path) -> None:
    """Raise InputError if `path` exists and is not a depfile of wlsrun, which may be empty or truncated."""
    with wrap_read_errors(path):
        is_regular = path.is_file() and not path.is_symlink()
        is_generated = is_regular and _HEADER.encode().startswith(read_file_head(path, len(_HEADER)))
    if os.path.lexists(path) and not is_generated:
        raise InputError(
            f"{path} was not written by wlsrun, which replaces only its own files. Choose another --depfile."
        )


def _iter_flat_globs(pattern: Path) -> Iterator[str]:
    """Yield relative globs without `**` that together match the absolute `pattern`."""
    base = expand_glob(pattern)[0]
    relative_base = os.path.relpath(base)
    subpattern = pattern.relative_to(base)
    if "**" not in subpattern.parent.parts:
        yield os.path.normpath(Path(glob.escape(relative_base), subpattern))
        return
    subdirectories = glob.glob(f"{subpattern.parent}/", root_dir=base, recursive=True)  # noqa: PTH207
    for subdirectory in (".", *sorted(subdirectories)):
        directory = os.path.join(relative_base, subdirectory)  # noqa: PTH118
        yield os.path.normpath(Path(glob.escape(directory), subpattern.name))


def find_dependencies(experiment: Experiment, inputs: InputFiles) -> Dependencies:
    """Return the files that `experiment` names, and the `inputs` that its units have recorded."""
    inputs |= experiment.find_inputs()
    names = list(inputs.digests)
    if style := experiment.config.figures.style:
        names.append(style)
    pattern_names = []
    for resolver in experiment.resolvers:
        names += [*resolver.named_files, *sorted(resolver.listed_directories)]
        pattern_names += sorted(resolver.glob_patterns)
    paths = [experiment.config_path] if experiment.config_path else []
    paths += map(experiment.resolver.resolve_path, dict.fromkeys(names))
    missing_paths = [path for path in paths if not path.exists()]
    patterns = [experiment.resolver.resolve_path(name) for name in pattern_names]
    patterns += [path for path in missing_paths if is_glob(path.name)]
    globs = [flat_glob for pattern in patterns for flat_glob in _iter_flat_globs(pattern)]
    globs += [glob.escape(os.path.relpath(path)) for path in missing_paths]
    return Dependencies([path for path in paths if path.exists()], list(dict.fromkeys(globs)))


def _format_glob_rule(target: str, pattern: str) -> list[str]:
    """Return the lines that outdate `target` when the number of matches of `pattern` changes."""
    # Make counts words, so a name with a space counts more than once.
    word_count = sum(len(os.fsencode(name).split()) for name in glob.glob(pattern))  # noqa: PTH207
    has_changed = f"$(filter-out {word_count},$(words $(wildcard $(wlsrun_glob))))"
    return [
        f"wlsrun_glob := {escape_make_glob(pattern)}",
        f"{target}: $(if {has_changed},{_NEW_INPUT_TARGET})",
    ]


def format_depfile(directory: Path, dependencies: Dependencies) -> str:
    """Return the rules for the tables in `directory`. Raise InputError for a path that Make cannot express.

    Each file also gets an empty rule, so that Make continues if it is deleted.
    """
    target = escape_make_path(str(directory / "results.csv"), "target")
    names = list(dict.fromkeys(os.path.relpath(path) for path in dependencies.paths))
    prerequisites = [escape_make_path(name, "prerequisite") for name in names]
    lines = [" \\\n  ".join([f"{target}:", *prerequisites])]
    lines += [f"{escape_make_path(name, 'target')}:" for name in names]
    for pattern in dependencies.globs:
        lines += _format_glob_rule(target, pattern)
    if dependencies.globs:
        lines.append(f".PHONY: {_NEW_INPUT_TARGET}")
    rules = "\n".join(lines) + "\n"
    uses_escape_variables = "$(wlsrun_" in rules.replace("$(wlsrun_glob", "")
    return _HEADER + (MAKE_VARIABLE_DEFINITIONS if uses_escape_variables else "") + rules


def write_depfile(path: Path, directory: Path, dependencies: Dependencies) -> None:
    """Write the rules for the tables in `directory` to `path`."""
    write_atomic(path, os.fsencode(format_depfile(directory, dependencies)))


def mark_stale_if_edited(directory: Path, paths: Iterable[Path], read_at: float) -> None:
    """If one of `paths` was edited after `read_at`, warn and backdate results.csv, so that Make reruns."""
    table_path = directory / "results.csv"
    mtimes = {path: path.stat().st_mtime for path in paths if path.is_file()}
    edited_paths = [path for path, mtime in mtimes.items() if read_at < mtime <= table_path.stat().st_mtime]
    if edited_paths:
        os.utime(table_path, (read_at - 1, read_at - 1))
        names = dict.fromkeys(map(os.path.relpath, edited_paths))
        log_warning(make_diagnostic("inputs_edited_during_sweep", names=format_abridged_list(names)))
