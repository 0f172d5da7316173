"""The errors and warnings that the public functions of `wlsrun.core` give for invalid input."""

import numpy as np
import pytest

from tests.core.support import sample_sphere
from tests.support import make_rng
from wlsrun import InputError, WlsrunError, core
from wlsrun.core.arguments import PluginError
from wlsrun.core.factorization.running_qr import Stage

POINTS, ONES = make_rng().random((40, 2)), np.ones(40)
INDICES = core.make_index_set("TD", 2, 2)
INVALID_WEIGHTS = [
    ({"weights": ONES[1:]}, r"weights must be real numbers of shape \(40,\).* got shape \(39,\)"),
    ({"weights": "equal"}, "weights must be real numbers.* got str"),
    ({"weights": np.r_[1, np.inf, ONES[2:]]}, "weights has inf in row 1"),
    ({"weights": np.r_[-1, ONES[1:]]}, "must not be negative"),
    ({"weights": 0 * ONES}, "at least one must be positive"),
]
INVALID_POINTS = [
    *(({"points": p}, "points must be real numbers") for p in (None, [], [[0, 1], [2]], POINTS[None], [1j])),
    ({"points": np.vstack([POINTS[1:], [0, np.nan]])}, "points has nan in row 39"),
]
INVALID_VALUES = [
    ({"values": ONES[:3]}, r"values must be real numbers of shape \(40,\) or \(40, p\)"),
    ({"values": np.ones((40, 1, 1))}, r"got shape \(40, 1, 1\)"),
    ({"values": np.ones((40, 0))}, r"got shape \(40, 0\)"),
    ({"values": 1j * ONES}, "values must be real numbers"),
    ({"values": np.ma.masked_equal(np.arange(40), 2)}, "values has nan in row 2"),
]


@pytest.fixture(scope="module")
def space():
    return core.build_space(INDICES, POINTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "total"}, "kind is 'total'"),
        ({"kind": None}, "kind is None"),
        ({"dim": 0}, "dim is 0"),
        ({"order": -1}, "order is -1"),
        ({"order": 1.5}, "order is 1.5"),
        ({"order": 200}, "limit of 10,000"),
        *(({"weights": weights}, "2 positive numbers") for weights in ([1], [1, 0], [1, np.inf], "ab")),
        ({"q": 0}, "q is 0"),
        ({"kind": "HC", "q": 0.5}, "applies only to 'TD'"),
    ],
)
def test_make_index_set_rejects_invalid_input(arguments, message):
    with pytest.raises(InputError, match=message):
        core.make_index_set(**{"kind": "TD", "dim": 2, "order": 2} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *INVALID_POINTS,
        *INVALID_WEIGHTS,
        ({"points": POINTS[:5]}, "6 functions, and there are only 5 points"),
        ({"weights": np.arange(40) < 4}, "only 4 points of positive weight"),
        ({"points": np.tile(POINTS[:5], (8, 1))}, "6 functions are dependent"),
        ({"indices": core.make_index_set("TD", 3, 2), "points": sample_sphere(40)}, "pass basis_tolerance"),
        ({"indices": [[0, 0, 0]]}, r"indices must have the shape \(n, 2\)"),
        ({"indices": "TD"}, "got str"),
        ({"indices": [[0, 0], [0.5, 0]]}, "whole numbers"),
        ({"indices": [[0, 0], [-1, 0]]}, "whole numbers"),
        ({"indices": [[0, 0], [0, 0]]}, "same row more than once"),
        ({"indices": [[0, 0], [2, 0]]}, "not downward closed"),
        ({"indices": np.arange(10_001), "points": ONES}, "more indices than the limit"),
        ({"indices": INDICES[:2], "basis": "arnoldi"}, "needs all indices up to a total degree"),
        ({"indices": lambda y: y[:, 0]}, "basis returned an array of shape"),
        ({"indices": lambda y: y * np.nan}, "Return finite numbers"),
        ({"indices": lambda y: y * 1j}, "basis is complex"),
        ({"indices": lambda y: y[:, 2]}, "basis raised IndexError"),
        ({"indices": lambda y: np.eye(len(y))}, "40 functions, where 5 are expected"),
        ({"indices": lambda y: np.ones((len(y), 10_001))}, "10,001 functions, and the limit"),
        ({"basis": "legender"}, "basis is 'legender'.*legendre"),
        ({"algorithm": "exact"}, "algorithm is 'exact'"),
        *(({"basis_tolerance": value}, "basis_tolerance is") for value in (0, 1, np.nan, "1e-13")),
    ],
)
def test_build_space_rejects_invalid_input(arguments, message):
    with pytest.raises(InputError, match=message):
        core.build_space(**{"indices": INDICES, "points": POINTS} | arguments)


