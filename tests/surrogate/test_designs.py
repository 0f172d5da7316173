"""The commands `design`, `fit` and `predict`."""

import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support import CONFIG_DIRECTORY, WLSRUN_COMMAND, get_rounding_tolerance, make_rng, write_config
from tests.support.diagnostics import find_diagnostics
from wlsrun.core.samplers import SAMPLERS

TRIANGLE = {"type": "simplex", "dim": 2}
# A child's peak memory starts from its parent's, so this small process is the parent.
PEAK_MEMORY_SCRIPT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=open("o.csv", "w"), check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def read_points(path):
    return pd.read_csv(path, converters=dict.fromkeys(("y1", "y2"), float))  # to the last bit


def simulate_runs(points="d/points.csv", values_path="values.csv"):
    table = read_points(points)
    values = pd.DataFrame({"id": table.id, "value": np.exp(table.y1), "linear": table.y1 + table.y2})
    values.sample(frac=1, random_state=0).to_csv(values_path, index=False)
    return values


@pytest.fixture
def design_report(run):
    config = write_config(domain=TRIANGLE, function=None, theta=50)
    return json.loads(run("design", config, "--order", 4, "--out", "d", "--json").out)


def test_a_design_lists_unique_points_at_full_precision(design_report):
    points = read_points("d/points.csv")
    assert list(points) == ["id", "y1", "y2"]
    assert (
        len(points.drop_duplicates(["y1", "y2"]))
        == len(points)
        == design_report["evaluations"]
        < design_report["m"]
    )
    assert np.array_equal(points[["y1", "y2"]], np.load("d/design.npz")["points"])
    assert 1 < design_report["cond"] < 10


def test_fit_reports_error_mean_and_variance_and_predict_uses_the_model(run, design_report):
    simulate_runs()
    report = json.loads(run("fit", "d", "values.csv", "--json").out)
    value, linear = report["outputs"].values()
    assert report["cond"] == pytest.approx(design_report["cond"])
    variance = (np.e**2 - 3) / 2 - 4 * (np.e - 2) ** 2  # of exp(y1), in closed form
    standard_error = np.sqrt(variance / 200_000)
    assert value["mean_standard_error"] == pytest.approx(standard_error, rel=0.02)
    assert value["mean"] == pytest.approx(2 * (np.e - 2), abs=5 * standard_error)
    assert (linear["mean"], linear["variance"]) == pytest.approx((2 / 3, 1 / 18), rel=0.01)
    test_points = make_rng().dirichlet([1, 1, 1], 3000)[:, :2]
    pd.DataFrame(test_points, columns=["y1", "y2"]).to_csv("p.csv", index=False)
    outcome = run("predict", "d/model.npz", "p.csv")
    predicted = read_points(io.StringIO(outcome.out))
    assert outcome.err == ""
    np.testing.assert_allclose(
        predicted.linear, test_points.sum(axis=1), rtol=0, atol=get_rounding_tolerance(report["basis_cond"])
    )
    error = np.sqrt(np.mean((predicted.value - np.exp(test_points[:, 0])) ** 2))
    assert value["error_estimate"] == pytest.approx(error, rel=0.3)


def test_missing_runs_are_an_error_unless_dropped(run, design_report):
    values = simulate_runs().drop(index=2)
    values.loc[6, "value"] = np.nan
    values.to_csv("values.csv", index=False)
    assert "ids 3, 7." in run("fit", "d", "values.csv", status=2).err
    assert not Path("d/model.npz").exists()
    outcome = run("fit", "d", "values.csv", "--drop-missing", "--json")
    [warning] = find_diagnostics(outcome.err, "fit_dropped_runs")
    assert (warning["kind"], warning["runs"]) == ("ids", "3, 7")
    assert warning["cond_change"]
    assert json.loads(outcome.out)["evaluations"] == design_report["evaluations"] - 2
    values[:9].to_csv("values.csv", index=False)
    assert "cannot determine 15" in run("fit", "d", "values.csv", "--drop-missing", status=1).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,value\n1,2\n1,3\n", "v.csv:3: id 1 appears again"),
        ("id,value\n0,2\n", "v.csv:2: the design has ids 1 to"),
        ("id,y1,y2,value\n1,7,7,2\n", "not those of id 1"),
        ("run,value\n1,2\n", "no column 'id'"),
    ],
)
def test_values_that_do_not_match_the_design_are_rejected(run, design_report, text, message):
    Path("v.csv").write_text(text)
    assert message in run("fit", "d", "v.csv", status=2).err


def test_values_through_a_spreadsheet_give_the_same_model(run, design_report):
    simulate_runs()
    run("fit", "d", "values.csv")
    model = Path("d/model.npz").read_bytes()
    text = (
        Path("values.csv").read_text().replace(",", ";").replace(".", ",").replace("id;value", " ID ;Value")
    )
    Path("v.csv").write_text("Results;;\n;;\n" + text, "utf-16", newline="\r\n")
    run("fit", "d", "v.csv")
    assert Path("d/model.npz").read_bytes() == model


