"""A program's results are parsed again from its run directories, and never computed twice."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import wlsrun
from tests.support.diagnostics import find_diagnostics
from wlsrun.surrogate.runs.log import EvaluationLog


@pytest.fixture
def adapt(run):
    """The program prints its template, and counts its runs."""

    def run_adapt(deck, outputs, budget, *flags, status=0, **keys):
        Path("deck.txt").write_text(deck)
        function = {
            "command": ["sh", "-c", f"echo >> {Path.cwd()}/run_count; cat deck.txt"],
            "templates": "deck.txt",
        }
        config = {"parameters": {"x": [1, 2]}, "function": function | keys, "outputs": outputs}
        Path("c.yaml").write_text(json.dumps(config))
        return run("adapt", "c.yaml", "--budget", budget, "--out", "m", *flags, status=status).err

    return run_adapt


def count_runs():
    return len(Path("run_count").read_text())


def test_misspelt_output_stops_early_and_its_runs_are_reused(adapt):
    deck = "gain = {x}\nt_rise = 1{x}\n"
    message = adapt(deck, ["gain", "trise"], 20, status=1)
    assert "none of 3 runs gave trise" in message
    assert "t_rise" in message
    assert "read 3 results" in adapt(deck, ["gain", "t_rise"], 8)
    assert (count_runs(), wlsrun.load("m").report["failed"]) == (8, 0)
    assert wlsrun.load("m")([1.5])[0] == pytest.approx([1.5, 11.5])


def test_bare_numbers_follow_a_new_order_of_the_outputs(adapt):
    adapt("{x} 1{x}\n", ["a", "b"], 8)
    adapt("{x} 1{x}\n", ["b", "a"], 8)
    model = wlsrun.load("m")
    assert dict(zip(model.outputs, model([1.5])[0], strict=True)) == pytest.approx({"b": 1.5, "a": 11.5})
    shutil.rmtree("m/runs/00002")
    assert "outputs" in adapt("{x} 1{x}\n", ["a", "b"], 8, status=2)
    assert count_runs() == 8


def test_new_failure_pattern_invalidates_stored_values(adapt):
    adapt("u = {x}\n", "u", 10)
    adapt("u = {x}\n", "u", 10, fail_on=[r"u = 1\.[89]"])
    failed = [evaluation.point[0] for evaluation in EvaluationLog(Path("m")) if not evaluation.succeeded]
    assert (
        failed
        == [evaluation.point[0] for evaluation in EvaluationLog(Path("m")) if evaluation.point[0] >= 1.8]
        != []
    )


@pytest.mark.slow
def test_unlogged_results_are_recovered_except_after_fresh(adapt):
    adapt("u = {x}\n", "u", 8)
    log = Path("m/evaluations.jsonl")
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-3]))
    [note] = find_diagnostics(adapt("u = {x}\n", "u", 8), "adapt_runs_recovered")
    assert note["count"] == "3"
    assert count_runs() == 8
    for flags in (["--fresh", "--set", "seed=1"], ["--set", "seed=1"]):
        messages = adapt("u = {x}\n", "u", 8, *flags)
        assert not find_diagnostics(messages, "adapt_runs_recovered")
        assert not find_diagnostics(messages, "adapt_runs_reparsed")
    assert count_runs() == 16


def test_stored_point_is_the_one_that_the_program_got(adapt):
    adapt("u = {x:.2f}\n", "u", 8)
    assert [evaluation.point[0] for evaluation in EvaluationLog(Path("m"))] == [
        evaluation.values["u"] for evaluation in EvaluationLog(Path("m"))
    ]


def test_all_jobs_interpolate_onto_the_grid_of_the_first_run(adapt):
    """Each run has the line v = t, with a row at its own x."""
    curve = {"v": {"column": 2, "against": 1}}
    for budget in (8, 10):
        adapt("0 0\n{x} {x}\n3 3\n", curve, budget, "--jobs", 3)
    first, *others = EvaluationLog(Path("m"))
    assert wlsrun.load("m").report["curves"]["v"]["at"] == [0, first.point[0], 3]
    for evaluation in others:
        np.testing.assert_allclose(list(evaluation.values.values()), [0, first.point[0], 3])
