from pathlib import Path

import numpy as np
import pytest

from tests.core.support import (
    build_plan_space,
    fit_sample,
)
from tests.support import (
    FACTORING_ALGORITHMS,
    SMALL_CONFIG,
    STANDARD_NORMAL,
    build_plan,
    get_rounding_tolerance,
    make_rng,
)
from wlsrun import core
from wlsrun.config.code.file_resolver import InputFileResolver
from wlsrun.config.load import resolve_config
from wlsrun.core.arguments import PluginError
from wlsrun.core.samplers import SAMPLERS
from wlsrun.core.samplers.plugin import make_plugin_sampler
from wlsrun.surrogate.designs.design import extend_design, make_design

INTERVAL = {"domain": {"type": "box", "dim": 1}}
PROBLEMS = {
    "region": {"domain": SMALL_CONFIG["domain"]},
    "cloud": {"domain": {"type": "points", "points": make_rng().normal(size=(3000, 2)).tolist()}},
    "unbounded": {"domain": None, "parameters": {"a": STANDARD_NORMAL, "b": [0, 1]}},
    "weighted": {"domain": "box", "density": "1 - y1^2"},
    "log and integer": {
        "domain": None,
        "parameters": {"a": {"range": [1e-6, 1], "scale": "log"}, "b": {"range": [1, 9], "integer": True}},
    },
}


def make_plan(**settings):
    return build_plan(**{"function": "y1", "orders": [2], "cv_points": 0} | settings)


def make_space(**settings):
    return build_plan_space(make_plan(**settings))


def draw_with_plugin(call, m, **settings):
    return core.draw_sample(make_space(**settings), m, make_rng(), make_plugin_sampler(call, "mine.py:draw"))


@pytest.mark.parametrize(
    "settings",
    [*PROBLEMS.values(), *({"algorithm": name, "theta": 2000} for name in FACTORING_ALGORITHMS)],
    ids=[*PROBLEMS, *FACTORING_ALGORITHMS],
)
def test_basis_is_orthonormal_and_full_quadrature_gives_identity_gram(settings):
    space = make_space(**settings)
    identity = pytest.approx(np.eye(space.n), abs=get_rounding_tolerance(space.cond))
    values = space.basis(space.points)
    assert space.masses.sum() == pytest.approx(1)
    assert values.T * space.masses @ values == identity
    sample = core.draw_sample(space, len(space.points), make_rng(), lambda s, m, _: (s.points, m * s.masses))
    assert sample.matrix.gram == identity
    assert (sample.space.m_tilde, sample.space.cond) == (space.m_tilde, space.cond)
    assert np.array_equal(sample.space.points, space.points)


def test_gauss_points_give_gram_matrix_of_exact_measure():
    nodes, weights = np.polynomial.legendre.leggauss(4)
    sample = draw_with_plugin(lambda *_: (nodes.tolist(), (2 * weights).tolist()), 4, **INTERVAL, theta=5000)
    assert sample.gram_deviation < 0.1  # the m̃ = 16,000 points have a sampling error of about 0.02
    fitted = fit_sample(sample, sample.distinct_points[:, 0] ** 3)([0.3])
    assert fitted == pytest.approx([0.6 * 0.3])  # the projection of y³ is 3y/5


def test_writing_to_points_and_masses_leaves_quadrature_unchanged():
    space = make_space(algorithm="thinned")
    before = space.quadrature.points.copy(), space.quadrature.weights.copy()
    values = space.basis(before[0])
    space.points[:] = space.masses[:] = 0
    assert np.array_equal(space.quadrature.points, before[0])
    assert np.array_equal(space.quadrature.weights, before[1])
    assert np.array_equal(space.basis(before[0]), values)


def test_repeats_are_merged_and_zero_weight_points_are_not_evaluated():
    sample = draw_with_plugin(lambda *_: ([-1, 0, 0.5, 0, 1], [1, 1, 0, 2, 1]), 5, **INTERVAL)
    assert (sample.m, sample.distinct_points.ravel().tolist()) == (5, [-1, 0, 1])
    assert sample.matrix.weights * 5 / sample.space.m_tilde == pytest.approx([1, 3, 1])


