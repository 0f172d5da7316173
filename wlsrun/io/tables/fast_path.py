"""Parsing blocks of plain lines with pyarrow, which is many times as fast as Python.

This module makes no errors or notes. If any line needs a decision, its block is left to `classify`.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
lazy import pyarrow as pa
lazy from pyarrow import csv

from wlsrun.core import Array
from wlsrun.io.tables.cells import ParsedCells
from wlsrun.io.tables.rows import PADDING_CHARACTERS

# These mark a quoted cell, a comment, a Markdown fence, a COMSOL header, or the start of a second file.
_SPECIAL_TOKENS = ('"', "#", "%", "!", "//", "`", "@", "\ufeff", "\0")
_OPENING_BRACKETS = ("(", "[")  # a space within brackets is not a delimiter


@dataclass(frozen=True)
class _TextBlock:
    """Rows of equal width, whose text is split into cells on demand."""

    text: str  # without a last newline
    delimiter: str
    width: int

    @cached_property
    def cells(self) -> list[str]:
        return self.text.replace("\n", self.delimiter).split(self.delimiter)

    def get_column(self, j: int) -> list[str]:
        return self.cells[j :: self.width]

    def iter_numeric_columns(self, columns: Collection[int], decimal_separator: str) -> Iterator[Array]:
        """Yield `columns` as floats. Raise ValueError for a row of another width or an invalid number."""
        # pyarrow's reading thread must not hold Python's memory, which it could not free at exit.
        stream = pa.BufferOutputStream()
        size = stream.write(self.text.encode()) + stream.write(b"\n")
        types = dict.fromkeys(map(str, columns), pa.float64())
        table = csv.read_csv(
            pa.BufferReader(stream.getvalue()),
            csv.ReadOptions(
                use_threads=False, block_size=min(size, 2**30), column_names=[*map(str, range(self.width))]
            ),
            csv.ParseOptions(delimiter=self.delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[],
                decimal_point=decimal_separator,
            ),
        )
        for column in table.columns:  # to_numpy would import pandas
            yield np.concatenate([np.from_dlpack(part) for part in column.chunks])


def try_parse_columns(
    lines: Sequence[str], delimiter: str, width: int, numeric_columns: Collection[int]
) -> list[Any] | None:
    """Return the columns of `lines`, or None if they need the slow path.

    Every line must have `width` plain cells, with a finite number in each of `numeric_columns`.
    """
    if delimiter == " ":
        text = "\n".join(map(" ".join, map(str.split, lines)))
    else:
        text = "".join(lines).removesuffix("\n")
    tokens = _SPECIAL_TOKENS + _OPENING_BRACKETS if delimiter == " " else _SPECIAL_TOKENS
    # A search for a single character is much faster, so it comes first.
    if any(token[0] in text and token in text for token in tokens):
        return None
    block = _TextBlock(text, delimiter, width)
    decimal_separator = "," if delimiter != "," and "," in text else "."
    try:
        numbers = dict(
            zip(numeric_columns, block.iter_numeric_columns(numeric_columns, decimal_separator), strict=True)
        )
    except ValueError:
        return None
    if not all(len(column) == len(lines) and np.isfinite(column).all() for column in numbers.values()):
        return None
    trailing_cells = {cell for j in range(max(numeric_columns) + 1, width) for cell in block.get_column(j)}
    if any(cell and not cell.strip(PADDING_CHARACTERS) for cell in trailing_cells):
        return None  # the slow path strips such cells from the end of a row
    used_separator = decimal_separator if decimal_separator in text else ""
    return [
        ParsedCells(numbers[j], used_separator, partial(block.get_column, j))
        if j in numbers
        else block.get_column(j)
        for j in range(width)
    ]
