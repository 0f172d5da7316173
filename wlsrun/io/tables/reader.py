"""Opening a table of any supported format. It is read in chunks, so a file may have any length."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError
from wlsrun.io.tables.binary import open_npy, open_parquet
from wlsrun.io.tables.classify import build_table
from wlsrun.io.tables.delimiters import choose_delimiter
from wlsrun.io.tables.layout import LAYOUT_SAMPLE_ROWS
from wlsrun.io.tables.rows import TextRowReader
from wlsrun.io.tables.table import Table, TableNotes, normalize_column_name
from wlsrun.io.tables.workbook import open_workbook
from wlsrun.io.text import LEGACY_ENCODINGS, detect_file_encoding, require_decoded, wrap_read_errors

_SAMPLE_CHARACTERS = 200_000
_MESH_HINT = "As a domain, give it 'type: mesh'. For its nodes alone, export them as CSV"
_EXPORT_HINT = "Export or unpack the table as CSV"
_UNSUPPORTED_SIGNATURES = {
    rb"\s*\$(MeshFormat|NOD)": f"a Gmsh mesh. {_MESH_HINT}",
    rb"# vtk DataFile|(<\?xml[^>]*>\s*)?<VTKFile": f"a VTK file. {_MESH_HINT}",
    rb"ply\r?\n": f"a PLY mesh. {_MESH_HINT}",
    rb"C?OFF\r?\n": f"an OFF mesh. {_MESH_HINT}",
    rb"solid\b.*\s+facet normal": f"an STL mesh. {_MESH_HINT}",
    rb"(([#og]|mtllib).*\n|\r?\n)*v +[-\d.]": f"a Wavefront OBJ mesh. {_MESH_HINT}",
    rb"\x89HDF|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file. {_EXPORT_HINT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_EXPORT_HINT}",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|\xfd7zXZ": f"an archive, or a workbook other than .xlsx. {_EXPORT_HINT}",
    rb"\s*(\{\s*\"|\[\s*[\[{])": f"JSON. {_EXPORT_HINT}",
}


def open_table(path: Path, expected_names: Iterable[str], is_categorical: bool = False) -> Table:
    """Return the table in the text, Parquet, .npy or Excel file `path`.

    Any of `expected_names` marks the header. Those columns hold numbers unless `is_categorical`.
    """
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{path} is a pipe or a device. Save the table to a file first.")
    with wrap_read_errors(path), path.open("rb") as file:
        head = file.read(1 << 16)
    keys = set(map(normalize_column_name, expected_names))
    if head.startswith(b"PAR1") and b"\0" in head:
        return open_parquet(path)
    if head.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if head.startswith(b"PK\x03\x04") and (b"xl/" in head or path.suffix.lower() in (".xlsx", ".xlsm")):
        return open_workbook(path, keys, is_categorical)
    for signature, description in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, head):
            raise InputError(f"{path} is {description}.")
    return _open_text(path, keys, is_categorical)


def _iter_lines(path: Path, encoding: str) -> Iterator[str]:
    def iter_batches() -> Iterator[list[str]]:
        with wrap_read_errors(path), path.open(encoding=encoding, errors="replace") as file:
            if first_line := file.readline().removeprefix("\ufeff"):
                yield [first_line]
            while batch := file.readlines(1 << 16):
                yield batch

    return chain.from_iterable(iter_batches())


def _take_sample_lines(lines: Iterable[str]) -> list[str]:
    sample, size = [], 0
    for line in lines:
        sample.append(line)
        size += len(line)
        if len(sample) == LAYOUT_SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(sample) > 5):
            break
    return sample


def _open_text(path: Path, keys: set[str], is_categorical: bool) -> Table:
    encoding = detect_file_encoding(path)
    notes = TableNotes()
    if encoding in LEGACY_ENCODINGS:
        notes.add(make_diagnostic("table_legacy_encoding"))
    sample = _take_sample_lines(_iter_lines(path, encoding))
    require_decoded("".join(sample), path)
    choice = choose_delimiter(sample, keys, is_categorical)
    if choice is None:
        raise InputError(f"{path} holds no table of numbers. Give a header, then a row for each point.")
    delimiter, layout = choice
    return build_table(path, TextRowReader(_iter_lines(path, encoding), delimiter), layout, delimiter, notes)
