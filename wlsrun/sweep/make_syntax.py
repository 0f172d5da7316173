"""Paths in the syntax of GNU Make."""

import re
from typing import Literal

from wlsrun.errors import InputError

# Make splits a line at these characters before it expands variables, so they are written as variables.
_VARIABLES = {"=": "$(wlsrun_equals)", ";": "$(wlsrun_semicolon)", "\t": "$(wlsrun_tab)"}
MAKE_VARIABLE_DEFINITIONS = "wlsrun_equals := =\nwlsrun_semicolon := \\;\nwlsrun_tab := \\\t$()\n"

type RulePosition = Literal["target", "prerequisite"]


def _require_expressible(path: str) -> None:
    if "\n" in path or re.fullmatch(r"[^(]+\(.+\)", path):
        cause = "has a line break" if "\n" in path else "it takes for a member of an archive"
        raise InputError(
            f"Make cannot express the path {path!r}, which {cause}. Rename it, or omit --depfile."
        )


def _find_ambiguous_indices(path: str) -> set[int]:
    """Return the indices of the characters that Make takes literally only in a glob's brackets."""
    indices = {match.start() for match in re.finditer(r"[*?[\\\r\f\v]|^~|[ \t)&]\Z", path)}
    if not indices and re.fullmatch(r"\.[A-Z_]+|(\.\w{1,8}){1,2}", path):  # a special target or a suffix rule
        return {len(path) - 1}
    return indices


def _escape_character(character: str, position: RulePosition) -> str:
    if character in _VARIABLES:
        return _VARIABLES[character]
    if character == "$":
        return "$$"
    special_characters = "\\ #:%" if position == "target" else "\\ #:|"
    return f"\\{character}" if character in special_characters else character


def escape_make_path(path: str, position: RulePosition) -> str:
    """Return `path`, escaped for `position` in a rule."""
    _require_expressible(path)
    ambiguous_indices = _find_ambiguous_indices(path)
    tokens = []
    for index, character in enumerate(path):
        token = _escape_character(character, position)
        tokens.append(f"[{token}]" if index in ambiguous_indices else token)
    return "".join(tokens)


def escape_make_glob(pattern: str) -> str:
    """Return the argument of `$(wildcard)` for a `pattern` in the syntax of Python's `glob`."""
    _require_expressible(pattern)
    parts = re.findall(r"\[!?\]?[^]]*\]|.", pattern, re.DOTALL)  # bracket expressions and single characters
    tokens = []
    for index, part in enumerate(parts):
        is_first, is_last = index == 0, index == len(parts) - 1
        is_ambiguous = part in "\\\r\f\v" or (is_first and part == "~") or (is_last and part in " \t)")
        token = "".join(_escape_character(character, "prerequisite") for character in part)
        tokens.append(f"[{token}]" if is_ambiguous else token)
    return "".join(tokens)
