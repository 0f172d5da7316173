"""Stored runs are reused with a changed config only if the function would receive the same arguments."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import wlsrun
from tests.support import ROOT, make_rng
from tests.support.diagnostics import find_diagnostics
from wlsrun.problem.parameters import Parameter, Parameters
from wlsrun.surrogate.runs.signature import FunctionSignature, remap_points

UNIT_INTERVAL = [0, 1]


@pytest.fixture
def adapt(run):
    def call(parameters, function, budget, *flags, status=0):
        config = {"parameters": parameters, "function": function}
        Path("c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        outcome = run("adapt", "c.yaml", "--budget", budget, "--out", "m", "--json", *flags, status=status)
        return outcome.err if status else json.loads(outcome.out) | {"stderr": outcome.err}

    return call


def predict_at(**point):
    return wlsrun.load("m")(point, warn=False)


def test_runs_are_reused_when_a_parameter_is_freed_and_fixed_again(adapt):
    u = "a + 10*b + 100*c"
    adapt({"a": 0.5, "b": UNIT_INTERVAL, "c": 0.25}, u, 10)
    freed = {"c": 0.25, "b": UNIT_INTERVAL, "a": UNIT_INTERVAL}
    assert "the parameter a was" in adapt(freed, u, 20, status=2)
    assert "reusing 10 stored" in adapt(freed, u, 20, "--reuse")["stderr"]
    assert predict_at(a=1, b=0) == pytest.approx(26)
    report = adapt({"a": 0.5, "b": UNIT_INTERVAL, "c": 0.25}, u, 12, "--reuse")
    assert "reusing 10 stored" in report["stderr"]
    [warning] = find_diagnostics(report["warnings"][0], "adapt_inactive_evaluations")
    assert warning["count"] == "10"
    assert predict_at(b=0) == pytest.approx(25.5)
    assert "reusing 22 stored" in adapt(freed, u, 22, "--reuse")["stderr"]


@pytest.mark.parametrize(
    ("parameters", "function", "cause"),
    [
        ({"a": 0.5, "b": UNIT_INTERVAL, "c": UNIT_INTERVAL, "r": "1 - a"}, None, "made with a = "),
        (
            {"a": UNIT_INTERVAL, "b": UNIT_INTERVAL, "c": 7, "r": "1 - a"},
            None,
            "c = 0.5, where the config now gives 7",
        ),
        ({"a": UNIT_INTERVAL, "b": UNIT_INTERVAL, "c": 0.5, "r": "2 - a"}, None, "made with r = "),
        ({"a": UNIT_INTERVAL, "c": 0.5, "r": "1 - a"}, "a + c + r", "they depend on b"),
        (
            {"a": UNIT_INTERVAL, "z": UNIT_INTERVAL, "c": 0.5, "r": "1 - a"},
            "a + z + c + r",
            "they depend on b",
        ),
        (
            {"a": UNIT_INTERVAL, "b": UNIT_INTERVAL, "z": UNIT_INTERVAL, "c": 0.5, "r": "1 - a"},
            None,
            "no value of z",
        ),
    ],
)
def test_runs_at_other_values_are_rejected_even_with_reuse(adapt, parameters, function, cause):
    adapt({"a": UNIT_INTERVAL, "b": UNIT_INTERVAL, "c": 0.5, "r": "1 - a"}, "a + b + c + r*r", 8)
    before = {path: path.read_bytes() for path in Path("m").iterdir()}
    assert cause in adapt(parameters, function or "a + b + c + r*r", 12, "--reuse", status=2)
    assert {path: path.read_bytes() for path in Path("m").iterdir()} == before


def test_unused_constant_may_change(adapt):
    adapt({"a": UNIT_INTERVAL, "limit": 1}, "a*a", 8)
    assert "reusing 8 stored" in adapt({"a": UNIT_INTERVAL, "limit": 2}, "a*a", 9, "--reuse")["stderr"]


def test_positional_function_allows_renaming_but_not_reordering(adapt):
    Path("u.py").write_text("def u(y):\n    return y[:, 0] + 10 * y[:, 1]")
    u = {"python": "u.py:u"}
    adapt({"a": UNIT_INTERVAL, "b": UNIT_INTERVAL}, u, 10)
    assert "by position" in adapt({"b": UNIT_INTERVAL, "a": UNIT_INTERVAL}, u, 12, "--reuse", status=2)
    assert "reusing 10 stored" in adapt({"x": UNIT_INTERVAL, "b": UNIT_INTERVAL}, u, 12, "--reuse")["stderr"]
    assert predict_at(x=1, b=0) == pytest.approx(1)


def test_listed_points_keep_their_ids_when_a_parameter_is_freed(adapt):
    adapt({"a": 0.5, "b": UNIT_INTERVAL}, None, 30, "--batch", 8)
    listed = pd.read_csv("m/points.csv")
    assert "made with a = 0.5" in adapt({"a": 0.7, "b": UNIT_INTERVAL}, None, 30, "--reuse", status=2)
    listed.assign(u=listed.a + 10 * listed.b)[["id", "u"]].to_csv("v.csv", index=False)
    adapt({"b": UNIT_INTERVAL, "a": UNIT_INTERVAL}, None, 30, "--reuse", "--values", "v.csv")
    assert predict_at(a=0.5, b=0.2) == pytest.approx(2.5)
    assert pd.read_csv("m/points.csv").id.min() == 9


@pytest.mark.slow
def test_a_released_log_is_matched_by_name_too(run):
    shutil.copytree(ROOT / "tests/formats/2/named", ".", dirs_exist_ok=True)
    command = (
        "adapt",
        "rod.yaml",
        "--set",
        "algorithm=streaming",
        "--out",
        "by_formula",
        "--reuse",
        "--budget",
    )
    assert "c = 2, where" in run(*command, 12, "--set", "parameters.c=3", status=2).err
    assert "reusing 10 stored" in run(*command, 30, "--set", "parameters.c=[1, 3]").err
    assert wlsrun.load("by_formula")({"x": 0.5, "c": 3}) == pytest.approx(3 * np.exp(0.5), rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_remapped_points_preserve_every_parameter_value(seed):
    def draw_parameters():
        listed = [Parameter(str(n), value=rng.choice([None, None, 0, 1])) for n in rng.permutation([*"abc"])]
        return Parameters((*listed, Parameter("x"), Parameter("s", formula="a + x")))

    rng = make_rng(seed)
    old, new = draw_parameters(), draw_parameters()
    points = rng.integers(0, 2, (40, old.dim)).astype(float)
    remapped = remap_points(points, FunctionSignature(old), FunctionSignature(new))
    old_columns = old.compute_columns(points)
    is_compatible = np.all(
        [old_columns[p.name] == p.value for p in new.listed if p.value is not None] or [[True] * 40], axis=0
    )
    assert remapped.valid_indices == np.flatnonzero(is_compatible).tolist()
    for name in "abcxs":
        assert np.array_equal(
            new.compute_columns(remapped.points[is_compatible])[name], old_columns[name][is_compatible]
        )


def test_design_with_other_fixed_values_requires_fresh(run):
    Path("c.yaml").write_text("parameters: {a: [0, 1], c: 1}")
    design = "design", "c.yaml", "--budget", 8, "--out", "d"
    run(*design)
    pd.read_csv("d/points.csv").eval("u = a + c")[["id", "u"]].to_csv("v.csv", index=False)
    run("fit", "d", "v.csv")
    assert "the parameter c was" in run(*design, "--set", "parameters.c=100", status=2).err
    run(*design, "--set", "parameters.c=100", "--fresh")
    assert "keeps no values" in run("fit", "d", status=2).err
    assert Path("d/design.npz").stat().st_size < 10_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by_command", "by_tables", "rod_design", "existing"])
def test_released_directory_works_without_its_dot_files(run, name):
    shutil.copytree(
        ROOT / "tests/formats/2/named", ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    command = {
        "by_command": ["adapt", "kiln.yaml", "--budget", 25, "--out"],
        "by_tables": ["adapt", "kiln.yaml", "--set", "function=", "--budget", 30, "--out"],
        "rod_design": ["design", "--order", 3, "--extend"],
        "existing": ["fit", "kiln.yaml", "runs.csv", "--column", "heat", "--out"],
    }[name]
    messages = run(*command, name).err
    for code in (
        "adapt_points_file_edited",
        "edited_points_table_unchanged",
        "edited_points_table_backed_up",
    ):
        assert not find_diagnostics(messages, code)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [("parameters={a: [0, 1], b: [0, 1]}", "gave the function k"), ("outputs=[p, s]", "in the order s, p")],
)
def test_unchanged_function_requires_the_same_arguments_and_output_order(run, change, cause):
    Path("u.py").write_text("def u(a, b, k=1):\n    return k * (a + b), a * b")
    Path("c.yaml").write_text(
        '{parameters: {a: [0, 1], b: [0, 1], k: 5}, function: {python: "u.py:u"}, outputs: [s, p]}'
    )
    command = "adapt", "c.yaml", "--budget", 8, "--out", "m"
    run(*command)
    assert cause in run(*command, "--reuse", "--set", change, status=2).err
