"""The verdicts and estimates of `wlsrun check-basis`."""

import json
from pathlib import Path

import pytest

from tests.support import CONFIG_DIRECTORY, write_config
from tests.support.diagnostics import find_diagnostics


def test_monomials_on_annulus_are_unsound_although_test_2_passes(run):
    settings = "--order", 57, "--set", "basis=monomial", "--set", "theta=10", "--json"
    report = json.loads(run("check-basis", CONFIG_DIRECTORY / "annulus.yaml", *settings, status=1).out)
    [row] = report["orders"]
    assert (report["verdict"], row["test1"], row["test2"]) == ("unsound", True, True)
    assert row["householder"] < row["householder_bound"] < 0.1 < row["evaluated"]
    [problem] = find_diagnostics(report["problems"][0], "basis_check_not_orthonormal")
    assert "legendre" in problem["remedy"]


@pytest.mark.slow
def test_theta_200_on_the_mandelbrot_set_is_a_warning(run):
    output = run("check-basis", CONFIG_DIRECTORY / "mandelbrot.yaml", "--order", 29, "--set", "theta=200").out
    assert "Verdict: warning" in output
    [warning] = find_diagnostics(output, "basis_check_fresh_deviation")
    assert warning["size_key"] == "theta"


def test_interval_is_sound_with_k_n_near_n_squared_without_loading_function(run):
    Path("m.py").write_text("raise SystemExit('loaded')")
    config = write_config(
        domain={"type": "box", "dim": 1}, function={"python": "m.py:u"}, theta=5000, orders=4
    )
    report = json.loads(run("check-basis", config, "--json").out)
    [row] = report["orders"]
    assert (report["verdict"], row["rank"], row["m_theorem"]) == ("sound", 5, 369)
    assert row["k_n"] == pytest.approx(25, rel=0.05)


def test_beta_of_indicator_basis_equals_probability_of_empty_cell(run):
    Path("b.py").write_text(
        "import numpy as np\ndef cells(y, k):\n    return np.floor(k * y) == np.arange(k)\n"
    )
    config = write_config(
        domain={"type": "box", "box": [0, 1]},
        function=None,
        basis={"python": "b.py:cells"},
        orders=3,
        theta=None,
        m_tilde=6,
        seed=1,
    )
    [row] = json.loads(run("check-basis", config, "--json", "--trials", 1500).out)["orders"]
    assert row["beta"] == pytest.approx(3 * (2 / 3) ** 6 - 3 * (1 / 3) ** 6, abs=0.035)


def test_example_local_basis_fails_test_1_only_with_few_points(run):
    def estimate_beta(rule, status):
        settings = "--order", 4, "--set", f"m_tilde={rule}", "--trials", 40, "--json"
        output = run(
            "check-basis", CONFIG_DIRECTORY / "examples/local_basis.yaml", *settings, status=status
        ).out
        return json.loads(output)["orders"][0]["beta"]

    assert estimate_beta("1.2*n", 1) > 0.5
    assert estimate_beta("200*n", 0) == 0
