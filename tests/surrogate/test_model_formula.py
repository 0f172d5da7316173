"""The recipes of docs/using.md: a stored model by NumPy alone, and SciPy's optimisers on a model."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import wlsrun
from tests.support import ROOT, get_rounding_tolerance, make_rng
from tests.support.docs import DOC_PAGES, extract_code_blocks, run_python_blocks

PARAMETERS = {
    "g": 9.81,
    "k": {"range": [0.01, 100], "scale": "log"},
    "twice": {"formula": "2*k"},
    "T": [300, 400],
}
LEVELS = {"material": {"values": ["steel", "alu", "oak"]}, "blades": {"range": [2, 5], "integer": True}}
STORED_MODEL_PATHS = sorted((ROOT / "tests/formats").rglob("model.npz"))


@pytest.fixture
def evaluate(monkeypatch):
    """Return the function `evaluate` from docs/using.md, defined while wlsrun cannot be imported."""
    [code] = [
        block for block in extract_code_blocks(DOC_PAGES["using.md"], "python") if "def evaluate" in block
    ]
    names = {}
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "wlsrun", None)
        exec(re.sub(r"^print.*", "", code, flags=re.MULTILINE), names)
    return names["evaluate"]


def read_archive(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes()), dict(archive)


def assert_values_close(actual, expected):
    """Allow for other recurrences and another order of summation, with terms in the hundreds."""
    expected = expected.reshape(actual.shape)
    size = np.abs(expected).max(axis=0)
    np.testing.assert_allclose(actual / size, expected / size, rtol=0, atol=get_rounding_tolerance(1e3))


def sample_around_box(count=200):
    """Return `count` points inside the ranges of k and T, and beyond either or both."""
    return np.column_stack([10 ** make_rng().uniform(-3, 3, count), make_rng(1).uniform(270, 430, count)])


@pytest.mark.parametrize("basis", ["legendre", "chebyshev", "monomial", "arnoldi"])
def test_every_family_with_a_log_axis_a_log_output_and_a_bound(evaluate, basis):
    def evaluate_outputs(g, k, twice, T):
        return {"wave": np.sin(np.log(k)) * T / 400, "rate": 0.5 * np.exp(np.cos(T / 40) / 2) * k**0.05}

    outputs = {"wave": None, "rate": {"scale": "log"}}
    model = wlsrun.fit(
        evaluate_outputs, order=5, parameters=PARAMETERS, outputs=outputs, basis=basis, bound=1.5, theta=5
    )
    model.save("m.npz")
    header, points = read_archive("m.npz")[0], sample_around_box()
    assert (header["basis"], header["log_outputs"]) == ({"family": basis, "logs": [0]}, [1])
    actual = evaluate("m.npz", points)
    assert 0.02 < (np.abs(actual) == 1.5).mean() < 0.5
    assert_values_close(actual, model(points, warn=False))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_continuation_beyond_the_box_of_only_some_outputs(evaluate):
    k, t = 10 ** make_rng().uniform(-2, 2, 30), make_rng(1).uniform(300, 400, 30)
    values = {
        "exact": (t / 100) ** 2,
        "wave": np.sin(np.log(k) / 2 + t / 50),
        "rate": np.exp(np.sin(t / 40)) * k,
    }
    settings = {"parameters": PARAMETERS, "outputs": {"exact": None, "wave": None, "rate": {"scale": "log"}}}
    points = np.column_stack([k, t])
    model = wlsrun.fit_data(
        points, np.column_stack(list(values.values())), method="least_squares", **settings
    )
    model.save("m.npz")
    assert read_archive("m.npz")[1]["continued_outputs"].tolist() == [False, True, True]
    points = sample_around_box()
    assert_values_close(evaluate("m.npz", points), model(points, warn=False))


def test_header_determines_categories_and_parameter_order(evaluate):
    formula = "blades^2 * (material == 'oak') + (material == 'alu') * T/100 + ln(k)"
    wlsrun.fit(formula, order=3, parameters=LEVELS | PARAMETERS, theta=5).save("m.npz")
    records = read_archive("m.npz")[0]["parameters"]["listed"]
    varying = [record for record in records if record["value"] is None and record["formula"] is None]
    for category, expected in {"steel": 0, "alu": 3.5, "oak": 9}.items():
        point = {"T": 350, "k": 1, "blades": 3, "material": varying[0]["takes"]["words"].index(category)}
        [[value]] = evaluate("m.npz", [[point[record["name"]] for record in varying]])
        assert value == pytest.approx(expected, abs=get_rounding_tolerance(1e4))


@pytest.mark.parametrize(
    "path", STORED_MODEL_PATHS, ids=lambda path: str(path.parent.relative_to(ROOT / "tests"))
)
def test_models_of_every_released_format(evaluate, path):
    model = wlsrun.load(path)
    low, high = np.transpose(read_archive(path)[1].get("box", [[1, 2], [-2, 2]]))  # `orthonormal` has no box
    points = make_rng().uniform(low, high + 0.1 * (high - low), (50, len(low)))
    decoded_points = points.astype(object)
    if "material" in model.parameters:  # the only categorical parameter
        j = model.parameters.index("material")
        points[:, j] = np.arange(50) % 2
        decoded_points[:, j] = ["steel", "alu"] * 25
    assert_values_close(evaluate(path, points), model(decoded_points, warn=False))


def test_the_worked_example_of_the_formula(evaluate):
    header = json.dumps({"basis": {"family": "legendre"}, "bound": None}).encode()
    arrays = {"box": [[300, 400]], "indices": [[0], [1], [2]], "coefficients": [[5], [2], [1]]}
    np.savez(Path("m.npz"), header=np.frombuffer(header, np.uint8), **arrays)
    x = 0.6
    assert evaluate("m.npz", [[380]]) == pytest.approx(5 + 2 * 3**0.5 * x + 5**0.5 * (3 * x**2 - 1) / 2)


def test_optimization_and_calibration_recipes_match_closed_forms():
    names = run_python_blocks("using.md")
    r = (330 / (2 * np.pi)) ** (1 / 3)
    assert names["best"].success
    # SLSQP stops within 1e-6 of the least area, and so within about its square root of the point.
    np.testing.assert_allclose(names["best"].x, [r, 2 * r], atol=3e-3)

    r = np.sort(np.roots([2 * np.pi, 0, -245.0, 2 * 282.7]))[1]  # area = 2πr² + 2 volume / r
    h = 282.7 / (np.pi * r**2)
    np.testing.assert_allclose(names["found"].x, [r, h], rtol=1e-6)
    slopes = np.pi * np.array([[4 * r + 2 * h, 2 * r], [2 * r * h, r**2]])
    expected = np.linalg.norm(np.linalg.inv(slopes) * [0.5, 1.0], axis=1)
    np.testing.assert_allclose(names["standard_errors"], expected, rtol=1e-4)


def test_the_orthonormal_family_of_weighted_points(evaluate):
    parameters = {"k": {"distribution": "lognormal", "mu": 0, "sigma": 2}, "T": [300, 400]}
    model = wlsrun.fit("sin(ln(k)/3) * T", order=6, parameters=parameters, algorithm="exact")
    model.save("m.npz")
    assert read_archive("m.npz")[0]["basis"] == {"family": "orthonormal", "logs": [0]}
    assert_values_close(evaluate("m.npz", sample_around_box()), model(sample_around_box(), warn=False))


def test_limits(evaluate):
    model = wlsrun.fit("max(T, 350)", order=1, parameters=PARAMETERS, outputs={"u": {"min": 350}}, theta=5)
    model.save("m.npz")
    assert_values_close(evaluate("m.npz", sample_around_box()), np.maximum(sample_around_box()[:, 1], 350))
