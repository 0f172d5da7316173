"""Tables as they come back from spreadsheets."""

import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.diagnostics import find_diagnostics
from wlsrun.errors import InputError
from wlsrun.io.tables.points import read_cloud
from wlsrun.io.text import format_csv_rows

CLEAN = "y1,y2\n0.001,-2.5\n3.25,4\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'y1,y2\n"0,001","-2,5"\n"3,25",4\n',
    "header case and spaces": CLEAN.replace("y1,y2", " Y1 , Y 2").encode(),
    "blank rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "title": ("Run 7, März 2026\n\n" + CLEAN).encode("latin-1"),
    "excel's sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "fortran": b"   y1       y2\n 1.0D-3  -0.25d+01\n 0.325+001  4.\n",
    "numpy": b"# y1 y2\n1e-3 -2.5\n3.25 4\n",
    "no header": b"0.001,-2.5\n3.25,4\n",
    "other columns, in another order": b"note,y2,id,y1\nfine,-2.5,1,0.001\n,4,2,3.25\n",
    "old mac": CLEAN.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_saved_tables_give_the_same_numbers(content):
    Path("t.csv").write_bytes(content)
    assert read_cloud(Path("t.csv"))[0].points.tolist() == [[0.001, -2.5], [3.25, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"y1,y2\n0,5,1,5\n", r"t\.csv:2: this row has 4 cells"),
        (b"y1\ty2\n1,234\t5\n", "decimals or thousands"),
        (b"y1;y2\n1,5;2.5\n", "decimal mark is ambiguous"),
        (b"y1,y2\n1,2\n3,4 K\n", r"t\.csv:3: '4 K' in column y2 is not a number"),
        (b"y1,y2\n1,2\n3,\n", r"t\.csv:3: a coordinate is missing"),
        (b"y1,y1\n1,2\n", "several columns"),
        (b"PK\x03\x04", "workbook"),
        (b"", "no table"),
    ],
)
def test_ambiguous_table_is_an_error(content, message):
    Path("t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_cloud(Path("t.csv"))


FINITE_FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@given(rows=st.lists(st.tuples(FINITE_FLOATS, FINITE_FLOATS), min_size=1), european=st.booleans())
def test_written_numbers_round_trip_exactly(tmp_path_factory, rows, european):
    path, text = tmp_path_factory.mktemp("t") / "t.csv", format_csv_rows([("y1", "y2"), *rows])
    path.write_text(text.replace(",", ";").replace(".", ",") if european else text)
    assert np.array_equal(read_cloud(path)[0].points, rows)


def read_points(content):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    cloud, notices = read_cloud(Path("t.csv"))
    points = cloud.points
    return points.tolist(), " ".join(notices)


SQUARE = [[0.5, 1.5], [2.5, 3.5]]
# The code of the expected note, some of its fields, any line numbers after it, and the table.
INFERRED = [
    ("table_repeated_header_skipped", {}, "", "y1,y2\n0.5,1.5\ny1,y2\n2.5,3.5\n"),
    ("table_header_in_comment", {}, "", "% y1 y2 p\n0.5 1.5 7\n2.5 3.5 7\n"),
    ("table_numbered_header", {}, "", "0,1\n0.5,1.5\n2.5,3.5\n"),
    ("table_columns_ignored", {"columns": "'1'"}, "", ",0,1\n0,0.5,1.5\n1,2.5,3.5\n"),
    ("table_unnamed_row_labels", {}, "", '"a" "b"\n"1" 0.5 1.5\n"2" 2.5 3.5\n'),
    ("table_units_row_skipped", {}, "", "y1,y2\nm,K\n0.5,1.5\n2.5,3.5\n"),
    ("table_units_row_skipped", {}, " (line 2)", "x;y\n[m];[K]\n0,5;1,5\n2,5;3,5\n"),
    (
        "table_preamble_skipped",
        {},
        " (lines 1, 2)",
        '% Date,"May 5, 10:00"\n% Dimension,2\n% x,y\n0.5,1.5\n2.5,3.5\n',
    ),
    ("table_commented_data_skipped", {}, " (line 3)", "y1,y2\n0.5,1.5\n#7,8\n2.5,3.5\n"),
    ("table_columns_ignored", {"columns": "'Node'"}, "", "Node,x,y\n7,0.5,1.5\n3,2.5,3.5\n"),
    ("table_zero_based_coordinates", {}, "", "y0,y1\n0.5,1.5\n2.5,3.5\n"),
    ("table_columns_ignored", {"columns": "'note'"}, "", 'y1,y2,note\n0.5,1.5,"3 inch\n2.5,3.5,done;\n'),
    ("table_columns_ignored", {"columns": "'remark'"}, "", 'y1,y2,remark\n0.5,1.5,"two\nlines"\n2.5,3.5,\n'),
    ("table_columns_ignored", {"columns": "'a', 'b'"}, "", 'a\tb\ty1\ty2\nx\tx\t0.5\t1.5\n"\t"\t2.5\t3.5\n'),
    ("table_totals_skipped", {}, "", "id,y1,y2\n1,0.5,1.5\n2,２.５,3.5\nTotal,3,5\n"),
    ("table_trailing_comment_skipped", {}, "", "y1 y2\n0.5 1.5 # good\n2.5 3.5\n"),
    ("table_legacy_encoding", {}, "", b"y1,y2,\xee\xef\n0.5,1.5,\n2.5,3.5,\n"),
]


@pytest.mark.parametrize(("code", "fields", "line_suffix", "content"), INFERRED)
def test_inferences_are_reported_in_one_note(code, fields, line_suffix, content):
    points, notices = read_points(content)
    assert points == SQUARE
    [note] = find_diagnostics(notices, "table_read_decisions")
    assert note["summary"].startswith("2 points")
    decisions = [
        decision for decision in notices.removesuffix(".").split("; ") if decision.endswith(line_suffix)
    ]
    [actual_fields] = find_diagnostics(decisions, code)
    assert fields.items() <= actual_fields.items()


def test_plain_table_gets_no_notice():
    assert read_points("y1,y2\n0.5,1.5\n\n2.5,3.5\n") == (SQUARE, "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n1,0.5\n", "may be a point, or the column numbers"),
        ("My points\n1,5\n2,25\n", "separate columns or mark decimals"),
        ('y1\ty2\tnote\n1\t2\t"\n3\t4\t"\n', r"t\.csv:2: its quote may open a cell"),
        ("y1,y2\n1,2\n# y2,y1\n3,4\n", "another order"),
        ("1,2.5\ny1,y2\n3,4\n", "may be data, or part of a title"),
        ("y1 y2 p\n1 2 3\n4 5\n", "do not show which is missing"),
        ("k,a,b\n1,5,6\n2,7,6\n3,5,8\n4,1,1\n", "may number the rows or be a coordinate"),
        ("x,y\n1.5,2.5 m\n2.5,3.5 m\n", "'2.5 m' in column y is not a number"),
        ("$MeshFormat\n4.1 0 8\n", "Gmsh"),
        ("# vtk DataFile Version 2.0\n", "VTK"),
        ("# cube\no cube\nv 0 0 1\nv 0 1 1\n", "OBJ"),
        ("ply\nformat ascii 1.0\n", "PLY"),
        ("PAR1\0 cut short", "cannot read"),
    ],
)
def test_ambiguous_layout_or_unsupported_format_is_an_error(content, message):
    with pytest.raises(InputError, match=message):
        read_points(content)


