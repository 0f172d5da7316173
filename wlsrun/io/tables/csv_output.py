"""Fast CSV formatting of long columns. The text equals that of `format_csv_rows`."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from wlsrun.io.text import format_csv_rows

_BLOCK_CELLS = 4096
_SHORT_EXPONENT = re.compile(rb"e-(?=\d\b)")
_MAY_NEED_QUOTES = re.compile(r'[,"\r\n]')


def _is_numeric_array(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "if"


def _format_numeric_rows(columns: Sequence[NDArray[Any]]) -> str:
    """Return `columns` as CSV rows, without a final newline.

    A JSON list has the same shortest digits as `repr`, and pydantic writes it ten times as fast.
    """
    matrix, width = np.column_stack(columns), len(columns)
    cells, magnitudes = matrix.ravel().tolist(), np.abs(matrix.ravel())
    # In these ranges JSON spells a number in another way.
    for i in np.flatnonzero(~(magnitudes < 1e16) | ((magnitudes >= 1e-5) & (magnitudes < 1e-4))).tolist():
        cells[i] = repr(cells[i])
    for j, column in enumerate(columns):
        if column.dtype.kind == "i":
            cells[j::width] = column.tolist()
    text = to_json(cells).replace(b'"', b"")
    if b"e" in text:
        text = _SHORT_EXPONENT.sub(b"e-0", text)
    characters = np.frombuffer(text, np.uint8)[1:-1].copy()
    characters[np.flatnonzero(characters == ord(","))[width - 1 :: width]] = ord("\n")
    return str(characters.data, "ascii")


def _quote_cells(cells: Sequence[str]) -> Sequence[str]:
    if not _MAY_NEED_QUOTES.search("".join(cells)):
        return cells
    return [cell and format_csv_rows([[cell]])[:-1] for cell in cells]


def _format_rows(columns: Sequence[Any]) -> str:
    if all(map(_is_numeric_array, columns)):
        return _format_numeric_rows(columns) + "\n"
    parts: list[Sequence[str]] = []
    for is_numeric, group in groupby(columns, _is_numeric_array):
        adjacent = list(group)
        parts += [_format_numeric_rows(adjacent).split("\n")] if is_numeric else map(_quote_cells, adjacent)
    return "\n".join(map(",".join, zip(*parts, strict=True))) + "\n"


def iter_csv_blocks(columns: Sequence[Any]) -> Iterator[str]:
    """Yield blocks of CSV lines. `columns` are sequences of strings, and at least one numeric array."""
    block_rows = max(_BLOCK_CELLS // len(columns), 256)
    for start in range(0, len(columns[0]), block_rows):
        yield _format_rows([column[start : start + block_rows] for column in columns])
