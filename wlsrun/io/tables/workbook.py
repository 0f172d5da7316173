"""Reading Excel workbooks with openpyxl. A sheet's rows are classified like the lines of a text."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io.tables.binary import wrap_decode_errors
from wlsrun.io.tables.cells import UNCOMPUTED_FORMULA, raise_uncomputed_formula
from wlsrun.io.tables.classify import build_table
from wlsrun.io.tables.layout import LAYOUT_SAMPLE_ROWS, find_layout
from wlsrun.io.tables.rows import TableRow, make_table_row, split_comment_marker
from wlsrun.io.tables.table import Table, TableNotes, normalize_column_name

_MAX_SHEET_COLUMNS = 2**14  # of a sheet, whose rows are never short


_CellAddress = tuple[int, int]  # row and column, from 1


def _iter_cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers state them wrongly, and rows would be cut off
    return (cell for row in sheet.iter_rows() for cell in row)


def _find_uncomputed_cells(sheet: Any, formula_sheet: Any, needs_recalculation: bool) -> set[_CellAddress]:
    """Return the cells whose formula has no stored value. openpyxl stores none, and XlsxWriter stores 0."""
    formulas = {(cell.row, cell.column) for cell in _iter_cells(formula_sheet) if cell.data_type == "f"}
    if not formulas:
        return set()
    stored = {
        (cell.row, cell.column): cell.value
        for cell in _iter_cells(sheet)
        if cell.data_type == "n" and (getattr(cell, "row", 0), getattr(cell, "column", 0)) in formulas
    }
    are_placeholders = needs_recalculation and not any(stored.values())
    return {address for address, value in stored.items() if value is None or are_placeholders}


def _needs_recalculation(path: Path) -> bool:
    """Return the workbook's fullCalcOnLoad flag, which openpyxl reports as set when it is absent."""
    with zipfile.ZipFile(path) as archive:
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    return re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None


def _read_sheet_rows(sheet: Any, uncomputed: Collection[_CellAddress]) -> list[TableRow]:
    sheet.reset_dimensions()
    rows = []
    for row_number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value) for value in values] or [""]
        for j in range(len(values)):
            if (row_number, j + 1) in uncomputed:
                cells[j] = UNCOMPUTED_FORMULA
        marker, cells[0] = split_comment_marker(cells[0], "\t")
        rows.append(
            make_table_row(row_number, cells, marker)._replace(trailing_blank_count=_MAX_SHEET_COLUMNS)
        )
    return rows


def open_workbook(path: Path, keys: Collection[str], is_categorical: bool = False) -> Table:
    """Return the table on the only sheet of `path` that has one. See `find_layout` for the arguments."""
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise InputError(
            f"{path} is a workbook. Install the excel extra (pip install openpyxl), or export it as CSV."
        ) from error
    with wrap_decode_errors(path), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = load_workbook(file, read_only=True, data_only=True)
        formula_book = load_workbook(file, read_only=True)
        needs_recalculation = _needs_recalculation(path)
        uncomputed = {
            sheet.title: _find_uncomputed_cells(sheet, formula_book[sheet.title], needs_recalculation)
            for sheet in book.worksheets
        }
        sheets = {sheet.title: _read_sheet_rows(sheet, uncomputed[sheet.title]) for sheet in book.worksheets}
    layouts = {
        name: layout
        for name, rows in sheets.items()
        if (layout := find_layout(rows[:LAYOUT_SAMPLE_ROWS], keys, "\t", is_categorical))
    }
    candidates = [name for name, layout in layouts.items() if layout.has_expected_name] or list(layouts)
    if not candidates and any(uncomputed.values()):
        raise_uncomputed_formula(str(path))
    if not candidates:
        raise InputError(f"{path} holds no table of numbers. Give a header, then a row for each point.")
    if len(candidates) > 1:
        raise InputError(
            f"{path} has tables on the sheets {format_abridged_list(candidates)}. "
            "Save the right one on its own."
        )
    [title] = candidates
    notes = TableNotes([make_diagnostic("workbook_sheet_selected", sheet=title)] if len(sheets) > 1 else [])
    table = build_table(path, sheets[title], layouts[title], "\t", notes)
    for row_number, column in sorted(uncomputed[title]):
        is_id = column <= len(table.names) and normalize_column_name(table.names[column - 1]) == "id"
        if is_id and row_number >= layouts[title].start_line:  # ids are not read as numbers
            raise_uncomputed_formula(f"{path}:{row_number}: column id")
    return table
