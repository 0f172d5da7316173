"""Headings with spaces, COMSOL's exports, spellings of numbers, and workbooks with formulas."""

import math
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wlsrun.errors import InputError
from wlsrun.io.numbers import parse_number
from wlsrun.io.tables.column_lookup import get_column_unit, require_columns
from wlsrun.io.tables.outputs import FailureMarkers
from wlsrun.io.tables.points import read_cloud
from wlsrun.io.tables.reader import open_table
from wlsrun.io.tables.table import read_all_rows
from wlsrun.io.text import format_csv_table
from wlsrun.simulator.reading import OutputRule, ParsingRules, read_run_outputs

PREAMBLE = {
    "Model": "plate.mph",
    "Version": "COMSOL 6.1.0.252",
    "Dimension": "2",
    "Nodes": "2",
    "Description": "x",
    "Length unit": "m",
}
HEADERS = [
    ["x", "T (K)", "p"],
    ["x (m)", "T [deg C]", "p (N / m^2)"],
    ["x", "k (W / (m K))", "c (mol / 100 g)", "U"],
    ["x", "abs(u) (m)", "abs(v) (m)", "solid.mises (N/m^2)"],
    ["x", "T (K) @ t=0.1", "p @ t=0.1", "T (K) @ t=0.2"],
    ["x", "T (K) @ t=0, a=1", "T (K) @ t=1, a=1"],
    ["x", "T (K) @ 3: t=10 s, a=2", "p (Pa) @ 3: t=10 s, a=2"],
    ["x", "T (K) @ 3: a=2, t=10 s", "p (Pa) @ 3: a=2, t=10 s"],
    ["x", "[A]", "[B]"],
]


def read_columns(text, expected=("x",)):
    Path("t.txt").write_text(text)
    table = open_table(Path("t.txt"), expected)
    return dict(
        zip(
            table.names,
            table.parse_columns(read_all_rows(table), range(len(table.names))).T.tolist(),
            strict=True,
        )
    )


def make_rows(names, delimiter):
    return "".join(delimiter.join(str(j + part) for j in range(len(names))) + "\n" for part in (0.25, 0.5))


def make_columns(names):
    return {name: [j + 0.25, j + 0.5] for j, name in enumerate(names)}


@pytest.mark.parametrize("delimiter", [" ", "    ", ",", "\t"])
@pytest.mark.parametrize("names", HEADERS, ids="|".join)
@pytest.mark.parametrize("expected", [["x"], ["y1"]])
def test_heading_with_a_unit_is_one_column(names, delimiter, expected):
    table = delimiter.join(names) + "\n" + make_rows(names, delimiter)
    assert read_columns(table, expected) == make_columns(names)
    colon = "," if delimiter == "," else ":      "
    preamble = "".join(f"% {key}{colon}{value}\n" for key, value in PREAMBLE.items())
    assert read_columns(f"{preamble}% {table}", expected) == make_columns(names)


@pytest.mark.parametrize(
    "header",
    [
        ["x", "max stress", "p"],
        ["x", "Temperature (K), Point: (0.5, 0.5)", "Total force (N)"],
        ["x", "[A]", "k"],
    ],
)
def test_wide_gaps_separate_multiword_headers(header):
    part = "   ".join(header) + "\n" + make_rows(header, "   ")
    assert read_columns(part) == make_columns(header)
    assert read_columns(part + part)["x"] == [0.25, 0.5] * 2


def test_printed_dataframe_keeps_its_index_out_of_the_columns():
    columns = make_columns(["x", "max stress", "T (K)"])
    assert read_columns(pd.DataFrame(columns).to_string()) == {"": [0, 1], **columns}


@pytest.mark.parametrize(
    ("header", "width"),
    [("x max stress p", 3), ("x T (K) p", 4), ("x T K p Pa", 3), ("x  flow rate  T  (K)", 4)],
)
def test_misaligned_header_is_an_error(header, width):
    with pytest.raises(InputError, match=r"header on line 1|4 cells for 3 columns"):
        read_columns(header + "\n" + make_rows(range(width), " "))


def test_row_of_units_between_spaces_keeps_its_columns():
    Path("t.txt").write_text("x n T\n(m) - [deg C]\n1 2 3\n")
    table = open_table(Path("t.txt"), ["x"])
    assert [get_column_unit(table, j) for j in range(3)] == ["m", "-", "deg C"]


