"""The fast path for long tables gives the same values, notes and errors as the slow path."""

import io
import random
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import wlsrun
from tests.support import make_rng
from wlsrun.errors import InputError
from wlsrun.io.numbers import parse_number
from wlsrun.io.tables import classify
from wlsrun.io.tables.csv_output import iter_csv_blocks
from wlsrun.io.tables.fast_path import try_parse_columns
from wlsrun.io.tables.reader import open_table
from wlsrun.io.tables.table import read_all_rows
from wlsrun.io.text import format_csv_rows
from wlsrun.surrogate.model.prediction import write_predictions

TABLE_COUNT = 80
IRREGULAR_CELLS = [
    *("", " ", "\xa0", "\x1a", "nan", "inf", "1e999", "1e-999", "#N/A", "NA", "-", "---", "1_0", "0x10"),
    *("1d3", "0.5-104", "−1", "１", "+.5", "5.", " 2 ", "\t2", "'3", "1,5", "1.5", "1,234", "4 K", "1 2"),
    *('"1"', '"', '"a\nb"', "total", "Mean", "a", "b", "id", "é", "=1+1", "#7", "% c", "! c", "// c", "```"),
    *("T @ t=0", " p=2", "(m)", "[a b]", "\ufeff1", "1\0", "1\x0c", "1\u2028", "1;2", "1|2", "-0"),
]
HEADERS = ["a b", "id a b", "b note a", "a b note", "note a b c", "a b c note id", "a b -1", "a"]


def make_irregular_table(rng: random.Random) -> bytes:
    """A clean table in some dialect, with a few faults."""
    delimiter = rng.choice([",", ",", ", ", ";", "\t", "|", " ", "   "])
    names = rng.choice(HEADERS).split()
    separator = "," if delimiter in (";", "\t") and rng.random() < 0.5 else "."
    integer_row_count, number_format = rng.choice([0, 0, 20, 99]), rng.choice(["{!r}", "{:.3f}", "{:.18e}"])
    label = rng.choice(["{}", "00{}", "run-{}"])

    def make_cell(name, i):
        if name in ("id", "note", "c"):
            return {"id": label.format(i), "note": "fine", "c": "2"}[name]
        return (
            str(i % 3)
            if i < integer_row_count
            else number_format.format(rng.uniform(0, 2)).replace(".", separator)
        )

    rows = [[make_cell(name, i) for name in names] for i in range(rng.randint(24, 40))]
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        row_index, irregular_cell = rng.randrange(len(rows)), rng.choice(IRREGULAR_CELLS)
        row, j = rows[row_index], rng.randrange(len(names))
        changed = [[*row[:j], irregular_cell, *row[j + 1 :]]] * 6
        others = [
            row[:-1],
            [*row, irregular_cell],
            [],
            [irregular_cell],
            [irregular_cell] * len(names),
            names,
            names[::-1],
        ]
        rows[row_index] = rng.choice(changed + others)
    head = rng.choice([[names]] * 4 + [[], [["A title"], [], names], [names, ["(m)"] * len(names)]])
    end = rng.choice(["\n", "\n", "\r\n", "\r"])
    text = end.join(map(delimiter.join, head + rows)) + rng.choice([end, end, "", 2 * end])
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace")


def predict_table(model, path):
    out = io.StringIO()
    try:
        messages = write_predictions(model, path, out)
    except InputError as error:
        messages = str(error)
    return out.getvalue(), messages


def read_table(path):
    """Read `path` as `fit` reads its runs, and return the contents or the error message."""
    try:
        table = open_table(path, ["a", "b"])
        chunk = read_all_rows(table)
    except InputError as error:
        return str(error)
    return chunk.line_numbers, [repr(list(column)) for column in chunk.columns], table.format_notices("all")


@pytest.mark.slow
def test_fast_and_slow_paths_agree_on_irregular_tables(monkeypatch):
    ranges = {"a": [0, 2], "b": [0, 2], "c": 2}
    model, path, fast_path_results = wlsrun.fit("a * b * c", order=2, parameters=ranges), Path("t.csv"), []

    def record_fast_path(*arguments):
        fast_path_results.append(try_parse_columns(*arguments))
        return fast_path_results[-1]

    monkeypatch.setattr(classify, "compute_chunk_rows", lambda width: 6)
    monkeypatch.setattr(classify, "try_parse_columns", record_fast_path)
    error_count = 0
    for seed in range(TABLE_COUNT):
        path.write_bytes(make_irregular_table(random.Random(seed)))
        fast_results = predict_table(model, path), read_table(path)
        with monkeypatch.context() as patch:
            patch.setattr(classify._RowClassifier, "_numbers_mark_data", False)
            assert fast_results == (predict_table(model, path), read_table(path)), seed
        error_count += isinstance(fast_results[0][1], str)
    assert 0.2 * TABLE_COUNT < error_count < 0.7 * TABLE_COUNT
    assert 0.02 < fast_path_results.count(None) / len(fast_path_results) < 0.5


@pytest.mark.parametrize("separator", ".,")
def test_fast_path_parses_a_cell_like_parse_number(separator):
    short = ["".join(letters) for size in (1, 2, 3) for letters in product("1.,e-+ ", repeat=size)]
    long = [
        "9007199254740993",
        "2.2250738585072011e-308",
        "0." + "3" * 400,
        "1e+",
        "1d3",
        "1e5f",
        "infinity",
        "1.5,5",
    ]
    accepted = 0
    for cell in short + long:
        if columns := try_parse_columns([f"{cell};1{separator}5\n"], ";", 2, {0, 1}):
            assert columns[0].numbers.tolist() == [parse_number(cell.strip().replace(separator, "."))]
            assert ",."[separator == ","] not in cell
            accepted += 1
    assert accepted > 20


def test_columns_are_printed_as_the_csv_module_prints_their_rows():
    bits = make_rng().integers(0, 2**64, 6000, dtype=np.uint64).view(float)
    decades = 10.0 ** np.arange(-30, 30)
    edges = [decades, np.nextafter(decades, 0), 2.0 ** np.arange(-1074, 1024), 2.0**50 + np.arange(40) / 4]
    scaled = make_rng(1).normal(size=6000) * 10.0 ** make_rng(2).integers(-12, 20, 6000)
    floats = np.concatenate([bits, scaled, *edges, [0.0, -0.0, np.inf, -np.inf, np.nan]])
    integers = make_rng(3).integers(-(10**14), 10**14, len(floats))
    strings = np.resize(np.array(["steel", "", "a,b", 'a"b', "a\nb", " é\r"], dtype=object), len(floats))
    for columns in ([floats], [integers, -floats], [list(strings), floats, strings, integers]):
        rows = zip(*(np.array(column, dtype=object) for column in columns), strict=True)
        assert "".join(iter_csv_blocks(columns)).split("\n") == format_csv_rows(rows).split("\n")