def test_build_space_rejects_basis_that_is_not_orthonormal(monkeypatch):
    original_get_r = Stage.get_r
    monkeypatch.setattr(Stage, "get_r", lambda stage, n: original_get_r(stage, n) * (1 + 1e-9))
    with pytest.raises(WlsrunError, match="from orthonormal"):
        core.build_space(INDICES, POINTS)


def test_build_space_rejects_ill_conditioned_basis():
    with pytest.raises(InputError, match="condition number"):
        core.build_space(np.arange(45), np.linspace(-1, 1, 500), basis="monomial")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": POINTS}, "space is a ndarray"),
        ({"m": 0}, "m is 0"),
        ({"m": 2.5}, "m is 2.5"),
        ({"m": 10**9}, "the limit is"),
        ({"rng": -1}, "rng.* is -1"),
        ({"rng": "volume"}, "rng.* is 'volume'"),
        ({"sampler": "volum"}, "sampler is 'volum'.*volume"),
        ({"sampler": ["volume"]}, r"sampler is \['volume'\]"),
    ],
)
def test_draw_sample_rejects_invalid_input(space, arguments, message):
    with pytest.raises(InputError, match=message):
        core.draw_sample(**{"space": space, "m": 10, "rng": 0} | arguments)


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda *_: None, "returned None"),
        (lambda *_: ([[0, np.nan]], [1]), r"returned the point \(0.0, nan\)"),
        (lambda *_: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_draw_sample_reports_faulty_callable(space, sampler, message):
    with pytest.raises(PluginError, match=f"the sampler <lambda> {message}"):
        core.draw_sample(space, 10, 0, sampler)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *INVALID_VALUES,
        ({"space": POINTS}, "in that order"),
        ({"sample": POINTS}, "in that order"),
        *(({"bound": bound}, "bound is") for bound in (0, np.nan, "1")),
    ],
)
def test_solve_least_squares_rejects_invalid_input(space, arguments, message):
    defaults = {"space": space, "sample": core.draw_sample(space, 40, 0), "values": ONES}
    with pytest.raises(InputError, match=message):
        core.solve_least_squares(**defaults | arguments)


def test_solve_least_squares_rejects_singular_sample(space):
    with pytest.raises(InputError, match="5 distinct points do not determine 6"):
        core.solve_least_squares(space, core.draw_sample(space, 5, 0, "volume"), ONES[:5])


def test_solve_least_squares_rejects_sample_of_another_dimension(space):
    with pytest.raises(InputError, match=r"the space takes real numbers of shape \(N, 1\)"):
        core.solve_least_squares(core.build_space([0, 1], POINTS[:, 0]), core.draw_sample(space, 40, 0), ONES)


@pytest.mark.parametrize("points", [[0.5, 0.5], np.ones((2, 3)), "text"])
def test_evaluation_rejects_points_of_wrong_shape(space, points):
    fit = core.solve_least_squares(space, core.draw_sample(space, 40, 0), ONES)
    for method in (fit, fit.gradient, space.basis, space.christoffel, space.contains):
        with pytest.raises(InputError, match=r"takes real numbers of shape \(N, 2\)"):
            method(points)


def test_gradient_rejects_callable_basis():
    space = core.build_space(np.exp, POINTS)
    fit = core.solve_least_squares(space, core.draw_sample(space, 40, 0), ONES)
    with pytest.raises(InputError, match="needs a polynomial space"):
        fit.gradient(POINTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *INVALID_POINTS,
        *INVALID_VALUES,
        *INVALID_WEIGHTS,
        ({"fit": lambda y: y}, r"fit returns the shape \(40, 2\)"),
        ({"fit": lambda y: None}, "fit returns no real numbers"),
    ],
)
def test_compute_errors_rejects_invalid_input(arguments, message):
    with pytest.raises(InputError, match=message):
        core.compute_errors(**{"fit": lambda y: y[:, 0], "points": POINTS, "values": ONES} | arguments)
