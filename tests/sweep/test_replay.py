"""A results directory resumes and replays without the original input files."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import make_rng, read_table_bytes, write_config, write_files
from tests.support.diagnostics import find_diagnostics
from tests.support.sweeps import (
    SAMPLER_SOURCE,
    TINY_CONFIG,
    are_rows_preserved,
    read_result_lines,
    read_result_rows,
)
from wlsrun.config.yaml_source import dump_config_yaml, parse_config_source
from wlsrun.sweep.store import inputs

MODEL = """
import sys, pathlib
here = pathlib.Path(__file__).parent
sys.path.insert(0, str(here.parent / "src"))
OFFSET = float((here / "offset.txt").read_text())
def u(y):
    import far_physics
    return far_physics.GAIN * y[:, 0] ** 3 + OFFSET
"""


@pytest.fixture
def copied_sweep(sweep, monkeypatch):
    """Create an extended sweep in `copied` and a longer one in `reference`, and delete their sources."""
    root = Path.cwd()
    sources = {
        "lab/study/model.py": MODEL,
        "lab/study/offset.txt": "2",
        "lab/study/plugins/mine.py": SAMPLER_SOURCE,
        "lab/study/look.mplstyle": "font.size: 9\n",
        "lab/src/far_physics.py": "GAIN = 3\n",
    }
    write_files(sources)
    np.savetxt("lab/cloud.csv", make_rng().random((400, 2)), delimiter=",")
    monkeypatch.chdir("lab/study")
    settings = {
        "domain": {"type": "points", "file": str(root / "lab/cloud.csv")},
        "function": {"python": "model.py:u"},
        "sampler": ["christoffel", {"python": "plugins/mine.py:draw"}],
        "files": "offset.txt",
        "figures": {"style": "look.mplstyle"},
    }
    sweep(**settings)
    sweep("--set", "orders=[1, 2, 4]", **settings)
    shutil.copytree("out", root / "copied")
    sweep(orders=[1, 2, 4], repetitions=3, **settings)
    shutil.copytree("out", root / "reference")
    monkeypatch.chdir(root)
    shutil.rmtree("lab")


@pytest.mark.slow
@pytest.mark.usefixtures("copied_sweep")
def test_directory_resumes_without_sources_and_reports_running_its_python(sweep):
    messages = sweep("--set", "repetitions=3", config="copied", out=None).err
    assert find_diagnostics(messages, "stored_code_runs")
    assert len(sweep.computed_rows) == 6
    assert read_table_bytes("copied") == read_table_bytes("reference")
    assert "nothing to compute" in sweep(config="copied/run.json", out=None).err
    assert read_table_bytes("copied") == read_table_bytes("reference")


@pytest.mark.slow
@pytest.mark.usefixtures("copied_sweep")
@pytest.mark.parametrize("has_units", [True, False])
def test_directory_and_its_replay_replay_to_the_same_bytes(sweep, has_units):
    if not has_units:
        shutil.rmtree("copied/units")
    before = {path: path.read_bytes() for path in Path("copied").rglob("*") if path.is_file()}
    for origin, out in (("copied", "again"), ("again", "third")):
        assert "has the same bytes" in sweep(config=origin, out=out).err
        assert len(sweep.computed_rows) == 12
        assert read_table_bytes(out) == read_table_bytes("copied")
    assert {path: path.read_bytes() for path in Path("copied").rglob("*") if path.is_file()} == before


@pytest.mark.slow
@pytest.mark.usefixtures("copied_sweep")
def test_status_merge_and_plot_run_none_of_its_python(run):
    for script in Path("copied").rglob("*.py"):
        script.write_text(f"open({str(Path('ran').resolve())!r}, 'w')")
    run("status", "copied")
    run("merge", "copied")
    run("plot", "copied", "--no-maps", "--abscissa", "k")
    assert not Path("ran").exists()
    run("sweep", "copied", status=2)
    assert Path("ran").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("copied_sweep")
def test_edited_copy_is_detected(sweep):
    [copy] = Path("copied").rglob("far_physics.py")
    copy.write_text("GAIN = 6\n")
    assert "far_physics.py has changed" in sweep(config="copied", out=None, status=2).err
    expected = [2 * float(row["error"]) for row in read_result_rows("copied")[:2]]
    sweep("--update", config="copied", out=None)
    assert [float(row["error"]) for row in read_result_rows("copied")[:2]] == pytest.approx(expected)
    assert copy.read_text() == "GAIN = 6\n"


def test_edited_copy_is_backed_up(sweep):
    sweep()
    Path("out/wlsrun-inputs/small.yaml").write_text("# my notes")
    sweep()
    assert Path("out/wlsrun-inputs/small.edited-1.yaml").read_text() == "# my notes"
    assert Path("out/wlsrun-inputs/small.yaml").read_text() == Path("small.yaml").read_text()


def test_large_file_is_requested_by_name_and_verified(sweep, monkeypatch):
    monkeypatch.setattr(inputs, "MAX_COPY_BYTES", 5000)
    np.savetxt("cloud.csv", make_rng().random((400, 2)), delimiter=",")
    sweep(domain={"type": "points", "file": "cloud.csv"})
    assert "out/wlsrun-inputs/cloud.csv (SHA-256" in sweep(config="out", out=None, status=2).err
    np.savetxt("out/wlsrun-inputs/cloud.csv", make_rng(1).random((400, 2)), delimiter=",")
    assert "cloud.csv has changed" in sweep(config="out", out=None, status=2).err
    assert "cloud.csv" in sweep(config="out", out="again", status=2).err
    shutil.copy("cloud.csv", "out/wlsrun-inputs")
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()


def test_program_is_copied_with_its_directories_and_mode(sweep):
    Path("lab/data/empty").mkdir(parents=True)
    Path("lab/data/gain").write_text("5")
    Path("lab/sim.sh").write_text('#!/bin/sh\ntest -d data/empty && echo "$(cat data/gain)$1" | tr -d -\n')
    Path("lab/sim.sh").chmod(0o755)
    settings = {"function": {"command": "./sim.sh {y1:.3f}", "copy": "data"}, "orders": 1, "cv_points": 3}
    sweep(config=write_config("lab/c.yaml", **TINY_CONFIG | settings))
    shutil.rmtree("lab")
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()


def test_module_from_the_search_path_is_copied(sweep, monkeypatch):
    Path("library/kit").mkdir(parents=True)
    Path("library/kit/__init__.py").write_text("from .parts import GAIN\n")
    Path("library/kit/parts.py").write_text("GAIN = 3\n")
    Path("study").mkdir()
    Path("study/model.py").write_text("import kit\nu = lambda y: kit.GAIN * y[:, 0] ** 3\n")
    monkeypatch.syspath_prepend(Path("library").resolve())
    sweep(config=write_config("study/c.yaml", **TINY_CONFIG | {"function": {"python": "model.py:u"}}))
    sys.path.remove(str(Path("library").resolve()))
    Path("library/kit/parts.py").write_text("GAIN = 4\n")
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()


def test_directory_resumes_with_its_cases_and_can_add_others(sweep):
    cases = {"a": {}, "b": {"seed": 1}}
    sweep("--set", "cases=b", "--set", "theta=7", cases=cases)
    old = read_result_rows()
    assert "2 of 2 units" in sweep(config="out", out=None).err
    sweep("--set", "cases=[a, b]", config="out", out=None)
    assert are_rows_preserved(old, read_result_rows())
    assert {(row["case"], row["theta"]) for row in read_result_rows()} == {("a", "7.0"), ("b", "7.0")}


def test_replay_keeps_the_draws_after_an_order_was_removed_and_a_plugin_edited(sweep):
    settings = {"sampler": ["christoffel", "nested", {"python": "mine.py:draw"}], "theta": [5, 30]}
    for edit, orders in (("", [1, 2, 4, 6]), ("", [1, 2, 6]), ("# edited", [1, 2, 6])):
        Path("mine.py").write_text(SAMPLER_SOURCE + edit)
        sweep("--update", orders=orders, **settings)
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()


def test_directory_without_a_sweep_is_rejected(sweep):
    Path("empty").mkdir()
    assert "holds no sweep" in sweep(config="empty", status=2).err


TEXTS = st.sampled_from(
    ["1e5", "007", "1.10", "no", "on", "~", "", "a: b", "max(n, 2)", "{T}", "é\xa0", "1_000"]
)
VALUES = st.recursive(
    TEXTS | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS.filter(bool), inner, max_size=3),
    max_leaves=8,
)


@given(VALUES)
def test_config_yaml_round_trips(value):
    assert parse_config_source(dump_config_yaml({"key": value}), "c").data == {"key": value}


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "GAIN = float(open('lab/gain.py').read()[7:])\nu = lambda y: GAIN * y[:, 0] ** 3",
        "u = lambda y: float(open('lab/gain.py').read()[7:]) * y[:, 0] ** 3",
        "import sys; sys.path.insert(0, 'HOME/lab')\n"
        "def u(y):\n    import gain\n    return gain.GAIN * y[:, 0] ** 3",
    ],
    ids=["opened at once", "opened later", "imported by its absolute path"],
)
def test_directory_uses_its_copies_although_the_originals_are_edited(sweep, code):
    write_files({"lab/gain.py": "GAIN = 1", "study/model.py": code.replace("HOME", str(Path.cwd()))})
    settings = {"function": {"python": "model.py:u"}, "files": ["../lab/gain.py"] if "open" in code else []}
    config = write_config("study/c.yaml", **TINY_CONFIG | settings)
    sweep(config=config)
    sweep("--set", "repetitions=3", config=config, out="reference")
    Path("lab/gain.py").write_text("GAIN = 100")
    assert "has the same bytes" in sweep(config="out", out="again").err
    sweep("--set", "repetitions=3", config="again", out=None)
    assert read_result_lines("again") == read_result_lines("reference")


def test_replay_of_an_edited_config_needs_update_and_reports_differences(sweep):
    sweep(function={"name": "u", "formula": "y1^3"})
    copy = Path("out/wlsrun-inputs/small.yaml")
    copy.write_text(copy.read_text().replace("y1^3", "4*y1^3"))
    assert "small.yaml is not what" in sweep(config="out", out="again", status=2).err
    messages = sweep("--update", config="out", out="again").err
    [warning] = find_diagnostics(messages, "replay_differs")
    assert (warning["differing_count"], warning["value_count"]) == ("2", "4")
    assert "wlsrun compare out again" in warning["command"]