def test_quantity_is_found_by_its_name_if_it_has_one_solution():
    Path("t.txt").write_text("% x p (Pa) @ t=1 T (K) @ t=1 T (K) @ t=2\n1 2 3 4\n")
    table = open_table(Path("t.txt"), ["x"])
    assert require_columns(table, ["p", "T (K) @ t=2"]) == [1, 3]
    assert get_column_unit(table, 1) == "Pa"
    with pytest.raises(InputError, match="several columns"):
        require_columns(table, ["T"])


def parse_stdout(text, output_names):
    Path("stdout.txt").write_text(text)
    return read_run_outputs(
        Path(), ParsingRules(dict.fromkeys(output_names, OutputRule()), None, (), ())
    ).values


@pytest.mark.parametrize(
    "header", ["p (N / m^2) T [deg C]", "# p (Pa)    T (K)", "% p [Pa] T", "p (Pa), T (K)", '"p" "T"']
)
def test_program_header_may_have_units(header):
    for output_names in (["T", "p"], []):
        assert parse_stdout(f"done\n{header}\n1e5 300\n", output_names) == {"p": 1e5, "T": 300}


def test_program_numbers_that_contradict_their_header_are_not_read():
    assert not np.isfinite(list(parse_stdout("max p mean T\n1e5 300\n", ["T", "p"]).values())).any()


def test_names_that_resemble_spreadsheet_formulas_round_trip():
    names = ["x", "=a", "=A", "-T", "@b", "+c"]
    header = format_csv_table(names)
    assert header == "x,'=a,'=A,'-T,'@b,'+c\n"
    assert read_columns(header + make_rows(names, ",")) == make_columns(names)


SPELLINGS = {
    "1.0D-3": 1e-3,
    "0.5771-104": 0.5771e-104,
    "-.25+101": -0.25e101,
    "−2.5e−1": -0.25,
    "7.": 7,
    "-nan(ind)": math.nan,
    "NaNQ": math.nan,
    "-1.#IND00": math.nan,
    "1.#QNAN0e+000": math.nan,
    "1.#INF": math.inf,
    "-1.#INF00e+000": -math.inf,
    "+Infinity": math.inf,
}


@pytest.mark.parametrize(("text", "number"), SPELLINGS.items())
def test_tables_markers_and_programs_parse_numbers_identically(text, number):
    for output in (f"u = 1\nu = {text}\n", f"v u\n0 {text}\n", f"{text}\n", f'{{"u": "{text}"}}'):
        np.testing.assert_equal(parse_stdout(output, ["u"])["u"], number)
    in_table = read_columns(f"x,u\n1,{text}\n")["u"][0]
    if math.isfinite(number):
        assert (in_table,) == FailureMarkers.from_strings([text]).numbers == (number,)
    else:
        assert not math.isfinite(in_table)


@pytest.mark.parametrize("text", ["", "1_0", "1e", "1.5-10", "2024-100", "0x1", "1.2.3", "nano", "-", "1 2"])
def test_other_text_is_not_a_number(text):
    assert parse_number(text) is None


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back_from_fortran(number):
    text = f"{number:.17E}"
    assert parse_number(re.sub(r"E(?=[-+]\d{3})", "", text).replace("E", "D")) == number


def write_workbook(rows, stored=None, recalculated=True):
    """`stored` is the value that the file holds for each formula."""
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = None if recalculated else True
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("t.xlsx", "w") as filled:
        for name in plain.namelist():
            data = plain.read(name)
            filled.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % stored, data) if stored else data)
    return Path("t.xlsx")


@pytest.mark.parametrize(
    "rows",
    [
        [["y1", "y2"], [1, 2], [2, "=2*A3"]],
        [["y1", "y2"], ["=1", "=2"], ["=3", "=4"]],
        [["=1", "=2"]],
        [["id", "y1"], [1, 0.5], ["=A2+1", 0.7]],
    ],
)
def test_formulas_without_values_are_rejected(rows):
    for stored in (None, b"0"):
        with pytest.raises(InputError, match="formulas without stored values"):
            read_cloud(write_workbook(rows, stored, recalculated=False))


def test_formulas_that_have_values_or_are_not_needed_pass():
    assert read_cloud(write_workbook([["y1", "y2"], [1, "=A2-1"]], b"0"))[0].points.tolist() == [[1, 0]]
    assert read_cloud(write_workbook([["y1", "check"], [1, "=A2"]]))[0].points.tolist() == [[1]]
