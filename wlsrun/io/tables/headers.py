"""Splitting a space-delimited header line whose column names contain spaces, such as `T (K)`."""

import re
from collections.abc import Sequence
from itertools import pairwise

_WIDE_GAP = re.compile(r"\s{2,}|\t")
_CLOSING_BRACKETS = {"(": ")", "[": "]"}
# COMSOL says after @ which solution a column holds: "@ t=0.1", or "@ 3: t=10 s, p=2".
_COMSOL_SOLUTION = re.compile(r"@ ?(\d+: )?([^\s=]+ ?= ?\S+( [^\s=,]+)?, )*[^\s=]+ ?= ?\S*[^\s,](?=\s|$)")
_COMSOL_SETTING = re.compile(r" [^\s=@]+=\S+( \S+)?\s*")
_TOKEN = re.compile(r"\S+")

_Span = tuple[int, int]


def strip_unit(name: str) -> str:
    """Return `name` without its unit: T for 'T (K)' or 'T [K]', and abs(u) for 'abs(u) (m)'."""
    name = name.strip()
    depth = 0
    if name.endswith((")", "]")):
        for i in reversed(range(1, len(name))):
            depth += (name[i] in ")]") - (name[i] in "([")
            if not depth:
                return name[:i].rstrip()
    return name


def strip_solution_suffix(name: str) -> str:
    """Return `name` without COMSOL's solution suffix: 'T (K)' for 'T (K) @ t=0.1'."""
    return name.partition(" @ ")[0]


def _find_token_spans(text: str) -> list[_Span]:
    """Return the spans of the tokens in `text`. Spaces within brackets or a COMSOL suffix do not split."""
    spans: list[_Span] = []
    depth = suffix_end = 0
    for token in _TOKEN.finditer(text):
        if depth > 0 or token.start() < suffix_end:
            spans[-1] = spans[-1][0], token.end()
        else:
            spans.append(token.span())
        if solution := _COMSOL_SOLUTION.match(text, token.start()):
            suffix_end = solution.end()
        depth = max(0, depth + sum(map(token[0].count, "([")) - sum(map(token[0].count, ")]")))
    return [token.span() for token in _TOKEN.finditer(text)] if depth else spans


def _is_bracketed(token: str) -> bool:
    return token.rstrip(",").endswith(_CLOSING_BRACKETS.get(token[:1], " "))


def split_header_line(text: str) -> list[str]:
    """Return the column names in `text`: each token, with the unit that follows it.

    Consecutive bracketed tokens, as in 't [A] [B]' or in a row of units, are separate names.
    """
    spans = _find_token_spans(text)
    tokens = [text[start:stop] for start, stop in spans]
    is_bracketed = [*map(_is_bracketed, tokens), False]
    names: list[str] = []
    for i, token in enumerate(tokens):
        is_unit = (
            is_bracketed[i] and not (is_bracketed[i - 1] or is_bracketed[i + 1]) and tokens[i - 1] != "-"
        )
        if i and (is_unit or token.startswith("@")):
            names[-1] += " " + token
        else:
            names.append(token)
    return names


def _split_at_wide_gaps(text: str) -> list[list[str]]:
    """Return two splits of `text` at wide gaps, or [] if it has none.

    The second also splits after each unit, since a long name may leave only one space before the next.
    """
    pieces = _WIDE_GAP.split(text.strip())
    names: list[str] = []
    for piece in pieces:
        is_incomplete = False
        for name in split_header_line(piece):
            names.append(f"{names.pop()} {name}" if is_incomplete else name)
            is_incomplete = " " not in name or name.endswith(",")
    return [pieces, names] if len(pieces) > 1 else []


def _join_trailing_units(names: Sequence[str]) -> list[str]:
    """Append a single token to a preceding COMSOL suffix: in 'T @ t=1 s p @ t=1 s', s is the unit of t."""
    joined: list[str] = []
    for previous, name in pairwise(["", *names]):
        is_unit = " @ " in previous and " " not in name
        joined.append(f"{joined.pop()} {name}" if is_unit else name)
    return joined


def list_header_splits(text: str) -> list[list[str]]:
    """Return the distinct ways to split the line `text` into column names."""
    splits: list[list[str]] = []
    default_split = split_header_line(text)
    for split in (default_split, _join_trailing_units(default_split), *_split_at_wide_gaps(text)):
        names = [" ".join(name.split()) for name in split]
        if names not in splits:
            splits.append(names)
    return splits


def split_aligned_header(text: str, row: str) -> list[str]:
    """Return the names in `text` if they are right-aligned with all cells of `row` but the first, or [].

    pandas prints a DataFrame in this way.
    """
    cell_ends = [token.end() for token in _TOKEN.finditer(row)]
    header_ends = {token.end() for token in _TOKEN.finditer(text)}
    if (
        len(cell_ends) < 2
        or text[: cell_ends[0]].strip()
        or not set(cell_ends[1:]) <= header_ends
        or max(header_ends) != cell_ends[-1]
    ):
        return []
    return [text[start:stop].strip() for start, stop in pairwise(cell_ends)]


def join_comsol_settings(cells: Sequence[str]) -> list[str]:
    """Rejoin the `cells` of an unquoted name such as 'T (K) @ t=0, p=2' that was split at its commas."""
    joined: list[str] = []
    for cell in cells:
        is_continuation = joined and " @ " in joined[-1] and _COMSOL_SETTING.fullmatch(cell)
        joined.append(f"{joined.pop()},{cell}" if is_continuation else cell)
    return joined
