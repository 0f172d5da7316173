"""More runs or more outputs do not degrade a fit, and a fit does not oscillate at the edges of its box."""

import numpy as np
import pytest

from tests.support import make_rng
from wlsrun.core.bases import ProductBasis
from wlsrun.core.index_sets import list_parents
from wlsrun.methods.fit_types import Observations
from wlsrun.methods.growth import select_next_indices
from wlsrun.methods.least_squares import fit_least_squares
from wlsrun.methods.regularised import primal
from wlsrun.methods.regularised.fit import fit_regularised


def make_frame(dim):
    return ProductBasis("legendre", np.zeros((1, dim), dtype=int), np.tile([-1.0, 1.0], (dim, 1)))


def fit_with(method, x, values):
    return method(
        Observations(make_frame(x.shape[1]), x[:300], x, values.reshape(len(x), -1), np.ones(len(x)))
    )


def compute_relative_errors(fit, x, truth):
    """Return the errors of the fit's polynomial, after checking that every prefix is downward closed."""
    model, truth = fit.build_model(), truth.reshape(len(x), -1)
    position_by_index = {tuple(index): i for i, index in enumerate(model.basis.indices.tolist())}
    assert all(
        position_by_index[parent] < i
        for index, i in position_by_index.items()
        for parent in list_parents(index)
    )
    return np.sqrt(np.mean((model(x).reshape(truth.shape) - truth) ** 2, axis=0)) / truth.std(axis=0)


@pytest.mark.parametrize(("rounding", "tolerance"), [(0, 1e-10), (2e-4, 2e-3)])
@pytest.mark.parametrize("kind", ["switch", "mixture"])
def test_least_squares_skips_linearly_dependent_terms(kind, rounding, tolerance):
    if kind == "switch":
        x = np.column_stack([make_rng().uniform(-1, 1, (900, 2)), make_rng(1).choice([-1.0, 1.0], 900)])
    else:
        x = 2 * make_rng().dirichlet([1, 1, 1], 900) - 1
    u = np.sin(2 * x[:, 0]) * np.exp(x[:, 1] / 2) + x[:, 2] * x[:, 0]
    fit = fit_with(fit_least_squares, x[:700] + rounding * make_rng(2).uniform(-1, 1, (700, 3)), u[:700])
    assert compute_relative_errors(fit, x[700:], u[700:]) < tolerance
    assert fit.build_model().basis.indices[:, 2].max() == (kind == "switch")


@pytest.mark.slow
@pytest.mark.parametrize("method", [fit_least_squares, fit_regularised])
def test_a_smooth_output_is_as_accurate_among_many_rough_ones(method):
    x = make_rng().uniform(-1, 1, (340, 3))
    rough = [np.abs(x[:, k % 3] - 0.05 * k) + np.sin(k * x[:, 1] * x[:, 2] / 4) for k in range(15)]
    values = np.column_stack([*rough[:9], np.exp(x[:, 0]), *rough[9:]])
    alone = compute_relative_errors(fit_with(method, x[:40], values[:40, 9]), x[40:], values[40:, 9])
    together = compute_relative_errors(fit_with(method, x[:40], values[:40]), x[40:], values[40:])
    assert together[9] < 2 * alone < 1e-4


@pytest.mark.slow
def test_primal_fit_averages_noise_and_is_tested_on_unused_runs(monkeypatch):
    monkeypatch.setattr(primal, "_MAX_OPERATIONS", 4000 * 96**2)
    x = make_rng().uniform(-1, 1, (6000, 1))
    u = np.sin(3 * x[:, 0])
    fit = fit_with(fit_regularised, x, u + 0.1 * make_rng(1).normal(size=6000))
    assert compute_relative_errors(fit, x, u) < 0.02  # about 0.14 √(8/4000) = 0.006
    for noise in fit.noise, fit.errors, fit.loo_residuals.std(axis=0):
        assert noise * fit.standardizer.scale == pytest.approx(0.1, rel=0.1)


def test_a_fit_to_a_kink_is_not_steep_at_edges_far_from_the_runs():
    """The true slope there is 5.5, and a prior in the box's own Legendre polynomials gives hundreds."""
    y = make_rng(1).normal(size=(50, 2))
    model = fit_with(fit_regularised, y / 5.5, np.tanh(2 * y[:, 0]) + np.abs(y[:, 1])).build_model()
    edges = np.array([[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1]], dtype=float)
    assert np.abs(model(edges) - model(edges * (1 - 1e-5))).max() / 1e-5 < 30


def test_forward_selection_finds_sparse_terms_among_more_candidates_than_it_keeps():
    x = make_rng().uniform(-1, 1, (300, 45))
    linear = make_frame(45).with_indices(np.eye(46, 45, -1, dtype=int))
    values = 2 * x[:, [43]] * x[:, [44]] + x[:, [7]] * x[:, [30]]
    selected = select_next_indices(linear, x, np.ones(300), values, 2)
    # The last is the lowest admissible index.
    assert [np.flatnonzero(index).tolist() for index in selected] == [[43, 44], [7, 30], [44]]