def test_pandas_index_and_unused_types_stay_out_of_a_parquet_cloud():
    frame = pd.DataFrame(SQUARE, columns=["a", "b"], index=pd.Index([5.5, 9.5], name="t"))
    frame.assign(when=pd.to_datetime(["2026-01-01", None]), tags=[[1], []]).to_parquet("t.parquet")
    assert read_cloud(Path("t.parquet"))[0].points.tolist() == SQUARE


def test_workbook_is_read_from_its_one_table():
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"About": ["a study"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame(SQUARE, columns=["y1", "y2"]).to_excel(book, sheet_name="Runs", startrow=2, startcol=1)
    cloud, [notice] = read_cloud(Path("t.xlsx"))
    points = cloud.points
    assert points.tolist() == SQUARE
    assert find_diagnostics(notice, "workbook_sheet_selected") == [{"sheet": "Runs"}]


def make_random_table(rng):
    """Points, and their text in a random dialect."""
    width, delimiter = rng.randint(1, 4), rng.choice([",", ";", "\t", " ", "|", ", "])
    style = rng.choice(["{!r}", "{:.3f}", "{:.0f}", "{:.4e}", "{:g}"])
    cells = [
        [style.format(rng.uniform(-9, 9) * 10 ** rng.randint(0, 3)) for _ in range(width)]
        for _ in range(rng.randint(1, 7))
    ]
    points = [[float(cell) for cell in row] for row in cells]
    if "," not in delimiter and rng.random() < 0.3:
        cells = [[cell.replace(".", ",") for cell in row] for row in cells]
    names = rng.choice([None, [f"y{j + 1}" for j in range(width)], ["x", "temp", "p", "rho"][:width]])
    if names and rng.random() < 0.4:
        notes, column = ["ok", '"run 7, late"', "3rd", "2026-01-05", '"a;b"', '5"'], rng.choice([0, width])
        names.insert(column, "note")
        for row in cells:
            row.insert(column, rng.choice(notes))
    if names and rng.random() < 0.3:
        names, cells = ["id", *names], [[str(i + 1), *row] for i, row in enumerate(cells)]
    lines = [delimiter.join(row) for row in cells]
    header = [rng.choice(["", "", "# ", "%"]) + delimiter.join(names)] if names else []
    for extra in ("", "# step 2", *header):
        if rng.random() < 0.25:
            lines.insert(rng.randint(1, len(lines)), extra)
    preamble = rng.sample(["Results of run 12", "# made 2026-01-05", "% Nodes: 7", ""], rng.randint(0, 2))
    text = rng.choice(["\n", "\r\n", "\r"]).join([*preamble, *header, *lines])
    return points, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.slow
def test_random_dialects_give_the_same_numbers_or_an_error():
    error_count = 0
    for seed in range(1000):
        points, content = make_random_table(random.Random(seed))
        try:
            assert read_points(content)[0] == points, content
        except InputError:
            error_count += 1
    assert error_count < 150
