"""wlsrun replaces and deletes only what it wrote, and never loses a value."""

import json
import resource
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support import start_wlsrun, write_config
from tests.support.diagnostics import find_diagnostics
from wlsrun.errors import WlsrunError
from wlsrun.surrogate.runs.evaluation import Evaluation
from wlsrun.surrogate.runs.log import EvaluationLog, open_evaluation_log

ADAPT = "adapt", "small.yaml", "--tolerance", 0, "--out", "a", "--budget"


def read_ids(path="d/points.csv"):
    return pd.read_csv(path).id.tolist()


def simulate(output_path, points="d/points.csv"):
    table = pd.read_csv(points)
    table.assign(value=table.y1 + 7).to_csv(output_path, index=False)


@pytest.fixture
def _designed(run):
    run("design", write_config(), "--order", 1, "--out", "d")


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("results.csv", ["sweep", "small.yaml", "--fresh"]),
        ("run.json", ["sweep", "small.yaml"]),
        ("report.html", ["sweep", "small.yaml", "--fresh"]),
        ("history.csv", ["adapt", "small.yaml", "--tolerance", 0, "--budget", 30, "--fresh"]),
        ("evaluations.jsonl", ["adapt", "small.yaml", "--tolerance", 0, "--budget", 30, "--fresh"]),
        ("model.npz", ["adapt", "small.yaml", "--tolerance", 0, "--budget", 30]),
        ("model.npz", ["design", "small.yaml", "--order", 1, "--fresh"]),
        ("all_points.csv", ["design", "small.yaml", "--order", 1, "--fresh"]),
    ],
)
def test_unmanaged_file_is_not_overwritten(run, name, command):
    write_config()
    wlsrun.fit("y1", "box", 1).save(f"o/{name}")  # even a model of ours, which its owner saved here
    content = Path("o", name).read_bytes()
    assert name in run(*command, "--out", "o", status=2).err
    assert [(path.name, path.read_bytes()) for path in Path("o").iterdir()] == [(name, content)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["results.csv", "summary.csv"])
def test_edited_table_is_not_replaced(run, finished, name):
    shutil.copytree(finished, "o")
    edited = Path("o", name).read_text().replace("TD", "mine", 1)
    Path("o", name).write_text(edited)
    assert name in run("merge", "o", status=2).err
    assert Path("o", name).read_text() == edited


@pytest.mark.slow
def test_plot_replaces_only_managed_figures(run, finished):
    shutil.copytree(finished, "o")
    run("plot", "o", "--no-maps", "--abscissa", "k")
    Path("o/figures/cond_vs_k.png").write_text("retouched")
    run("plot", "o", "--no-maps", "--abscissa", "n")
    assert {path.stem for path in Path("o/figures").iterdir()} == {"cond_vs_k", "cond_vs_n", "error_vs_n"}
    assert "cond_vs_k.png" in run("plot", "o", "--no-maps", "--abscissa", "k", status=2).err


def test_tables_do_not_shrink_after_their_units_are_deleted(run, finished):
    shutil.copytree(finished, "o", ignore=shutil.ignore_patterns("units"))
    assert "hold 4 repetitions" in run("sweep", write_config(repetitions=2), "--out", "o", status=2).err


@pytest.mark.usefixtures("_designed")
def test_values_typed_beside_the_points_survive(run):
    simulate("d/points.csv")
    typed, first = Path("d/points.csv").read_bytes(), read_ids()
    run("design", "small.yaml", "--order", 1, "--out", "d")
    assert Path("d/points.csv").read_bytes() == typed
    run("design", "--extend", "d", "--order", 2)
    assert Path("d/points.edited-1.csv").read_bytes() == typed
    assert min(read_ids()) == max(first) + 1
    simulate("second.csv")
    run("fit", "d", "second.csv")
    assert wlsrun.load("d")([0.5, 0.1]) == pytest.approx(7.5)


@pytest.mark.usefixtures("_designed")
def test_points_are_listed_until_they_have_values(run):
    simulate("first.csv")
    run("fit", "d", "first.csv")
    run("design", "--extend", "d", "--order", 2)
    run("design", "--extend", "d", "--order", 3)
    assert read_ids("first.csv") + read_ids() == read_ids("d/all_points.csv")
    simulate("rest.csv")
    run("fit", "d", "rest.csv")
    for name in ("first.csv", "rest.csv", "d/model.npz"):
        Path(name).unlink()
    assert json.loads(run("fit", "d", "--json").out)["evaluations"] == len(read_ids("d/all_points.csv"))


@pytest.mark.usefixtures("_designed")
def test_corrected_value_overrides_the_old_one_which_stays_in_the_log(run):
    simulate("v.csv")
    run("fit", "d", "v.csv")
    before = Path("d/evaluations.jsonl").read_bytes()
    run("fit", "d", "v.csv")
    assert Path("d/evaluations.jsonl").read_bytes() == before
    Path("fix.csv").write_text("id,value\n2,7.25\n")
    [note] = find_diagnostics(run("fit", "d", "fix.csv").err, "logged_values_replaced")
    assert note["ids"] == "2"
    assert Path("d/evaluations.jsonl").read_bytes().startswith(before)
    assert list(EvaluationLog(Path("d")))[1].values == {"value": 7.25}


@pytest.mark.slow
def test_resaved_and_damaged_store_is_read_and_only_grows(run):
    write_config()
    run(*ADAPT, 10)
    path = Path("a/evaluations.jsonl")
    lines = path.read_bytes().splitlines()
    lines[5], lines[6] = lines[5].replace(b"0.", b"1.", 1), lines[6].replace(b" ", b"")
    path.write_bytes(saved := b"\xef\xbb\xbf" + b"\r\n".join(lines))
    assert "reusing 9 stored" in run(*ADAPT, 12).err
    assert path.read_bytes().startswith(saved)
    assert len(EvaluationLog(Path("a"))) == 12
    run(*ADAPT, 10, "--fresh")
    assert Path("a/evaluations.replaced-1.jsonl").read_bytes().startswith(saved)


@pytest.mark.slow
def test_second_process_cannot_open_a_locked_log():
    write_config()
    with open_evaluation_log(Path("a")):
        second = start_wlsrun(*ADAPT, 30)
        assert "another wlsrun is using a" in second.communicate()[1]
    assert second.returncode == 1


def test_disk_full_error_includes_the_unwritten_value():
    store, limits = EvaluationLog(Path("a")), resource.getrlimit(resource.RLIMIT_FSIZE)
    store.record([Evaluation(np.array([0.5]), {"value": 1.0})])
    resource.setrlimit(resource.RLIMIT_FSIZE, (store.path.stat().st_size + 5, limits[1]))
    try:
        with pytest.raises(WlsrunError, match="Free some space") as error:
            store.record([Evaluation(np.array([0.25]), {"value": 2.0})])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with store.path.open("a") as file:
        file.write(str(error.value).partition("file:\n")[2])
    assert [evaluation.values["value"] for evaluation in EvaluationLog(Path("a"))] == [1.0, 2.0]
