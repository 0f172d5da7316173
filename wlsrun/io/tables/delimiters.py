"""Choosing the delimiter under which the first lines of a text form the best table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from wlsrun.io.tables.cells import is_numeric_cell
from wlsrun.io.tables.layout import ADD_HEADER_HINT, TableLayout, find_layout
from wlsrun.io.tables.rows import DELIMITERS, NO_DELIMITER, TextRowReader

_INTEGER_PAIR = re.compile(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*")


class _LayoutScore(NamedTuple):
    """The criteria that rank layouts, in order of priority."""

    has_expected_name: bool
    has_clean_numbers: bool
    is_header_complete: bool
    numbers_per_row: float  # on average


def _has_embedded_number(cell: str) -> bool:
    """Return whether another delimiter would split a number off `cell`."""
    if is_numeric_cell(cell):
        return False
    pieces, tokens = re.split(r"[\t;|,]", cell), cell.split()
    return any(map(is_numeric_cell, pieces)) or (bool(tokens) and all(map(is_numeric_cell, tokens)))


def _score_layout(layout: TableLayout) -> _LayoutScore:
    cells = [cell for row in layout.data_rows for cell in row.cells[:50]]
    clean_count = sum(map(is_numeric_cell, cells)) - sum(map(_has_embedded_number, cells))
    column_count = len(layout.names)
    covers_rows = layout.header is not None and column_count >= layout.max_width
    return _LayoutScore(
        has_expected_name=layout.has_expected_name and (column_count > 1 or covers_rows),
        has_clean_numbers=clean_count > 0,
        is_header_complete=covers_rows and (column_count > 1 or layout.has_expected_name),
        numbers_per_row=clean_count / max(len(layout.data_rows), 1),
    )


def choose_delimiter(
    lines: Sequence[str], keys: Collection[str], is_categorical: bool = False
) -> tuple[str, TableLayout] | None:
    """Return the best delimiter for `lines` and its layout, or None. See `find_layout` for the arguments."""
    text = "".join(lines)
    layouts: dict[str, TableLayout] = {}
    for delimiter in DELIMITERS:
        if delimiter not in text and delimiter != NO_DELIMITER:
            continue
        layout = find_layout(list(TextRowReader(lines, delimiter)), keys, delimiter, is_categorical)
        if layout and (len(layout.names) > 1 or delimiter == NO_DELIMITER or layout.max_width == 1):
            layouts[delimiter] = layout
    if not layouts:
        return None
    delimiter = max(layouts, key=lambda candidate: _score_layout(layouts[candidate]))
    layout = layouts[delimiter]
    are_pairs = all(_INTEGER_PAIR.fullmatch(lines[row.line_number - 1]) for row in layout.data_rows)
    if are_pairs and not _score_layout(layout).is_header_complete and not layout.has_expected_name:
        layout = replace(
            layout, ambiguity=f"its commas may separate columns or mark decimals. {ADD_HEADER_HINT}"
        )
    return delimiter, layout
