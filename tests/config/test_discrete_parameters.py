"""Integer, listed and categorical parameters in configs, formulas, spaces, designs and programs."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import build_plan, make_rng
from tests.support.diagnostics import find_diagnostics
from tests.support.discrete import (
    CATEGORICAL_PARAMETER,
    INTEGER_PARAMETER,
    MIXED_FORMULA,
    MIXED_PARAMETERS,
    resolve_test_config,
    write_json_config,
)
from wlsrun.config.load import load_config
from wlsrun.config.spaces.adaptive import build_default_sampling
from wlsrun.core.index_sets import build_index_set
from wlsrun.errors import InputError
from wlsrun.io.tables.points import PointTable
from wlsrun.methods.adaptive.growing_space import GrowingSpace
from wlsrun.methods.run_table import RunTable
from wlsrun.problem.degrees import DegreeLimits
from wlsrun.surrogate.model.stored_domain import build_stored_domain


def test_every_level_is_drawn_equally_often():
    resolved_config = resolve_test_config(parameters=MIXED_PARAMETERS | {"t": {"values": [10, 0.5, 2]}})
    assert resolved_config.parameters.level_counts == (None, 4, 3, 3)
    rows = pd.DataFrame(
        resolved_config.parameters.decode_rows(resolved_config.domain.sample(30_000, make_rng()))
    )
    for column, levels in ((1, [2, 3, 4, 5]), (2, ["alu", "steel", "ti"]), (3, [0.5, 2, 10])):
        frequencies = rows[column].value_counts(normalize=True).sort_index()
        assert list(frequencies.index) == levels
        assert np.allclose(frequencies, 1 / len(levels), atol=0.015)  # five standard errors


def test_yaml_keeps_the_spelling_of_categories():
    Path("c.yaml").write_text(
        "parameters:\n  fan: {values: [on, off]}\n  alloy: {values: [007, 1.10, steel]}\n"
    )
    categories = [parameter.categories for parameter in load_config(Path("c.yaml")).parameters.listed]
    assert categories == [("on", "off"), ("007", "1.10", "steel")]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"parameters": {"n": {"range": [1, 4], "type": "int"}}}, "integer: true"),
        ({"parameters": {"n": {"range": [1, 4.5], "integer": True}}}, "whole ends"),
        ({"parameters": {"m": ["steel", "alu"]}}, "values:"),
        ({"parameters": {"x": [0, 1], "m": "steel"}}, "{value: steel}"),
        ({"parameters": {"m": {"values": ["a", "a"]}}}, "twice"),
        ({"parameters": {"m": CATEGORICAL_PARAMETER | {"scale": "log"}}}, "log scale"),
        ({"parameters": {"n": INTEGER_PARAMETER | {"distribution": "normal"}}}, "density"),
        ({"parameters": MIXED_PARAMETERS, "where": "x == 0.5"}, "no volume"),
        ({"parameters": MIXED_PARAMETERS, "where": "x + n != 3"}, "no volume"),
        ({"parameters": MIXED_PARAMETERS | {"z": "x*n", "w": "z == 2"}}, "no volume"),
        ({"parameters": MIXED_PARAMETERS, "where": "n = 3"}, "write =="),
        ({"parameters": MIXED_PARAMETERS, "where": "material == 'stel'"}, "Did you mean 'steel'"),
        ({"parameters": MIXED_PARAMETERS, "where": "material == steel"}, "in quotes"),
        ({"parameters": MIXED_PARAMETERS, "where": "material == 1"}, "is a word"),
        ({"parameters": MIXED_PARAMETERS, "where": "n == 'alu'"}, "can only be compared"),
        ({"parameters": MIXED_PARAMETERS, "function": "2*y3"}, "is a word"),
        ({"parameters": MIXED_PARAMETERS, "function": {"command": "sim {x:d}"}}, "integer: true"),
        ({"parameters": MIXED_PARAMETERS, "function": {"command": "sim {material:.2f}"}}, "is a word"),
    ],
)
def test_error_message_gives_the_remedy(keys, expected):
    with pytest.raises(InputError) as error:
        resolve_test_config(**keys).load_function()
    assert expected in str(error.value)


def test_formulas_compare_categories_and_discrete_numbers():
    parameters = {
        "n": INTEGER_PARAMETER,
        "kind": {"values": ["n = 2^3", "π"]},
        "twice": "2*n",
        "m": {"value": "alu"},
    }
    text = "(kind == 'π') + 10*(twice == 6) + 100*(m != \"steel\") + 1000*('alu' == m)"
    function = resolve_test_config(parameters=parameters, function=text).load_function()
    assert function(np.array([[3.0, 0], [4, 1]])).tolist() == [1110, 1101]


@pytest.mark.parametrize("index_set_type", ["TD", "HC", "TP"])
def test_limited_index_sets_agree_with_enumeration(index_set_type):
    level = {"TD": sum, "HC": lambda index: np.prod(np.add(index, 1)) - 1, "TP": max}[index_set_type]
    indices = build_index_set(
        index_set_type, 4, 4, limits=DegreeLimits(((0, 0), (1, 2), (3, 5)), categorical_axes=(3,))
    ).indices
    grid = itertools.product([0], range(3), range(5), range(6))
    assert sorted(map(tuple, indices.tolist())) == [
        index for index in grid if level((*index[:3], min(index[3], 1))) <= 4
    ]


def test_degrees_are_limited_by_levels_that_satisfy_where():
    plan = build_plan(
        domain=None, function="n", parameters=MIXED_PARAMETERS, where="n <= 3 and material != 'ti'", orders=5
    )
    assert plan.groups[0].indices.max(axis=0).tolist() == [5, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["streaming", "thinned"])
@pytest.mark.usefixtures("sweep")
def test_sweep_is_exact_once_the_space_contains_the_function(run, algorithm):
    keys = {"index_set": "TD", "orders": [1, 2, 6], "repetitions": 1, "cv_points": 500, "theta": 10}
    config = write_json_config(
        parameters=MIXED_PARAMETERS, function=MIXED_FORMULA, algorithm=algorithm, **keys
    )
    run("sweep", config, "--out", "s", "-j1")
    run("check-basis", config)
    errors = pd.read_csv("s/results.csv").set_index("k")["error"]
    assert errors[1] > 0.1
    assert errors[[2, 6]].max() < 1e-10


def test_high_order_on_many_levels_is_not_rank_deficient(run):
    run(
        "design",
        write_json_config(parameters={"n": {"range": [1, 80], "integer": True}}, index_set="TD"),
        "--order",
        79,
        "--out",
        "d",
    )
    assert 50 < len(pd.read_csv("d/points.csv")) <= 80


def test_budget_above_finite_domain_size_lists_every_point(run):
    config = write_json_config(parameters={"n": INTEGER_PARAMETER, "material": CATEGORICAL_PARAMETER})
    messages = run("design", config, "--budget", 50, "--out", "d").err
    [note] = find_diagnostics(messages, "design_exhausts_domain")
    assert note["point_count"] == "12"
    rows = [line.split(",", 1)[1] for line in Path("d/points.csv").read_text().splitlines()[1:]]
    assert sorted(rows) == sorted(
        f"{n},{category}" for n in range(2, 6) for category in CATEGORICAL_PARAMETER["values"]
    )


def test_adaptive_degree_is_limited_by_level_count():
    resolved_config = resolve_test_config(
        parameters={"x": [0, 1], "n": {"range": [1, 3], "integer": True}}, theta=5
    )
    growing_space = GrowingSpace(
        build_default_sampling(resolved_config), build_stored_domain(resolved_config).build_frame()
    )
    points = resolved_config.domain.sample(200, make_rng())
    runs = RunTable.from_arrays(
        resolved_config.parameters, points, ["u"], np.exp(points.prod(axis=1))[:, None]
    )
    while growing_space.next_step_count <= 100:
        growing_space.advance(runs.take_first_points(growing_space.next_step_count))
    assert not growing_space.exhaustion_reason
    assert growing_space.space.basis.indices[:, 1].max() == 2
    assert growing_space.space.n > 30


@pytest.mark.parametrize("vectorized", [True, False])
def test_python_functions_receive_categories_and_integers(vectorized):
    def evaluate_by_name(x, n, material):
        assert np.asarray(n).dtype.kind == "i"
        return x + n + (material == "alu")

    def evaluate_by_position(y):
        x, n, material = y.T
        return np.asarray(x + n + (material == "alu"), dtype=float)

    for evaluate in (evaluate_by_name, evaluate_by_position):
        function = resolve_test_config(
            parameters=MIXED_PARAMETERS, function={"python": evaluate, "vectorized": vectorized}
        ).load_function()
        assert function(np.array([[0.5, 2, 1], [0.5, 3, 2]])).tolist() == [3.5, 3.5]


def test_programs_receive_categories_and_integers():
    Path("sim.py").write_text(
        "import json, sys\n"
        "assert sys.argv[1:] == ['3', '003', 'alu', 'oil'], sys.argv\n"
        'assert open("parameters.json").read() == json.dumps(dict(x=0.5, n=3, material="alu", fluid="oil"))\n'
        "print(7)"
    )
    command = [sys.executable, "sim.py", "{n}", "{n:03d}", "{material}", "{fluid}"]
    resolved_config = resolve_test_config(
        parameters=MIXED_PARAMETERS | {"fluid": {"value": "oil"}}, function={"command": command}
    )
    assert resolved_config.load_function()(np.array([[0.5, 3, 1]])) == [7]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_table_of_only_categories_keeps_every_row(delimiter):
    parameters = resolve_test_config(
        parameters={"material": CATEGORICAL_PARAMETER, "coat": {"values": ["none", "007"]}}
    ).parameters
    Path("q.csv").write_text("coat,material\nnone,ALU\nnone,ti\n7,steel\n".replace(",", delimiter))
    [(points, _)] = PointTable(Path("q.csv"), parameters)
    assert parameters.decode_rows(points) == [["alu", "none"], ["ti", "none"], ["steel", "007"]]
