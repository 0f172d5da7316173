"""Readers for binary tables, whose columns are typed: Parquet and .npy."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
lazy import pyarrow as pa
lazy from pyarrow.parquet import ParquetFile

from wlsrun.core import to_seconds
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError
from wlsrun.io.tables.cells import NumberParser
from wlsrun.io.tables.table import Table, TableChunk, compute_chunk_rows


@contextmanager
def wrap_decode_errors(path: Path) -> Iterator[None]:
    """Convert any exception that a library raises on the damaged file `path` to InputError."""
    try:
        yield
    except InputError, MemoryError:
        raise
    except Exception as error:
        raise InputError(f"cannot read {path}: {error}. Save it again, with a row for each point.") from error


def _iter_chunks(path: Path, batches: Iterable[Sequence[Any]]) -> Iterator[TableChunk]:
    start = 1
    with wrap_decode_errors(path):
        for columns in batches:
            yield TableChunk(range(start, start + len(columns[0])), columns)
            start += len(columns[0])


def _convert_arrow_column(column: Any) -> Any:
    """Return `column` as an array of numbers or a list of strings. A nested type becomes its name."""
    if pa.types.is_duration(column.type):
        return to_seconds(column.to_numpy(zero_copy_only=False))
    if pa.types.is_floating(column.type) or (pa.types.is_integer(column.type) and not column.null_count):
        return column.to_numpy(zero_copy_only=False)
    try:
        return column.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return [str(column.type)] * len(column)


def _find_range_indices(index_specs: Sequence[Any], names: Sequence[str], row_count: int) -> dict[str, range]:
    """Return the named range indices that pandas stores only in the metadata.

    The metadata may outlive a change of the rows, so a range whose length is not `row_count` is ignored.
    """
    ranges = {
        str(spec["name"]): range(spec["start"], spec["stop"], spec["step"])
        for spec in index_specs
        if isinstance(spec, dict) and spec["kind"] == "range" and spec["name"] is not None
    }
    return {name: values for name, values in ranges.items() if name not in names and len(values) == row_count}


def _iter_parquet_batches(file: Any, indices: Sequence[range]) -> Iterator[list[Any]]:
    start = 0
    for batch in file.iter_batches(compute_chunk_rows(len(file.schema_arrow))):
        parts = (index[start : start + batch.num_rows] for index in indices)
        yield [
            *map(_convert_arrow_column, batch.columns),
            *(np.arange(part.start, part.stop, part.step) for part in parts),
        ]
        start += batch.num_rows


def open_parquet(path: Path) -> Table:
    """Return the table in the Parquet file `path`. The columns of a pandas index are row labels."""
    with wrap_decode_errors(path):
        file = ParquetFile(path)
        names = file.schema_arrow.names
        index_columns = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        range_indices = _find_range_indices(index_columns, names, file.metadata.num_rows)
    names = [*names, *range_indices]
    index_columns = [*index_columns, *range_indices]
    label_columns = frozenset(j for j, name in enumerate(names) if name in index_columns)
    data_names = [name for name in names if name not in index_columns]
    if data_names == [str(j) for j in range(len(names) - len(label_columns))]:
        names = [name if name in index_columns else "" for name in names]  # pandas numbers unnamed columns
    chunks = _iter_chunks(path, _iter_parquet_batches(file, list(range_indices.values())))
    units = ["s" if pa.types.is_duration(column_type) else "" for column_type in file.schema_arrow.types]
    table = Table(path, names, chunks, NumberParser(path), label_columns=label_columns, units=units)
    for j, unit in enumerate(units):
        if unit:
            table.notes.add(make_diagnostic("table_durations_in_seconds", column=table.get_column_label(j)))
    return table


def open_npy(path: Path) -> Table:
    """Return the table of unnamed columns in the .npy file `path`."""
    with wrap_decode_errors(path):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
            raise ValueError(f"it holds {array.dtype} of shape {array.shape}")
        array = array.reshape(len(array), -1)
    chunk_rows = compute_chunk_rows(array.shape[1])
    batches = (list(array[i : i + chunk_rows].T) for i in range(0, len(array), chunk_rows))
    return Table(path, [""] * array.shape[1], _iter_chunks(path, batches), NumberParser(path))
