"""Point sets on which no basis is sound, and other inputs that must not give a silent error."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.support import make_rng
from wlsrun import InputError, core


@pytest.mark.parametrize("basis", ["auto", "arnoldi"])
def test_degree_beyond_the_levels_of_a_grid_is_refused(basis):
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, 20)] * 2), axis=-1).reshape(-1, 2)
    assert core.build_space(core.make_index_set("TD", 2, 19), points, basis=basis).n == 210
    with pytest.raises(InputError, match="dependent at these points"):
        core.build_space(core.make_index_set("TD", 2, 20), points, basis=basis)


def test_far_outlier_is_refused():
    points = np.vstack([make_rng().random((3000, 2)), [[1e4, 1e4]]])
    with pytest.raises(InputError, match="condition number"):
        core.build_space(core.make_index_set("TD", 2, 6), points)


def test_order_of_indices_does_not_depend_on_the_points():
    square = make_rng().random((500, 2))
    strip = np.column_stack([square[:, 0], square[:, 0] + 1e-4 * square[:, 1]])
    lexicographic = sorted(core.make_index_set("TD", 2, 3).tolist())
    on_square, on_strip = (core.build_space(lexicographic, points).indices for points in (square, strip))
    assert on_square.tolist() == on_strip.tolist()


def test_named_columns_are_refused():
    with pytest.raises(InputError, match="by position"):
        core.build_space([[0, 0]], pd.DataFrame({"a": [0, 1], "b": [1, 2]}))


def test_fit_survives_pickling():
    points = make_rng().random((500, 2))
    space = core.build_space(core.make_index_set("TD", 2, 3), points)
    sample = core.draw_sample(space, 60, 0)
    fit = core.solve_least_squares(space, sample, np.exp(sample.points[:, 0]))
    assert np.array_equal(pickle.loads(pickle.dumps(fit))(points), fit(points))


def test_gradient_is_finite_along_a_constant_coordinate():
    points = np.column_stack([np.linspace(0, 1, 50), np.full(50, 3.0)])
    space = core.build_space([[0, 0], [1, 0]], points)
    sample = core.draw_sample(space, 20, 0)
    fit = core.solve_least_squares(space, sample, 2 * sample.points[:, 0])
    assert fit.gradient(points[:1]) == pytest.approx(np.array([[2, 0]]))
