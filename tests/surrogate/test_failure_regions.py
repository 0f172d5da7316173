"""A model's statistics and warnings when runs fail in part of the domain."""

import json

import numpy as np
import pytest

import wlsrun
from tests.support import make_rng
from tests.support.diagnostics import find_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SQUARE = {"a": [0, 1], "b": [0, 1]}


def test_statistics_exclude_the_failure_region(run):
    """u fails for a > 0.6, and v never. 150 runs locate that boundary to about 0.01."""
    y = make_rng().random((150, 2))
    values = {"u": np.where(y[:, 0] > 0.6, np.nan, y[:, 0] + 0.6 * y[:, 1]), "v": y[:, 0]}
    wlsrun.fit_data(y, values, parameters=SQUARE, drop_missing=True).save("m.npz")
    model = wlsrun.load("m.npz")
    assert model.mean == pytest.approx([0.6, 0.5], abs=0.015)
    assert model.failure_chance([[0.3, 0.5], [0.8, 0.5]]).round(1).tolist() == [[0, 0], [1, 0]]
    conditions = "--probability", "u > 0.6", "--probability", "v > 0.6"
    result = json.loads(run("analyse", "m.npz", "--samples", 20000, "--json", *conditions).out)
    u, v = result["outputs"].values()
    assert (u["failing_share"], v["failing_share"]) == (pytest.approx(0.4, abs=0.03), 0)
    assert [u["first_order"]["a"], u["total"]["a"]] == pytest.approx([0.5, 0.5], abs=0.04)
    assert [entry["probability"] for entry in result["probabilities"]] == pytest.approx([0.5, 0.4], abs=0.03)
    assert not find_diagnostics(result["warnings"], "probability_extrapolated")
    assert "of the domain that runs" in run("analyse", "m.npz", "--samples", 1000, *conditions).out


def test_failure_region_within_one_category():
    x, categories = make_rng().random((60, 2)), np.resize(list("pqrs"), 60)
    values = np.where((categories == "q") & (x[:, 0] > 0.5), np.nan, x.sum(axis=1))
    parameters = SQUARE | {"fluid": {"values": list("pqrs")}}
    points = {"a": x[:, 0], "b": x[:, 1], "fluid": categories}
    model = wlsrun.fit_data(points, values, parameters=parameters, drop_missing=True)
    probabilities = model.failure_chance({"a": 0.9, "b": 0.5, "fluid": list("pqrs")})
    assert (probabilities > 0.5).tolist() == [False, True, False, False]
    with pytest.warns(wlsrun.OutsideDomainWarning) as caught:
        model([0.9, 0.5, "q"])
    [warning] = find_diagnostics(caught, "points_extrapolated")
    assert warning["location"].startswith("where runs failed")


def test_a_limit_that_no_run_reaches_gets_a_warning_and_a_range(run):
    y = make_rng().random((20, 2))
    wlsrun.fit_data(y, y.sum(axis=1), parameters=SQUARE).save("m.npz")
    result = json.loads(
        run("analyse", "m.npz", "--probability", "value > 3", "--samples", 1000, "--json").out
    )
    assert result["probability_range"] == [0, pytest.approx(1 - 0.1 ** (1 / 20), rel=0.1)]
    assert find_diagnostics(result["warnings"][0], "probability_extrapolated")
