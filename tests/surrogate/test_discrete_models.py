"""Calling, analysing and plotting a model with categorical and integer parameters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support.diagnostics import expect_diagnostic, find_diagnostics
from tests.support.discrete import MIXED_FORMULA, MIXED_PARAMETERS, evaluate_mixed_formula
from wlsrun.errors import InputError
from wlsrun.plotting.model.panels import plot_slices
from wlsrun.surrogate.model.plot_data import ModelPlotData


@pytest.fixture(scope="module")
def model():
    return wlsrun.fit(MIXED_FORMULA, order=2, parameters=MIXED_PARAMETERS)


def test_categories_are_accepted_in_every_point_format(model):
    point = {"material": "alu", "n": 3, "x": 0.5}
    for form in (point, pd.Series(point), pd.DataFrame([point]), [0.5, 3, "alu"]):
        assert model(form) == pytest.approx(10.5)
    assert model(point | {"material": ["ti", "alu"]}) == pytest.approx([9.5, 10.5])
    points = model.sample(50)
    assert model(points) == pytest.approx(
        list(evaluate_mixed_formula(pd.DataFrame(points, columns=model.parameters)))
    )
    assert model.gradient(point) == pytest.approx([3, 6, np.nan], nan_ok=True)
    assert model.contains(point | {"n": [2, 2.5, 6]}).tolist() == [True, False, False]
    with pytest.raises(InputError, match="Did you mean 'steel'"):
        model(point | {"material": "stele"})
    with pytest.raises(InputError, match="not a value of material"):
        model([0.5, 3, 1])


def test_moments_and_sensitivities_are_under_the_discrete_measure(model):
    variance_from_n, slopes = np.var([4, 9, 16, 25]), np.array([1, 3, 1])
    variance = variance_from_n + (slopes**2).mean() / 3 - slopes.mean() ** 2 / 4
    assert model.mean == pytest.approx(13.5 + slopes.mean() / 2, abs=0.1)  # five standard errors
    assert model.variance == pytest.approx(variance, rel=0.01)
    fractions = np.array([slopes.mean() ** 2 / 12, variance_from_n, slopes.var() / 4]) / variance
    result = model.sensitivity()
    assert list(result["first_order"].values()) == pytest.approx(fractions, abs=0.002)
    assert result["total"]["material"] == pytest.approx(slopes.var() / 3 / variance, rel=0.05)


@pytest.mark.slow
def test_commands_read_and_write_category_names(run, model):
    model.save("model.npz")
    Path("q.csv").write_text("x,n,material\n0.5,2.5,alu\n")
    outcome = run("predict", "model.npz", "q.csv", "--gradient")
    assert outcome.out.startswith("x,n,material,value,dvalue/dx,dvalue/dn\n0.5,2.5,alu,")
    [warning] = find_diagnostics(outcome.err, "rows_extrapolated")
    assert warning["location"].startswith("outside the domain")
    Path("q.csv").write_text("x,n,material\n0.5,2,allu\n")
    assert (
        "q.csv:2: 'allu' is not a value of material. Did you mean 'alu'?"
        in run("predict", "model.npz", "q.csv", status=2).err
    )
    result = json.loads(
        run("analyse", "model.npz", "--probability", "material == 'alu' and n == 3", "--json").out
    )
    assert result["probability"] == pytest.approx(1 / 12, abs=0.004)


def test_slices_show_levels_and_nothing_between(model):
    panels = {ax.get_xlabel(): ax for ax in plot_slices(ModelPlotData(model, Path()), 0).axes}
    assert [label.get_text() for label in panels["material"].get_xticklabels()] == ["steel", "alu", "ti"]
    assert list(panels["n"].lines[0].get_xdata()) == [2, 3, 4, 5]
    assert np.isfinite(panels["material"].lines[0].get_ydata()).all()


def test_fit_data_infers_categories_from_a_text_column(model):
    runs = pd.DataFrame(model.sample(80), columns=model.parameters).infer_objects()
    with expect_diagnostic("categories_inferred_from_column", categories="alu, steel, ti"):
        fitted = wlsrun.fit_data(runs, evaluate_mixed_formula(runs), parameters=["x", "n", "material"])
    assert fitted({"x": 0.5, "n": 3, "material": "alu"}) == pytest.approx(10.5, rel=1e-3)
