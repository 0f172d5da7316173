"""Parsing, validation and evaluation of formulas."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import make_domain, make_rng
from wlsrun.config.measure.parameters import build_parameters, parse_parameters
from wlsrun.errors import InputError
from wlsrun.problem.formula import parse_formula
from wlsrun.problem.functions import make_formula_function
from wlsrun.problem.parameters import Parameters
from wlsrun.simulator.templates import parse_argument_template

VARIABLES = ("y1", "y2")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("y1^2 + y2**2", 4.25),
        ("2*y1^2", 0.5),
        ("-y2^2", -4),
        ("2^3^2", 512),
        ("ln(abs(y2)) - log(2)", 0),
        ("sqrt(abs(y2)) * pi", math.sqrt(2) * math.pi),
        ("ceil(y1)", 1),
        ("3", 3),
        ("1e-3", 0.001),
        ("2^-1", 0.5),
        ("y1 × y2 − 1", -2),
        ("max(y1, y2, 0)", 0.5),
        ("0 < y1 <= 0.5 and not y2 > 0", 1),
    ],
)
def test_common_notation_is_evaluated(text, value):
    assert parse_formula(text, VARIABLES)(np.array([[0.5, -2.0]] * 3)) == pytest.approx([value] * 3)


@pytest.mark.parametrize(
    ("text", "spelling"), [("4 n ln n", "4*n*ln(n)"), ("4n", "4*n"), ("n(n+1)", "n*(n+1)")]
)
def test_implicit_multiplication_error_suggests_a_repair(text, spelling):
    with pytest.raises(InputError) as error:
        parse_formula(text, ("n",))
    assert f"Did you mean '{spelling}'?" in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "y1.real",
        "np.sin(y1)",
        "[y1][0]",
        "lambda: 1",
        "'a'",
        "1j",
        "0,5*y1",
        "y1 # y2",
        "sin",
        "",
    ],
)
def test_only_the_whitelist_is_accepted(text):
    with pytest.raises(InputError):
        parse_formula(text, VARIABLES)


@pytest.mark.parametrize("text", ["y1+" * 5000 + "1", "-" * 3000 + "1", "(" * 300 + "1" + ")" * 300])
def test_huge_formulas_are_refused_against_a_limit(text):
    with pytest.raises(InputError, match=r"limit|fewer than"):
        parse_formula(text, VARIABLES)


def test_a_power_tower_overflows_instead_of_hanging():
    assert np.isinf(parse_formula("9^9^9^9", VARIABLES)(np.zeros((1, 2))))


@given(st.text("y12+-*/^(), .esinlog<|", max_size=14))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        formula = parse_formula(text, VARIABLES)
    except InputError:
        return
    assert formula(np.ones((3, 2))).shape == (3,)


def make_parameters(**specs):
    return build_parameters(parse_parameters(specs))


def evaluate_formula(text, parameters, points):
    return make_formula_function(text, parameters)(np.array(points, dtype=float))


@pytest.mark.parametrize("dim", [1, 2, 7, 500])
def test_one_formula_serves_every_dimension(dim):
    y, j = make_rng().random((4, dim)), np.arange(1, dim + 1)
    expected = {
        "exp(-sum(y)/d)": np.exp(-y.mean(axis=1)),
        "prod(1/(1 + y/j^2))": (1 / (1 + y / j**2)).prod(axis=1),
        "sum((y - sum(y)/d)^2)/d": y.var(axis=1),
        "sum(y*(j == d)) + y1*sum(j)": y[:, -1] + y[:, 0] * dim * (dim + 1) / 2,
    }
    for text, values in expected.items():
        assert evaluate_formula(text, Parameters.make_anonymous(dim), y) == pytest.approx(values)


def test_halves_round_away_from_zero():
    x = [0.5, 1.5, 2.5, -0.5, -2.5, 0.49999999999999994, 2.0**52 + 1, np.inf]
    rounded = parse_formula("round(x)", ("x",))(np.array(x)[:, None])
    assert rounded.tolist() == [1, 2, 3, -1, -3, 0, 2**52 + 1, np.inf]


def test_a_rule_may_use_a_given_dimension():
    rule = parse_formula("d*n*round(ln(n))", ("n",), constants={"d": 5})
    assert rule(np.array([[103.0]])) == [5 * 103 * 5]
    with pytest.raises(InputError, match="lacks"):
        parse_formula("sum(n)", ("n",), constants={"d": 5})


def test_y_holds_the_varying_parameters_without_log_scaling():
    parameters = make_parameters(c=7, a={"range": [1, 100], "scale": "log"}, total="sum(j*y)", b=[0, 1])
    assert evaluate_formula("total + c*d", parameters, [[10, 0.5]]) == [11 + 14]
    assert make_formula_function("c*sum(y)", parameters).input_variables == {"c", "y1", "y2"}
    assert make_formula_function("c*sum(j)", parameters).input_variables == {"c"}


def test_parameters_shadow_builtin_names():
    parameters = make_parameters(y=[0, 9], j=[0, 9], d=[0, 9], sum=[0, 9], prod=2, round=3)
    assert evaluate_formula("y + 10*j + 100*d + sum*prod*round", parameters, [[1, 2, 3, 1000]]) == [6321]
    assert make_formula_function("d*y", parameters).formula.canonical_text == "d * y"
    assert make_formula_function("sum(y)", make_parameters(a=[0, 1], d=[0, 1])).input_variables == {
        "y1",
        "y2",
    }
    assert make_formula_function("round(y1)", make_parameters(a=[0, 1], sum=[0, 1])).input_variables == {"y1"}


@pytest.mark.parametrize("text", ["sum(y)", "y1/d"])
def test_another_dimension_makes_another_function(text):
    functions = [make_formula_function(text, Parameters.make_anonymous(dim)) for dim in (2, 3)]
    assert functions[0].formula.canonical_text != functions[1].formula.canonical_text


def test_dimension_symbol_is_not_defined_in_templates():
    assert not parse_argument_template("{a*d}", make_parameters(a=[0, 1])).placeholders


def test_condition_may_contain_a_sum():
    ball = make_domain({"type": "implicit", "box": [[-1, 1]] * 3, "where": "sum(y^2) <= 1"})
    assert ball.contains(np.array([[0.5] * 3, [0.6] * 3])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "specs", "cause"),
    [
        ("y + 1", {}, "'y' outside sum and prod"),
        ("sum(y)/j", {}, "'j' outside sum and prod"),
        ("sum(a, b)", {}, "takes one term"),
        ("sum(a)", {}, "all terms of sum are the same"),
        ("prod(sum(y))", {}, "all terms of prod are the same"),
        ("sum(y^2)", {"y": [0, 1]}, "'y' is a parameter of yours"),
        ("round(a)", {"round": 1}, "hides the function round"),
        ("sum(y == 1)", {}, "is an equation"),
        ("sum(j*(y == 1))", {}, "is an equation"),
        ("sum(y)", {"axis": {"values": ["x", "y"]}}, "axis among them is a word"),
        ("axis == y", {"axis": {"values": ["x", "y"]}}, "put the word y in quotes"),
        ("2 sum(y)", {}, r"Did you mean '2\*sum\(y\)'"),
    ],
)
def test_a_misused_sum_is_explained(text, specs, cause):
    with pytest.raises(InputError, match=cause):
        make_formula_function(text, make_parameters(a=[0, 1], b=[0, 1], **specs))
