"""Categories are unordered, and each needs a run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import wlsrun
from tests.support import make_rng
from tests.support.diagnostics import find_diagnostics
from wlsrun.config.measure.parameters import ParameterSpec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ALLOYS = list("JBHDFECGAI")


def make_parameters(categories):
    return {"x": [0, 1], "alloy": {"values": categories}}


def evaluate_reference(runs):
    return np.exp(runs["x"]) * np.array([ord(category) * 7 % 5 + 1 for category in runs["alloy"]])


def write_alloy_config(**settings):
    Path("c.yaml").write_text(
        yaml.safe_dump({"parameters": make_parameters(ALLOYS)} | settings, sort_keys=False)
    )
    return "c.yaml"


def test_category_order_does_not_change_the_fit():
    runs = pd.DataFrame({"x": make_rng().random(15), "alloy": np.resize(ALLOYS[:4], 15)})
    query = runs.assign(x=make_rng(1).random(15))
    first, second = (
        wlsrun.fit_data(runs, evaluate_reference(runs), parameters=make_parameters(categories))
        for categories in (ALLOYS[:4], [ALLOYS[i] for i in (2, 0, 3, 1)])
    )
    assert np.array_equal(first(query), second(query))
    assert np.array_equal(first.band(query), second.band(query))


@pytest.mark.parametrize("command", [("design", "--budget", 12), ("adapt", "--budget", 12, "--batch", 12)])
def test_every_category_is_run_before_one_repeats(run, command):
    run(command[0], write_alloy_config(), *command[1:], "--out", "d")
    assert sorted(pd.read_csv("d/points.csv")["alloy"][:10]) == sorted(ALLOYS)


def test_unseen_category_is_reported_and_has_an_unbounded_band(run):
    run("design", write_alloy_config(), "--budget", 20, "--out", "d")
    points = pd.read_csv("d/points.csv")
    points.assign(u=evaluate_reference(points))[points["alloy"] != "D"].to_csv("values.csv", index=False)
    outcome = run("fit", "d", "values.csv", "--drop-missing")
    [warning] = find_diagnostics(outcome.err, "estimate_unseen_categories")
    assert warning["categories"] == "alloy = D"
    assert "accuracy of this model is unknown" in outcome.out
    Path("q.csv").write_text("x,alloy\n0.5,D\n0.5,A\n")
    outcome = run("predict", "d", "q.csv", "--uncertainty")
    [warning] = find_diagnostics(outcome.err, "rows_extrapolated")
    assert (warning["count"], warning["total"]) == ("1", "2")
    assert warning["location"].startswith("at alloy = D")
    assert [float(line.split(",")[-1]) > 1e300 for line in outcome.out.splitlines()[1:]] == [True, False]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_probability_range_includes_an_unseen_category(run, scale):
    settings = {"parameters": make_parameters(ALLOYS[:4]), "outputs": {"u": {"scale": scale}}}
    run("design", write_alloy_config(**settings), "--budget", 40, "--out", "d")
    points = pd.read_csv("d/points.csv")
    points.assign(u=np.exp(points["x"]))[points["alloy"] != "D"].to_csv("values.csv", index=False)
    run("fit", "d", "values.csv", "--drop-missing")
    bounds = np.ravel(wlsrun.load("d").band([0.5, "D"])).tolist()
    assert bounds == [0 if scale == "log" else -np.inf, np.inf]
    result = json.loads(run("analyse", "d", "--probability", "u > 100", "--json").out)
    assert result["probability_range"] == [0, pytest.approx(0.25, abs=0.02)]


def test_failing_category_is_not_reported_as_a_gap_between_levels():
    runs = pd.DataFrame({"x": make_rng().random(60), "alloy": np.resize(ALLOYS[:5], 60)})
    values = np.where(runs["alloy"] == "D", np.nan, evaluate_reference(runs))
    model = wlsrun.fit_data(runs, values, parameters=make_parameters(ALLOYS[:5]), drop_missing=True)
    for code in ("estimate_few_levels", "estimate_symmetric_grid"):
        assert not find_diagnostics(model.report["warnings"], code)


@pytest.mark.slow
def test_map_caption_lists_the_values_that_where_fixes(run):
    settings = make_parameters(["oil", "gas"]) | {"T": [0, 1], "p": [0, 1]}
    wlsrun.fit("5*x + T + p/2 + 0.1*(alloy == 'oil')", order=1, parameters=settings).save("m.npz")
    run("plot", "m.npz", "--where", "alloy == 'gas' and T == 0.25", "--out", "o")
    assert "with T = 0.25, alloy = gas." in Path("o/report.html").read_text("utf-8")
    assert "not a value of alloy" in run("plot", "m.npz", "--where", "alloy == 'air'", status=2).err
    assert "holds parameters at values" in run("plot", "m.npz", "--where", "T > 0.5", status=2).err


def test_run_stored_with_unsorted_categories_resumes(run, monkeypatch):
    command = "adapt", write_alloy_config(function="x + (alloy == 'J')"), "--out", "a", "--budget"
    with monkeypatch.context() as patch:  # as earlier releases stored it
        patch.setattr(ParameterSpec, "with_sorted_categories", lambda self: self)
        run(*command, 12)
    assert "reusing 12" in run(*command, 14).err
    values = wlsrun.load("a")({"x": 0.5, "alloy": ["J", "A"]})
    assert values[0] - values[1] > 0.5
