"""Outputs that saturate at a limit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

import wlsrun
from tests.support import make_rng
from tests.support.diagnostics import find_diagnostics
from wlsrun.errors import InputError
from wlsrun.methods.limits import OutputLimits, infer_output_limits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CUBE = {"a": [0, 1], "b": [0, 1], "c": [0, 1]}
TEST_POINTS = make_rng(9).random((4000, 3))


def evaluate_smooth(y):
    return np.sin(2 * y[:, 0]) * (1 + y[:, 1]) - y[:, 2] ** 2


def evaluate_flood(y):
    return np.maximum(evaluate_smooth(y) - 1.2, 0)


def compute_relative_error(model, function):
    return np.sqrt(np.mean((model(TEST_POINTS) - function(TEST_POINTS)) ** 2)) / function(TEST_POINTS).std()


def test_floor_is_inferred_and_values_above_it_are_not_outliers(run):
    y = make_rng().random((60, 3))
    pd.DataFrame(y, columns=list(CUBE)).assign(flood=evaluate_flood(y)).to_csv("runs.csv", index=False)
    Path("c.yaml").write_text(yaml.safe_dump({"parameters": CUBE}))
    messages = run("fit", "c.yaml", "runs.csv", "--out", "m").err
    assert "note: flood: " in messages
    [note] = find_diagnostics(messages, "output_limit_inferred")
    assert note["outputs"] == "flood"
    assert (note["runs"], note["limit"]) == (f"{(evaluate_flood(y) == 0).sum()} of 60 runs", "0")
    assert not find_diagnostics(messages, "values_look_like_outliers")
    assert not find_diagnostics(messages, "more_outputs_have_outliers")
    model, saturated_points = wlsrun.load("m"), TEST_POINTS[evaluate_smooth(TEST_POINTS) < 0.9]
    assert compute_relative_error(model, evaluate_flood) < 0.1  # a fit that ignores the floor has 0.3
    assert (model(saturated_points) == 0).all()
    assert (model.gradient(saturated_points) == 0).all()
    assert model(TEST_POINTS).min() == model.band(TEST_POINTS)[0].min() == 0
    assert model.mean == pytest.approx(evaluate_flood(TEST_POINTS).mean(), rel=0.15)  # 4,000 points err by 4%
    result = json.loads(run("analyse", "m", "--probability", "flood > 0", "--samples", 20000, "--json").out)
    assert result["probability"] == pytest.approx((evaluate_flood(TEST_POINTS) > 0).mean(), abs=0.03)
    assert max(result["outputs"]["flood"]["total"].values()) <= 1
    complement = json.loads(
        run("analyse", "m", "--probability", "flood == 0", "--samples", 20000, "--json").out
    )
    assert complement["probability"] == pytest.approx(1 - result["probability"])


def test_band_contains_the_mean_of_noisy_repeats_at_a_floor():
    rng = np.random.default_rng(1)
    y, smooth_part = np.repeat(rng.random((30, 2)), 5, axis=0), TEST_POINTS[:, :2].sum(axis=1) - 1
    values = np.maximum(y.sum(axis=1) - 1 + 0.2 * rng.normal(size=len(y)), 0)
    means = smooth_part * norm.cdf(smooth_part / 0.2) + 0.2 * norm.pdf(smooth_part / 0.2)
    low, high = wlsrun.fit_data(y, values, parameters={"a": [0, 1], "b": [0, 1]}).band(TEST_POINTS[:, :2])
    assert ((low <= means) & (means <= high)).mean() > 0.8


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_small_counts_keep_their_mean(method):
    y = make_rng(1).random((150, 2))
    counts = make_rng(2).poisson(0.2 * np.exp(2 * y[:, 0] + y[:, 1]))
    settings = {"parameters": {"a": [0, 1], "b": [0, 1]}, "outputs": {"u": {"min": 0}}}
    model = wlsrun.fit_data(y, counts, method=method, **settings)
    assert model(y).mean() == pytest.approx(counts.mean(), rel=0.08)  # a cut-off fit falls short of it
    assert model(TEST_POINTS[:, :2]).min() >= 0


def test_a_ceiling_is_found_where_the_other_values_come_near_it_in_ratio():
    assert infer_output_limits(
        OutputLimits(), np.r_[np.geomspace(1, 600, 40), np.full(20, 1000.0)]
    ) == OutputLimits(max=1000)


@pytest.mark.parametrize("method", ["least_squares", "regularised"])
def test_every_method_saturates_at_both_ends(method):
    def evaluate_amplifier(y):
        return evaluate_smooth(y).clip(0.1, 1.3)

    y = make_rng().random((120, 3))
    model = wlsrun.fit_data(y, evaluate_amplifier(y), parameters=CUBE, method=method)
    assert compute_relative_error(model, evaluate_amplifier) < 0.03
    assert (model(TEST_POINTS).min(), model(TEST_POINTS).max()) == (0.1, 1.3)


def test_fixed_order_design_recovers_clipped_and_unclipped_polynomials():
    def evaluate_outputs(y):
        return np.column_stack([np.minimum(y[:, 0] * y[:, 1] + y[:, 2], 0.7), y[:, 0]])

    model = wlsrun.fit(evaluate_outputs, order=2, parameters=CUBE, outputs={"u": {"max": 0.7}, "v": None})
    assert model(TEST_POINTS) == pytest.approx(evaluate_outputs(TEST_POINTS), abs=1e-8)
    assert model.mean == pytest.approx([evaluate_outputs(TEST_POINTS)[:, 0].mean(), 0.5], abs=0.01)
    assert "notes" not in model.report


def test_configured_limit_clips_the_model_and_rejects_runs_beyond_it():
    y, settings = make_rng().random((20, 3)), {"parameters": CUBE, "outputs": {"u": {"min": 0}}}
    assert wlsrun.fit_data(y, y[:, 0], **settings)([-0.5, 0.5, 0.5]) == 0
    with pytest.raises(InputError, match="'min: 0', and is -9999 in one run"):
        wlsrun.fit_data(y, np.r_[-9999, y[1:, 0]], **settings)
    with pytest.raises(InputError, match="above min"):
        wlsrun.fit_data(y, y[:, 0], outputs={"u": {"min": 1, "max": 0}})


@pytest.mark.parametrize(
    "values",
    [
        np.repeat(np.arange(5.0) ** 2, 8),
        np.r_[np.zeros(10), np.linspace(5, 6, 30)],
        np.r_[np.full(10, -9999.0), np.linspace(0, 1, 30)],
        np.repeat([0.0, 1], 20),
        np.r_[0, 0, np.linspace(0.1, 1, 30)],
    ],
    ids=["grid", "zero for failure", "marker", "switch", "two runs"],
)
def test_other_ties_are_no_limit(values):
    assert not infer_output_limits(OutputLimits(), values)


def test_a_face_of_a_grid_on_which_the_output_vanishes_is_no_floor():
    y = np.array([[a, b] for a in np.linspace(0, 1, 6) for b in np.linspace(1, 2, 7) ** 2])
    model = wlsrun.fit_data(y, y[:, 0] * y[:, 1])
    assert model([-0.5, 2]) == pytest.approx(-1)


@pytest.mark.slow
def test_tolerance_is_not_met_while_nearly_all_runs_are_at_the_limit():
    def evaluate_rare_event(y):
        return 0.01 * np.maximum(y.sum(axis=1) - 2.5, 0)

    points = np.vstack([0.8 * make_rng().random((25, 3)), [0.9, 0.9, 0.9]])
    model = wlsrun.adapt(
        evaluate_rare_event,
        parameters=CUBE,
        budget=27,
        tolerance=0.1,
        points=points,
        values=evaluate_rare_event(points),
    )
    assert model.report["stopped_by"] == "budget"
    assert not model.report["outputs"]["value"]["estimate_reliable"]


@pytest.mark.slow
def test_adapt_concentrates_runs_above_the_floor():
    model = wlsrun.adapt(evaluate_flood, parameters=CUBE, budget=40, outputs={"u": {"min": 0}})
    assert compute_relative_error(model, evaluate_flood) < 0.03
