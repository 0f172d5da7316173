"""Durations, dates and indices, in Parquet files and in DataFrames."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import wlsrun
from tests.support.diagnostics import expect_diagnostic, find_diagnostics
from wlsrun.core.arrays import as_floats
from wlsrun.errors import InputError
from wlsrun.io.tables.reader import open_table
from wlsrun.io.tables.table import read_all_rows

T = np.arange(300.0, 401, 10)
UNITS = ["s", "ms", "us", "ns"]


def make_durations(unit, seconds=T):
    return pd.Series(pd.to_timedelta(seconds, unit="s")).dt.as_unit(unit)


def read_parquet_columns():
    table = open_table(Path("t.parquet"), [])
    return table, dict(zip(table.names, map(list, read_all_rows(table).columns), strict=True))


@pytest.mark.parametrize("unit", UNITS)
def test_durations_in_parquet_are_seconds(unit):
    pd.DataFrame({"took": make_durations(unit, [90, None])}).to_parquet("t.parquet")
    table, columns = read_parquet_columns()
    assert columns["took"] == pytest.approx([90, np.nan], nan_ok=True)
    assert find_diagnostics(table.format_notices(""), "table_durations_in_seconds") == [{"column": "took"}]


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_in_a_dataframe_are_seconds(unit):
    frame = pd.DataFrame({"t": make_durations(unit), "x": np.cos(T), "took": make_durations(unit, 2 * T)})
    with expect_diagnostic("durations_as_seconds"):
        model = wlsrun.fit_data(frame, "took", parameters=["t", "x"])
    assert model([355, 0]) == pytest.approx(710)
    with expect_diagnostic("durations_as_seconds"):
        assert model(frame.iloc[2]) == pytest.approx(640)


@pytest.mark.parametrize(
    "cells",
    [
        np.array([1500, "NaT"], "m8[ms]"),
        np.ma.array(np.array([1500, 7], "m8[ms]"), mask=[0, 1]),
        [timedelta(seconds=1.5), None],
        [pd.Timedelta("1.5s"), pd.NaT],
        pd.Series([1500, None], dtype="duration[ms][pyarrow]"),
    ],
)
def test_durations_in_any_form_are_seconds(cells):
    with expect_diagnostic("durations_as_seconds"):
        assert as_floats(cells) == pytest.approx([1.5, np.nan], nan_ok=True)


def test_durations_are_rejected_where_the_config_has_another_unit(run):
    (frame := pd.DataFrame({"t": make_durations("ms"), "u": T})).to_parquet("t.parquet")
    Path("c.yaml").write_text("parameters: {t: {unit: h}}")
    assert "t in s, and the config in h" in run("fit", "c.yaml", "t.parquet", "--out", "m", status=2).err
    with pytest.raises(InputError, match="t in s, and the config in h"):
        wlsrun.fit_data(frame, "u", parameters={"t": {"unit": "h"}})


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_are_never_numbers(zone, run):
    frame = pd.DataFrame({"T": T, "u": T, "when": pd.date_range("2026-01-01", periods=len(T), tz=zone)})
    frame.to_parquet("t.parquet")
    Path("c.yaml").write_text("parameters: [T]")
    stderr = run("fit", "c.yaml", "t.parquet", "--out", "m").err
    assert {"column": "when"} in find_diagnostics(stderr, "table_text_column_not_fitted")
    for points, values in [(frame[["when"]], T), (frame, "u"), (T, frame["when"])]:
        with pytest.raises(InputError, match="Subtract a starting date"):
            wlsrun.fit_data(points, values)


def test_evenly_spaced_index_is_a_column_of_labels(monkeypatch):
    monkeypatch.setattr("wlsrun.io.tables.binary.compute_chunk_rows", lambda _: 2)
    pd.DataFrame({"u": [5, 6, 7]}, index=pd.RangeIndex(9, 0, -3, name="id")).to_parquet("t.parquet")
    table, columns = read_parquet_columns()
    assert (columns, table.label_columns) == ({"u": [5, 6, 7], "id": [9, 6, 3]}, {1})
    pq.write_table(pq.read_table("t.parquet").slice(1), "t.parquet")  # which keeps the metadata
    assert read_parquet_columns()[1] == {"u": [6, 7]}


@pytest.mark.parametrize("name", [None, "id"])
def test_index_without_a_unique_name_adds_no_column(name):
    pd.DataFrame({"id": [5, 6]}, index=pd.RangeIndex(2, name=name)).to_parquet("t.parquet")
    table, columns = read_parquet_columns()
    assert (columns, table.label_columns) == ({"id": [5, 6]}, set())
