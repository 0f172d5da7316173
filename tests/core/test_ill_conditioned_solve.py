"""Ill-conditioned samples, against numpy.linalg.lstsq and a dense QR of the same weighted rows."""

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.core.support import (
    factorize,
    fit_sample,
)
from tests.support import (
    build_plan,
    compute_sweep_rows,
    get_rounding_tolerance,
    make_points_and_basis,
    make_rng,
    write_config,
)
from tests.support.diagnostics import find_diagnostics
from wlsrun import core
from wlsrun.core.arrays import BLOCK_ROWS
from wlsrun.core.sample import make_christoffel_sample, make_sample
from wlsrun.core.samplers import SAMPLERS
from wlsrun.core.solvers import SampleMatrix

INTERVAL = {"type": "box", "dim": 1}
BASELINE = {"domain": INTERVAL, "function": "exp(-y1/2)", "orders": 59, "m_rule": 107, "sampler": "uniform"}


def compute_weighted_rows(sample):
    return sample.space.get_rows(sample.matrix.indices) * np.sqrt(sample.matrix.weights[:, None])


def select_points_below(sample, threshold):
    kept = sample.distinct_points[:, 0] < threshold
    return make_sample(sample.space, sample.matrix.indices[kept], sample.matrix.weights[kept])


def assert_matches_lstsq(sample):
    rows, exact = compute_weighted_rows(sample), make_rng().normal(size=(sample.space.n, 3))
    values, cond = sample.space.get_rows(sample.matrix.indices) @ exact, np.linalg.cond(rows)
    expected = np.linalg.lstsq(rows, values * np.sqrt(sample.matrix.weights[:, None]), rcond=0)[0]
    assert get_rounding_tolerance(cond) < 0.1, "too ill-conditioned to compare"
    np.testing.assert_allclose(
        sample.space.r @ fit_sample(sample, values).function_coefficients,
        expected,
        rtol=0,
        atol=get_rounding_tolerance(cond),
    )
    assert fit_sample(sample, values[:, 0]).function_coefficients.shape == (sample.space.n,)
    assert sample.cond == pytest.approx(
        cond**2, rel=get_rounding_tolerance(cond if cond**2 > 1e9 else cond**2)
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_solution_matches_lstsq_for_every_sampler(sampler):
    """Dropping the points of a subinterval makes any sample ill-conditioned."""
    full_sample = core.draw_sample(
        factorize(*make_points_and_basis(INTERVAL, "TD", 14, theta=200)), 300, make_rng(), sampler
    )
    samples = [select_points_below(full_sample, threshold) for threshold in (1, 0.8, 0.7, 0.6, 0.5, 0.3, 0)]
    assert any(1e4 < sample.cond < 1e9 for sample in samples)
    assert 1e18 < samples[-1].cond < np.inf
    for sample in samples:
        assert_matches_lstsq(sample)


def test_uncached_rows_are_factorized_in_blocks():
    points, basis, n = make_points_and_basis(INTERVAL, "TD", 14, theta=600)
    left = np.flatnonzero(points[:, 0] < 0)
    weights = make_rng().uniform(1, 2, len(left))
    matrix = SampleMatrix(factorize(points, basis, n), left, weights)
    sample = core.Sample(matrix, left, np.arange(len(left)), weights)
    assert len(left) > 2 * BLOCK_ROWS
    assert sample.cond > 1e18
    assert_matches_lstsq(sample)


def test_uniform_baseline_has_lstsq_accuracy():
    """The normal equations give a median of 0.1 here, and lstsq about 1e-8."""
    rows = compute_sweep_rows(build_plan(**BASELINE, repetitions=15))
    assert rows.error.median() < 1e-5
    assert 1e16 < rows.cond.median() < np.inf


def test_leave_one_out_residuals_match_refits():
    space = factorize(*make_points_and_basis(INTERVAL, "TD", 12, theta=200))
    sample = select_points_below(core.draw_sample(space, 200, make_rng(), "christoffel"), 0)
    values, rows = make_rng(1).normal(size=len(sample.matrix.indices)), compute_weighted_rows(sample)
    b, roots = values * np.sqrt(sample.matrix.weights), np.sqrt(sample.matrix.weights)
    refits = [np.linalg.lstsq(np.delete(rows, i, 0), np.delete(b, i), rcond=0)[0] for i in range(len(b))]
    expected = (b - np.einsum("ij,ij->i", rows, refits)) / roots
    assert sample.cond > 1e16
    actual = fit_sample(sample, values).compute_leave_one_out(values)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=get_rounding_tolerance(np.sqrt(sample.cond)))


def test_leave_one_out_residuals_of_interpolant_are_infinite():
    points, basis, n = make_points_and_basis(INTERVAL, "TD", 12, theta=200)
    sample = make_christoffel_sample(factorize(points, basis, n), np.flatnonzero(points[:, 0] < 0)[:n])
    values = np.exp(sample.distinct_points[:, 0])
    assert 1e18 < sample.cond < np.inf
    assert np.isinf(fit_sample(sample, values).compute_leave_one_out(values)).all()


@pytest.mark.parametrize(("family", "low"), [("legendre", 0), ("monomial", 30)])
def test_dependent_rows_do_not_determine_fit_despite_rounding(family, low):
    """On a line, the ten cubics are only four."""
    box = {"type": "box", "box": [[low, low + 1]] * 2}
    points, basis, n = make_points_and_basis(box, "TD", 3, theta=50, family=family)
    points[:40, 1] = points[:40, 0]
    assert not make_christoffel_sample(factorize(points, basis, n), np.arange(40)).determines_fit


def test_design_with_missing_subdomain_is_fitted_with_warning(run):
    config = write_config(domain=INTERVAL, function="exp(y1)", theta=200, m_rule=200)
    run("design", config, "--order", 12, "--out", "d")
    runs = pd.read_csv("d/points.csv")
    runs.assign(value=np.exp(runs.y1).where(runs.y1 < 0)).to_csv("values.csv", index=False)
    assert find_diagnostics(run("fit", "d", "values.csv", "--drop-missing").err, "fit_amplifies_errors")
    assert wlsrun.load("d")([-0.5]) == pytest.approx(np.exp(-0.5))
