"""Splitting lines into rows of cells at a given delimiter. An unmatched quote never consumes a line."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from wlsrun.io.tables.cells import is_missing_cell, is_numeric_cell
from wlsrun.io.tables.headers import join_comsol_settings, split_header_line

NO_DELIMITER = "\x1f"  # a delimiter that no table has
DELIMITERS = ("\t", ";", "|", ",", " ", NO_DELIMITER)
PADDING_CHARACTERS = " \t\r\n\xa0\x1a\0"  # a cell of these alone is empty

_COMMENT_MARKER = re.compile(r"[ \t]*((?:#+|%+|!|//) *)")
_MAX_CELL_LINES = 100


class TableRow(NamedTuple):
    """One row of a table, before it is classified."""

    line_number: int
    cells: list[str]  # without empty ones at the end, and without a comment's marker
    comment_marker: str = ""  # with any space after it
    is_quoted: bool = False  # whether the first cell is quoted
    trailing_blank_count: int = 0  # how many empty cells ended it
    ambiguity: str = ""  # why it cannot be read as data
    text: str = ""  # the line, if it is space-delimited and has no quotes


def make_table_row(
    line_number: int,
    cells: list[str],
    marker: str = "",
    is_quoted: bool = False,
    ambiguity: str = "",
    text: str = "",
) -> TableRow:
    """Return a row of `cells`, whose trailing blanks are removed in place."""
    cell_count = len(cells)
    while cells and not cells[-1].strip(PADDING_CHARACTERS):
        cells.pop()
    return TableRow(line_number, cells, marker, is_quoted, cell_count - len(cells), ambiguity, text)


def _split_unquoted(text: str, delimiter: str) -> list[str]:
    return text.split() if delimiter == " " else text.split(delimiter)


def _parse_unquoted_row(line_number: int, text: str, delimiter: str, marker: str) -> TableRow:
    cells = _split_unquoted(text, delimiter)
    if delimiter != " ":
        return make_table_row(
            line_number, join_comsol_settings(cells) if delimiter == "," and "@" in text else cells, marker
        )
    if ("(" in text or "[" in text or "@" in text) and not is_numeric_cell(cells[0]):
        names = split_header_line(text)
        if not any(is_numeric_cell(token) for name in names for token in (name, name.split()[0])):
            cells = names
    return make_table_row(line_number, cells, marker, text=text)


def split_comment_marker(text: str, delimiter: str) -> tuple[str, str]:
    """Return the comment marker that starts `text`, or "", and the remainder. #N/A is not a comment."""
    match = _COMMENT_MARKER.match(text)
    if not match or is_missing_cell(_split_unquoted(text.lstrip(), delimiter)[0]):
        return "", text
    return match[1], text[match.end() :]


def _try_split_quoted(text: str, delimiter: str) -> list[str] | None:
    """Return the cells of `text`, or None if its quotes are unbalanced."""
    if delimiter == " ":
        text = text.replace("\t", " ").strip(" ")
    else:
        text = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', text)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return None


def _has_multiline_numbers(cell: str, delimiter: str) -> bool:
    return "\n" in cell and any(
        map(is_numeric_cell, _split_unquoted(cell.replace("\n", delimiter), delimiter))
    )


def _split_quoted_line(text: str, lookahead: Iterable[str], delimiter: str) -> tuple[list[str], int, str]:
    """Return the cells of `text`, the number of `lookahead` lines that they span, and any ambiguity."""
    if (cells := _try_split_quoted(text, delimiter)) is not None:
        has_ditto_marks = any(delimiter in cell and not cell.strip(delimiter) for cell in cells)
        return (_split_unquoted(text, delimiter) if has_ditto_marks and delimiter != " " else cells), 0, ""
    joined = text
    for extra_lines, line in enumerate(lookahead, 1):
        joined += "\n" + line.rstrip("\n")
        if '"' in line and (cells := _try_split_quoted(joined, delimiter)) is not None:
            if not any(_has_multiline_numbers(cell, delimiter) for cell in cells):
                return cells, extra_lines, ""
            ambiguity = (
                f"its quote may open a cell that runs over {extra_lines + 1} lines, or be a stray mark in "
                f"one of {extra_lines + 1} rows. Remove the quotes or the line breaks"
            )
            return _split_unquoted(text, delimiter), 0, ambiguity
    return _split_unquoted(text, delimiter), 0, ""


def split_delimited_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of a single `line`, which may have quotes."""
    return _split_quoted_line(line, (), delimiter)[0] if '"' in line else _split_unquoted(line, delimiter)


class TextRowReader:
    """Yields a row for each line, or for each group of lines that a quoted cell joins.

    Between two rows, a caller may `peek` at the next lines and `skip` them.
    """

    def __init__(self, lines: Iterable[str], delimiter: str) -> None:
        self._source = iter(lines)
        self._lookahead = deque[str]()
        self._delimiter = delimiter
        self._line_number = 0  # of the last line taken

    def _read_ahead(self, count: int) -> Iterator[str]:
        self._lookahead.extend(islice(self._source, max(count - len(self._lookahead), 0)))
        return islice(self._lookahead, count)

    def peek(self, count: int) -> list[str]:
        """Return up to `count` of the next lines without consuming them."""
        return list(self._read_ahead(count))

    def skip(self, count: int) -> range:
        """Consume `count` lines that `peek` returned, and return their line numbers."""
        if count == len(self._lookahead):
            self._lookahead.clear()
        else:
            for _ in range(count):
                self._lookahead.popleft()
        self._line_number += count
        return range(self._line_number - count + 1, self._line_number + 1)

    def iter_until(self, last_line_number: int) -> Iterator[TableRow]:
        """Yield the rows that start at or before `last_line_number`."""
        rows = iter(self)
        while self._line_number < last_line_number and (row := next(rows, None)):
            yield row

    def __iter__(self) -> Iterator[TableRow]:
        lookahead, delimiter = self._lookahead, self._delimiter
        while line := lookahead.popleft() if lookahead else next(self._source, ""):
            line_number = self._line_number = self._line_number + 1
            marker, text = split_comment_marker(line.rstrip("\n").lstrip("\ufeff"), delimiter)
            if '"' not in text:
                yield _parse_unquoted_row(line_number, text, delimiter, marker)
                continue
            following = () if marker else self._read_ahead(_MAX_CELL_LINES)
            cells, extra_lines, ambiguity = _split_quoted_line(text, following, delimiter)
            self.skip(extra_lines)
            yield make_table_row(line_number, cells, marker, text.lstrip().startswith('"'), ambiguity)
