"""The `adapt` command: its accuracy, budget, resumption and failures."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import wlsrun
from studies.stored import load_shipped_plan
from tests.support import (
    CONFIG_DIRECTORY,
    build_streamed_space,
    get_rounding_tolerance,
    make_points_and_basis,
    make_rng,
    start_wlsrun,
    wait_until,
    write_config,
)
from wlsrun.core.bases import ProductBasis
from wlsrun.core.index_sets import build_index_set, list_parents
from wlsrun.methods.acquisition import CoefficientCovariance
from wlsrun.methods.adaptive.space import make_orthonormal_space
from wlsrun.methods.growth import select_next_indices
from wlsrun.surrogate.runs.log import EvaluationLog

LOGGING_FUNCTION = """
import os, time
import numpy as np
def u(y):
    while os.path.exists("hold") and os.path.getsize("calls") > 1500:
        open("stalled", "w").close()
        time.sleep(0.05)
    with open("calls", "a") as log:
        print(*y, file=log)
    return np.exp(y[0] * y[1])
"""


def compute_true_error(model_path, plan, count=5000):
    points = plan.domain.sample(count, make_rng(7))
    return np.sqrt(np.mean((wlsrun.load(model_path)(points) - plan.functions[0](points)) ** 2))


def run_adapt_command(run, config, tolerance, budget, out="a"):
    return json.loads(
        run("adapt", config, "--tolerance", tolerance, "--budget", budget, "--out", out, "--json").out
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tolerance"), [("even", 1e-6), ("anisotropic", 1e-4)])
def test_the_estimate_is_within_three_times_the_error_on_the_examples(run, name, tolerance):
    report = run_adapt_command(run, CONFIG_DIRECTORY / f"examples/{name}.yaml", tolerance, 2000)
    estimate = report["outputs"]["value"]["error_estimate"]
    assert report["stopped_by"] == "tolerance"
    assert estimate <= tolerance
    assert 1 / 3 < estimate / compute_true_error("a", load_shipped_plan(name), 500) < 3
    members = set(map(tuple, np.load("a/model.npz")["indices"].tolist()))
    assert all(parent in members for index in members for parent in list_parents(index))


@pytest.mark.slow
@pytest.mark.parametrize("function", ["sin(3*y1) * sin(2*y2)", "cos(4*y1)", "(y1*y2)^4"])
def test_vanishing_coefficients_do_not_stop_the_search(run, function):
    run_adapt_command(run, write_config(domain="box", function=function), 1e-6, 600)
    assert compute_true_error("a", load_shipped_plan("even", "domain=box", f"function={function}")) < 3e-6


@pytest.mark.slow
def test_adapt_needs_a_third_of_the_evaluations_of_a_fixed_space(run):
    plan = load_shipped_plan("anisotropic")
    evaluation_count = run_adapt_command(run, CONFIG_DIRECTORY / "examples/anisotropic.yaml", 0, 100)["spent"]
    for kind, order in (("TD", 4), ("HC", 9)):
        fixed = wlsrun.fit(
            plan.resolved_config.config.function,
            plan.resolved_config.config.domain.to_json_data(),
            order,
            index_set=kind,
            sampler="volume",
            m_rule="2*n",
            theta=10,
        )
        fixed.save("fixed.npz")
        assert fixed.report["evaluations"] > 3 * evaluation_count
        assert compute_true_error("fixed.npz", plan) > compute_true_error("a", plan)


@pytest.mark.slow
def test_interrupted_run_keeps_its_budget_and_repeats_no_evaluation(run):
    Path("m.py").write_text(LOGGING_FUNCTION)
    Path("calls").touch()
    Path("hold").touch()
    config = write_config(function={"python": "m.py:u", "vectorized": False})
    process = start_wlsrun("adapt", config, "--tolerance", 0, "--budget", 61, "--out", "a")
    try:
        wait_until(Path("stalled").exists)
    finally:
        process.send_signal(signal.SIGKILL)
        process.communicate()
    Path("hold").unlink()
    with Path("a/evaluations.jsonl").open("a") as log_file:
        log_file.write("[[0.1, 0.")
    for budget in (61, 90):
        report = run_adapt_command(run, config, 0, budget)
        evaluated_points = Path("calls").read_text().splitlines()
        assert report["stopped_by"] == "budget"
        assert len(set(evaluated_points)) == len(evaluated_points) == report["spent"] == budget
    run_adapt_command(run, config, 0, 90, out="straight")
    assert Path("straight/model.npz").read_bytes() == Path("a/model.npz").read_bytes()


@pytest.mark.slow
def test_stored_evaluations_of_another_function_are_not_reused(run):
    run_adapt_command(run, write_config(), 1e-3, 100)
    options = "--tolerance", 1e-3, "--out", "a", "--budget"
    assert "function was" in run("adapt", write_config(function="y1"), *options, 100, status=2).err
    assert "needs 8 evaluations" in run("adapt", write_config(), *options, 5, status=2).err


def test_growth_follows_the_weighted_residual():
    """Heavy points see y1² alone, and light ones, on the other axis, a larger y2²."""
    line = np.linspace(-1, 1, 9)
    points = np.vstack([np.column_stack([line, 0 * line]), np.column_stack([0 * line, line])])
    basis = ProductBasis("legendre", build_index_set("TD", 2, 1).indices, np.array([[-1.0, 1], [-1, 1]]))
    values = points[:, 0] ** 2 + 5 * points[:, 1] ** 2
    assert select_next_indices(basis, points, np.repeat([1, 1e-6], 9), values, 1)[0] == (2, 0)
    assert select_next_indices(basis, points, np.ones(18), values, 1)[0] == (0, 2)


def test_weights_invert_the_density_of_two_draws_per_function_and_twenty_uniform_ones():
    points, basis, n = make_points_and_basis("swiss_cheese", "TD", 3, theta=300)
    space = make_orthonormal_space(basis, lambda _: build_streamed_space(points, basis, n))
    w = basis(points, n)
    chosen = points[: space.required_evaluations]
    density = 2 * (np.linalg.qr(w)[0][: len(chosen)] ** 2).sum(axis=1) + 20 / len(points)
    np.testing.assert_allclose(
        space.make_sample(chosen).matrix.weights, 1 / density, rtol=get_rounding_tolerance(np.linalg.cond(w))
    )


def test_gain_is_the_decrease_in_the_trace_of_the_inverse_gram_matrix():
    rows, candidates = np.split(make_rng().normal(size=(12, 4)), [9])
    posterior = CoefficientCovariance(rows[:8], 0.0)
    posterior.add_observation(rows[8])

    def compute_inverse_gram_trace(matrix):
        return np.trace(np.linalg.inv(matrix.T @ matrix))

    assert posterior.compute_gains(candidates) == pytest.approx(
        [
            compute_inverse_gram_trace(rows) - compute_inverse_gram_trace(np.vstack([rows, r]))
            for r in candidates
        ]
    )


FAILING_FUNCTION = """
import numpy as np
def u(y):
    with open("calls", "a") as log:
        np.savetxt(log, y)
    if (y[:, 0] > 0.9).any():
        {}
    return np.exp(y[:, 0] * y[:, 1])
