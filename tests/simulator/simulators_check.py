"""The shipped decks on the real programs, against closed forms. `make test-simulators` runs this.

It needs ngspice and ccx, which Debian has as ngspice and calculix-ccx.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import wlsrun


@pytest.fixture
def example(run):
    def init_example(name, program):
        assert shutil.which(program), f"{program} is not installed"
        run("init", name)
        return f"{name}.yaml"

    return init_example


def try_config(run, config, **point):
    options = [argument for name, value in point.items() for argument in ("--at", f"{name}={value}")]
    outputs = json.loads(run("try", config, *options, "--json").out)["outputs"]
    return {name: output["value"] for name, output in outputs.items()}


def compute_beam_theory(E, rho, b, h, F):
    """Return the Euler-Bernoulli deflection and first frequency, for a length of 1."""
    return 4 * F / (E * b * h**3), 1.875104**2 / (2 * np.pi) * min(b, h) * np.sqrt(E / (12 * rho))


BEAM = {"E": 2.0e11, "rho": 7800.123456789012, "b": 0.03, "h": 0.02, "F": 100}
BEAM_TOLERANCE = (
    0.02  # ccx expands a beam into bricks, whose clamped end is stiffer than theory's by under 1%
)


def test_cantilever_deflection_and_frequency_match_beam_theory(run, example):
    outputs = try_config(run, example("cantilever", "ccx"), **BEAM)
    assert (outputs["tip"], outputs["f1"]) == pytest.approx(compute_beam_theory(**BEAM), rel=BEAM_TOLERANCE)


def test_cantilever_model_matches_beam_theory(run, example):
    run("adapt", example("cantilever", "ccx"), "--budget", 30, "--jobs", 2, "--out", "m")
    # The model has only 30 runs in 5 parameters.
    assert wlsrun.load("m")(BEAM)[0] == pytest.approx(compute_beam_theory(**BEAM)[0], rel=0.1)


def test_amplifier_has_the_gain_and_bias_of_the_small_signal_model(run, example):
    r2, rc, re1, re2, beta = 10e3, 2200, 100, 1000, 170
    outputs = try_config(
        run, example("amplifier", "ngspice"), R2=r2, RC=rc, RE1=re1, RE2=re2, CE=100e-6, Tc=27
    )
    divider = 1 / (1 / 47e3 + 1 / r2)
    current = (12 * r2 / (r2 + 47e3) - 0.65) / (re1 + re2 + divider / beta)
    emitter = re1 + 0.026 / current
    input_resistance = 1 / (1 / divider + 1 / (beta * emitter))
    gain = input_resistance / (input_resistance + 600) / (1 / rc + 1 / 10e3) / emitter
    assert outputs["vce"] == pytest.approx(12 - current * (rc + re1 + re2), rel=0.03)  # the 0.65 V is a guess
    assert outputs["gain"] == pytest.approx(20 * np.log10(gain), abs=0.3)
    assert outputs["flow"] < 1e3 < 1e5 < outputs["fhigh"]


def test_step_response_is_a_damped_sine(run, example):
    run("adapt", example("step_response", "ngspice"), "--budget", 12, "--out", "m")
    runs = [
        json.loads(line) for line in Path("m/evaluations.jsonl").read_text().splitlines() if line[0] == "["
    ]
    times = np.linspace(2e-5, 1e-3, 50)
    assert len(runs) == 12
    for (resistance, inductance, capacitance), values, _ in runs:
        decay = resistance / (2 * inductance)
        frequency = np.sqrt(1 / (inductance * capacitance) - decay**2 + 0j)
        exact = (
            1
            - np.exp(-decay * times)
            * (np.cos(frequency * times) + decay / frequency * np.sin(frequency * times)).real
        )
        np.testing.assert_allclose(list(values.values()), exact, atol=2e-3)  # ngspice's own tolerance is 1e-3
    assert any(path.endswith(".png") and "curve" in path for path in run("plot", "m").out.split())
