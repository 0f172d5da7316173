"""Outputs' scales and units, their bands, and how a model continues beyond its box."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support import make_rng
from tests.support.diagnostics import find_diagnostics
from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.identity import compute_problem_identity
from wlsrun.config.load import resolve_config
from wlsrun.core.bases import ProductBasis
from wlsrun.core.calculus import compute_gradient
from wlsrun.core.continuation import Continuation
from wlsrun.core.model import Model
from wlsrun.surrogate.model.plot_data import ModelPlotData
from wlsrun.surrogate.model.summary import describe_model_accuracy


def test_scales_and_units_are_stored_but_change_no_identity(tmp_path):
    def resolve_outputs(outputs):
        return resolve_config({"domain": "box", "outputs": outputs}, InputFileResolver(tmp_path))

    from_list, with_defaults = (
        resolve_outputs(["b", "a"]),
        resolve_outputs({"b": None, "a": {"scale": "auto"}}),
    )
    with_settings = resolve_outputs({"b": None, "a": {"scale": "log", "unit": "s"}})
    assert from_list.config.to_json_data() == with_defaults.config.to_json_data()
    assert (
        from_list.config.to_json_data()["outputs"]
        == compute_problem_identity(from_list, [])["outputs"]
        == ["b", "a"]
    )
    assert compute_problem_identity(with_settings, []) == compute_problem_identity(from_list, [])
    reloaded = resolve_outputs(with_settings.config.to_json_data()["outputs"]).config
    assert (reloaded.outputs, reloaded.output_scales, reloaded.output_units) == (
        ("b", "a"),
        {"a": "log"},
        {"a": "s"},
    )


def test_a_continued_model_is_continuous_and_has_its_gradient():
    box, indices = np.array([[0.0, 2], [1, 10]]), np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]])
    continuation = Continuation(box, (1,), np.array([True, True, False]))
    basis, coefficients = ProductBasis("legendre", indices, box, (1,)), make_rng().normal(size=(6, 3)) / 5
    model = Model(basis, coefficients, None, (1,), continuation)
    points = np.column_stack([make_rng(1).uniform(-2, 4, 60), 10 ** make_rng(2).uniform(-1, 2, 60)])
    differences = [(model(points + step) - model(points - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(
        compute_gradient(model, points), np.stack(differences, axis=2), rtol=1e-5, atol=1e-6
    )
    edge = continuation.project_to_box(points)
    np.testing.assert_allclose(model(edge + 1e-10 * (points - edge)), model(edge), atol=1e-6)
    np.testing.assert_allclose(model(points)[:, 2], basis(points, 6) @ coefficients[:, 2], atol=1e-12)
    far = model(np.array([[1e9, 5], [-1e9, 5]]))[:, 1]
    assert ((far > 0) & np.isfinite(far)).all()


@pytest.mark.slow
def test_fit_to_existing_runs_extrapolates_linearly_unless_exact():
    x = np.sort(make_rng().uniform(-1, 1, 60))
    wlsrun.fit_data(x[:, None], np.column_stack([np.abs(x) - 0.5, x**2 - 0.5])).save("m.npz")
    kinked, square = wlsrun.load("m.npz")([-3, 3], warn=False).T
    assert kinked == pytest.approx([2.5, 2.5], abs=0.5)
    assert square == pytest.approx([8.5, 8.5], rel=1e-4)


def test_log_output_statistics_are_in_output_units(run):
    """exp(5a + b) on the unit square, beside a linear output that keeps its closed forms."""
    outputs, square = {"t": {"scale": "log", "unit": "s"}, "v": None}, {"a": [0, 1], "b": [0, 1]}
    model = wlsrun.fit(
        lambda a, b: (np.exp(5 * a + b), a + 2 * b), order=1, parameters=square, outputs=outputs
    )
    model.save("m/model.npz")
    model, (t, v) = wlsrun.load("m"), model.report["outputs"].values()
    assert (t["scale"], t["unit"], v["scale"], "error_percent" in v) == ("log", "s", "linear", False)
    assert t["error_percent"] < 1e-9
    assert t["mean"] == pytest.approx(np.expm1(5) / 5 * np.expm1(1), abs=5 * t["mean_standard_error"])
    assert (v["variance"], v["mean_standard_error"]) == pytest.approx((5 / 12, 0))
    assert model.gradient([0.2, 0.5])[0] == pytest.approx(np.exp(1.5) * np.array([5, 1]))
    result = json.loads(run("analyse", "m", "--json", "--samples", 20_000).out)
    ratios = [np.expm1(2 * c) / (2 * c) / (np.expm1(c) / c) ** 2 for c in (5, 1)]  # E[f²] / E[f]²
    first = (ratios[0] - 1) / (ratios[0] * ratios[1] - 1)
    assert result["outputs"]["t"]["first_order"]["a"] == pytest.approx(first, abs=0.02)
    assert result["outputs"]["v"]["total"] == pytest.approx({"a": 0.2, "b": 0.8})
    plot_data = ModelPlotData(model, Path("m"))
    assert (plot_data.format_output_label(0), plot_data.needs_log_axis(0), plot_data.needs_log_axis(1)) == (
        "t (s)",
        True,
        False,
    )


@pytest.mark.slow
def test_predict_adds_a_band_that_widens_away_from_the_runs_and_stays_positive(run):
    points = make_rng().random((40, 2))
    values = np.column_stack(
        [np.abs(points[:, 0] - 0.4) - points[:, 1], np.exp(9 * np.abs(points[:, 1] - 0.3))]
    )
    values[:3, 0] = np.nan  # so the outputs have different bands
    model = wlsrun.fit_data(points, values, outputs={"u": None, "t": {"scale": "log"}}, drop_missing=True)
    model.save("m.npz")
    query_points = np.array([points[5], [3, 3]])
    pd.DataFrame(query_points, columns=["y1", "y2"]).to_csv("q.csv", index=False)
    table = pd.read_csv(io.StringIO(run("predict", "m.npz", "q.csv", "--uncertainty").out))
    low, value, high = (table[[f"u{end}", f"t{end}"]].to_numpy() for end in ("_low", "", "_high"))
    np.testing.assert_allclose([low, high], model.band(query_points, warn=False), rtol=1e-9)
    assert ((low < value) & (value < high)).all()
    assert (high - low)[1, 0] > 2 * (high - low)[0, 0]
    np.testing.assert_allclose(high[:, 1] / value[:, 1], value[:, 1] / low[:, 1])


@pytest.mark.parametrize(("directory", "is_reliable"), [("1/adapt", True), ("2/named/existing", False)])
def test_a_released_model_is_linear_and_has_a_constant_band(directory, is_reliable):
    model = wlsrun.load(Path(__file__).parents[1] / "formats" / directory)
    outputs = model.report["outputs"].values()
    assert {(output["scale"], output["estimate_reliable"]) for output in outputs} == {("linear", is_reliable)}
    assert ("accuracy of this model is unknown" in describe_model_accuracy(model.report)) != is_reliable
    with warnings.catch_warnings(record=True, action="always") as caught:
        low, high = model.band(model.sample(5))
    assert [(warning.category, warning.message.args[0].code) for warning in caught] == [
        (UserWarning, "band_is_constant")
    ]
    np.testing.assert_allclose((high - low) / model.error_estimate, 2 * 1.645, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unreliable_estimate_gives_warnings_and_no_verdict_of_accuracy(run):
    steps = np.linspace(-1, 1, 11)
    star = np.vstack([np.outer(steps[steps != 0], axis) for axis in np.eye(2)])
    wlsrun.fit_data(star, star.sum(axis=1) + star.prod(axis=1), "box").save("m.npz")
    Path("q.csv").write_text("y1,y2\n0.5,0.5\n")
    analysed = run("analyse", "m.npz", "--samples", 1000)
    assert analysed.out.startswith("The accuracy of this model is unknown")
    for outcome in (analysed, run("predict", "m.npz", "q.csv")):
        assert find_diagnostics(outcome.err, "error_estimate_unreliable")


@pytest.mark.parametrize(("noise", "is_mentioned"), [(0.3, True), (0.01, False)])
def test_verdict_mentions_excess_noise_and_log_output_percentage(noise, is_mentioned):
    output = {
        "error_estimate": 0.05,
        "variance": 100,
        "noise": noise,
        "error_percent": 3,
        "estimate_reliable": True,
    }
    verdict = describe_model_accuracy({"outputs": {"t": output}, "evaluations": 50, "warnings": []})
    assert verdict.startswith("The model is good for trends")
    assert "3% of the value, and 0.5% of the output's standard deviation" in verdict
    assert ("Noise" in verdict) == is_mentioned