def test_text_columns_are_ignored_but_a_failed_output_is_an_error(run, design_report):
    simulate_runs().assign(note="converged", blank="").to_csv("v.csv", index=False)
    outcome = run("fit", "d", "v.csv", "--json")
    assert list(json.loads(outcome.out)["outputs"]) == ["value", "linear"]
    assert {"column": "note"} in find_diagnostics(outcome.err, "table_text_column_not_fitted")
    simulate_runs().assign(linear="NaN").to_csv("v.csv", index=False)
    assert "runs are missing" in run("fit", "d", "v.csv", status=2).err


def test_a_design_is_not_replaced_by_accident(run, design_report):
    before = Path("d/points.csv").read_bytes()
    run("design", "small.yaml", "--order", 4, "--out", "d")
    assert "--extend" in run("design", "small.yaml", "--order", 5, "--out", "d", status=2).err
    assert "seed was 0" in run("design", "--extend", "d", "--order", 5, "--set", "seed=1", status=2).err
    assert Path("d/points.csv").read_bytes() == before


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_extending_lists_the_points_without_values_and_keeps_the_old(run, sampler):
    run("design", write_config(domain=TRIANGLE, sampler=sampler, theta=200), "--order", 3, "--out", "d")
    old = read_points("d/points.csv")
    simulate_runs(values_path="old.csv")
    messages = run("design", "--extend", "d", "--order", 7).err
    assert find_diagnostics(messages, "earlier_points_listed_again") == [{"point_count": str(len(old))}]
    assert read_points("d/points.csv").equals(read_points("d/all_points.csv"))
    run("fit", "d", "old.csv", "--column", "value", "--drop-missing", "--method", "auto")
    for _ in range(2):  # a repeated command changes nothing
        report = json.loads(run("design", "--extend", "d", "--order", 7, "--json").out)
        assert pd.concat([old, read_points("d/points.csv")], ignore_index=True).equals(
            read_points("d/all_points.csv")
        )
    assert report["cond"] < 6
    assert report["m"] < 1.2 * 4 * 36 * np.log(36)
    simulate_runs(values_path="new.csv")
    run("fit", "d", "old.csv", "new.csv", "--column", "value")
    assert wlsrun.load("d")([0.3, 0.3]) == pytest.approx(np.exp(0.3), abs=1e-8)


def test_a_model_in_a_python_basis_runs_code_only_when_named(run):
    basis = f"{CONFIG_DIRECTORY}/examples/local_basis.py:hats"
    run("design", CONFIG_DIRECTORY / "examples/local_basis.yaml", "--order", 2, "--out", "d")
    simulate_runs()
    assert "--basis" in run("fit", "d", "values.csv", status=2).err
    run("fit", "d", "values.csv", "--basis", basis, "--column", "linear")
    Path("p.csv").write_text("y1,y2\n0.2,0.7\n")
    assert read_points(io.StringIO(run("predict", "d", "p.csv", "--basis", basis).out)).value[
        0
    ] == pytest.approx(0.9)


def test_predict_warns_outside_the_domain_and_rejects_invalid_input(run):
    wlsrun.fit("y1", TRIANGLE, 1).save("m.npz")
    Path("p.csv").write_text("id,y1,y2\n=A1,0.1,0.1\nb,0.9,0.9\n")
    outcome = run("predict", "m.npz", "p.csv")
    [warning] = find_diagnostics(outcome.err, "rows_extrapolated")
    assert (warning["count"], warning["total"], warning["rows"]) == ("1", "2", "2")
    assert warning["location"].startswith("outside")
    assert outcome.out.startswith("id,y1,y2,value\n'=A1,0.1,0.1,")
    Path("p.csv").write_text("y1,y2,y3\n1,2,3\n")
    assert "has 2 coordinates" in run("predict", "m.npz", "p.csv", status=2).err
    assert "not a wlsrun model" in run("predict", "p.csv", "p.csv", status=2).err


@pytest.mark.slow
def test_predict_memory_is_independent_of_point_count():
    wlsrun.fit("y1", "annulus", 8).save("m.npz")

    def measure_peak_memory(count):
        Path("p.csv").write_text("y1,y2\n" + "0.5,0.25\n" * count)
        return int(
            subprocess.check_output(
                [WLSRUN_COMMAND[0], "-c", PEAK_MEMORY_SCRIPT, *WLSRUN_COMMAND, "predict", "m.npz", "p.csv"]
            )
        )

    assert measure_peak_memory(40_000) * 1.1 > measure_peak_memory(400_000)
    assert Path("o.csv").read_text().count("\n") == 400_001