@pytest.mark.parametrize(
    ("settings", "point"),
    [
        (INTERVAL, [1 + 2e-16]),
        ({"domain": "box", "where": "y1^2 + y2^2 <= 1"}, [0.6 + 1e-15, 0.8]),
        ({"domain": "box", "where": "abs(y2) <= y1/9"}, [-1e-16, 1e-16]),
        (PROBLEMS["log and integer"], [1e-6 * (1 - 1e-15), 3 - 1e-15]),
    ],
)
def test_point_outside_by_rounding_is_snapped_inside(settings, point):
    domain = make_plan(**settings).domain
    moved = draw_with_plugin(lambda *_: ([point], [1]), 1, **settings).points
    assert not domain.contains(np.array([point]))
    assert domain.contains(moved)
    assert moved[0] == pytest.approx(point, rel=0, abs=1e-12)


def test_far_tail_of_normal_distribution_is_in_domain():
    space = make_space(**PROBLEMS["unbounded"], where="a + b > 0")
    assert space.contains([[12, 0.5], [-12, 0.5], [12, 2], [np.inf, 0.5]]).tolist() == [1, 0, 0, 0]


VALID_POINTS = [[0, 0], [0.5, 0], [0, 0.5]]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, "returned None"),
        (np.zeros((2, 2)), "returned ndarray"),
        ((VALID_POINTS[:2], [1, 1, 1]), r"weights of shape \(3,\) for 2 points"),
        ((np.zeros((0, 2)), []), r"points of shape \(0, 2\)"),
        ((np.transpose(VALID_POINTS), [1, 1, 1]), r"points of shape \(2, 3\)"),
        (([[0, 0], [0], [0, 0]], [1, 1, 1]), "points that are not an array"),
        ((VALID_POINTS, [1j, 1, 1]), "weights that are not an array"),
        ((VALID_POINTS, None), "weights that are not an array"),
        ((VALID_POINTS, 1), r"weights of shape \(\)"),
        ((VALID_POINTS, [1, -2, -1]), "weight -2 at index 1, and 1 more"),
        ((VALID_POINTS, [1, 1, np.nan]), "weight nan at index 2"),
        ((VALID_POINTS, [0, 0, 0]), "all zero"),
        ((VALID_POINTS, [1e308] * 3), "trace (inf|nan)"),
        (
            ([*VALID_POINTS[:2], [1 + 1e-9, 0]], [1, 1, 1]),
            r"point \(1.000000001, 0.0\) at index 2, which is outside",
        ),
        (([[np.nan, 0], *VALID_POINTS[1:]], [1, 1, 1]), r"point \(nan, 0.0\) at index 0"),
    ],
)
def test_invalid_result_raises_plugin_error(result, cause):
    with pytest.raises(PluginError, match=f"the sampler mine.py:draw .*{cause}"):
        draw_with_plugin(lambda *_: result, 3, domain="box")


def test_exception_is_wrapped_in_plugin_error():
    with pytest.raises(PluginError, match=r"mine.py:draw raised InputError .* shape \(N, 2\), and got shape"):
        draw_with_plugin(lambda space, *_: space.basis([0, 0, 0]), 3, domain="box")


@pytest.mark.parametrize("algorithm", ["streaming", "thinned"])
def test_design_from_plugin_sampler_extends_twice(monkeypatch, algorithm):
    def draw_chebyshev(space, m, _):
        nodes = np.cos(np.pi * (np.arange(m - 2) + 0.5) / (m - 2))
        return [0.123, nodes[0], *nodes], [0] + [1] * (m - 1)

    def make_setup(order):
        settings = INTERVAL | {"orders": [order], "sampler": "mine", "algorithm": algorithm}
        return resolve_config(SMALL_CONFIG | settings | {"function": "y1"}, InputFileResolver(Path.cwd()))

    monkeypatch.setitem(SAMPLERS, "mine", make_plugin_sampler(draw_chebyshev, "mine"))
    old = make_design(make_setup(3))
    for order in (5, 9):
        new = extend_design(make_setup(order), old)
        assert np.array_equal(new.points[: len(old.points)], old.points)
        assert 0.123 not in new.points
        assert new.build_sample().cond < 10
        old = new
