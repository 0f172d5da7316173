"""Explaining failures that are caused by a file which was not copied to the run directory."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wlsrun.errors import format_abridged_list
from wlsrun.simulator.record import read_run_record
from wlsrun.simulator.run_directory import RunInputs

_MISSING_FILE = re.compile(
    r"no such file|not found|does(n't| not) exist|(cannot|can't|could not|couldn't|unable to|failed to) "
    r"(open|find|read|stat|access|load)|error opening|missing (input )?file|FileNotFound",
    re.IGNORECASE,
)


def _find_original(name: str | Path, run_directory: Path, origins: Mapping[str, Path]) -> Path | None:
    """Return the user's file that the path `name` would have been a copy of, if the run lacks it.

    `origins` maps subdirectories of a run to the user's directories.
    """
    path = Path(os.path.normpath(run_directory / name))
    if not os.path.lexists(path):
        for subdirectory, origin in origins.items():
            original = os.path.normpath(origin / os.path.relpath(path, run_directory / subdirectory))
            if os.path.isfile(original):  # noqa: PTH113  (`name` may be too long for pathlib)
                return Path(original)
    return None


def _format_copy_hint(originals: set[Path], inputs: RunInputs) -> str:
    """Return a sentence on how a run can get the user's files `originals`."""
    names = format_abridged_list(
        sorted(os.path.relpath(path, inputs.config_directory) for path in originals), 4
    )
    if renamed := [name for name, path in inputs.copies.items() if path in originals]:
        copy_names = format_abridged_list(renamed, 4)
        return f"A run receives {names} as {copy_names} in its own directory. Use that path."
    return f"The run did not receive {names}. List it under 'copy'."


def describe_uncopied_files(missing_paths: Iterable[Path], run_directory: Path, inputs: RunInputs) -> str:
    """Return a failure message if the run looked for an uncopied file beside its data file, or else "".

    Such a file may be optional, so the run could compute another function than the program does by hand.
    """
    directory = run_directory.resolve()
    paths = [*missing_paths, *(directory / name for name in inputs.uncopied_names)]
    originals = set()
    for subdirectory, origin in inputs.data_directories.items():
        for path in paths:
            if path.is_relative_to(directory / subdirectory):
                originals.add(_find_original(path, directory, {subdirectory: origin}))
    if existing := {original for original in originals if original}:
        return f"the program looked for a file beside its data. {_format_copy_hint(existing, inputs)}"
    return ""


def format_missing_file_hint(lines: Sequence[str], run_directory: Path, inputs: RunInputs) -> str:
    """Return a sentence for a failed run whose output ends with `lines`, or nothing."""
    text = "\n".join(lines)
    origins = inputs.data_directories | {".": inputs.config_directory}
    record = read_run_record(run_directory)
    is_unexplained = record and record.state == "exited" and not record.error
    if not is_unexplained or (lines and not _MISSING_FILE.search(text)):
        return ""
    tokens = (token.rstrip(".") for token in re.findall(r"[-\w./+]+", text))
    candidates = (_find_original(token, run_directory.absolute(), origins) for token in tokens)
    if originals := set(filter(None, candidates)):
        return f" {_format_copy_hint(originals, inputs)}"
    return " If the program lacks a file of yours, list that under 'copy'."