"""
SQUARE = {"type": "box", "box": [[0, 1], [0, 1]]}


@pytest.mark.slow
@pytest.mark.parametrize(("failure", "batch"), [("return y[:, 0] * np.nan", 1), ("1 / 0", 1), ("1 / 0", 16)])
def test_failures_are_stored_counted_and_skipped(run, failure, batch):
    Path("m.py").write_text(FAILING_FUNCTION.format(failure))
    config = write_config(domain=SQUARE, function={"python": "m.py:u"})
    for _ in range(2):
        outcome = run(
            "adapt", config, "--tolerance", 0, "--budget", 40, "--batch", batch, "--out", "a", "--json"
        )
    report, evaluated_points = json.loads(outcome.out), np.loadtxt("calls")
    assert len(np.unique(evaluated_points, axis=0)) == len(evaluated_points) == report["spent"] == 40
    assert report["evaluations"] == 40 - report["failed"]
    assert (
        report["failed"]
        == (evaluated_points[batch:, 0] > 0.9).sum() + (batch if batch > 1 else evaluated_points[0, 0] > 0.9)
        > 0
    )
    assert wlsrun.load("a")([0.5, 0.5]) == pytest.approx(np.exp(0.25), abs=1e-3)


@pytest.mark.slow
def test_a_broken_function_does_not_spend_the_budget(run):
    options = "--tolerance", 0, "--budget", 30, "--out", "a"
    assert (
        "first 5 evaluations all failed"
        in run("adapt", write_config(function="log(-2)"), *options, status=1).err
    )
    assert json.loads(run("adapt", write_config(), *options, "--json").out)["failed"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(("width", "budget"), [(2, 60), (2, 90), (0.5, 90)])
def test_every_stored_evaluation_inside_the_new_domain_is_fitted(run, width, budget):
    run_adapt_command(run, write_config(domain=SQUARE), 0, 60)
    outside = sum(evaluation.point[0] > width for evaluation in EvaluationLog(Path("a")))
    config = write_config(domain={"type": "box", "box": [[0, width], [0, 1]]})
    outcome = run("adapt", config, "--tolerance", 0, "--budget", budget, "--out", "a", "--reuse", "--json")
    assert json.loads(outcome.out)["evaluations"] == budget - outside


def test_constant_values_do_not_satisfy_the_tolerance(run):
    config = write_config(domain=SQUARE, function="100*max(0.02 - hypot(y1 - 0.3, y2 - 0.6), 0)")
    outcome = run("adapt", config, "--tolerance", 1e-3, "--budget", 70, "--out", "a", "--json")
    assert "26 evaluations, all values equal" in outcome.err
    assert json.loads(outcome.out)["stopped_by"] == "budget"
