"""Decide which of a command's scripts must run from a mirror instead of their original location."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from wlsrun.config.function.program_files import EXECUTABLE_MAGIC_BYTES, INTERPRETER_PATTERN
from wlsrun.simulator import ScriptMirror
from wlsrun.tracing import read_file_head

_OUTPUT_OPTION = re.compile(r"-o|--?out(put)?([-_]?file)?")


def is_stale_build_output(path: Path, preceding_arguments: Sequence[str]) -> bool:
    """Return whether `path` is a binary that the command overwrites, as a compiler does, and does not run."""
    follows_output_option = any(map(_OUTPUT_OPTION.fullmatch, preceding_arguments[-1:]))
    return follows_output_option and read_file_head(path, 4).startswith(EXECUTABLE_MAGIC_BYTES)


def _is_command_position(preceding_arguments: Sequence[str]) -> bool:
    """Return whether the next argument is certainly executed, and so is not a file that may be written."""
    commands = [argument for argument in preceding_arguments if not argument.startswith("-")]
    return not commands or bool(INTERPRETER_PATTERN.fullmatch(Path(commands[-1]).name))


def make_script_mirror(
    script: Path, preceding_arguments: Sequence[str], config_directory: Path, templates: Mapping[str, Path]
) -> ScriptMirror | None:
    """Return a mirror if a run may overwrite `script`, or if it may look for a template beside itself."""
    head = read_file_head(script)
    if head.startswith(EXECUTABLE_MAGIC_BYTES) or INTERPRETER_PATTERN.fullmatch(script.name):
        return None  # it needs the installation around it
    text = head.decode("utf-8", "replace")
    tokens = frozenset(re.findall(r"[-\w.+]+", text) + re.findall(r"\w+", text))
    mentions_template = any(path.name in text or path.stem in tokens for path in templates.values())
    if _is_command_position(preceding_arguments) and not mentions_template:
        return None
    return ScriptMirror(
        f"argument{len(preceding_arguments)}", script, config_directory, dict(templates), tokens
    )
