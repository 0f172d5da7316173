"""The streaming and the dense QR, against each other and against plain NumPy."""

import threading
import tracemalloc

import numpy as np
import pytest
from numpy.polynomial import legendre

from tests.core.support import (
    factorize,
    fit_sample,
    make_array_proposal,
)
from tests.support import get_rounding_tolerance, make_domain, make_points_and_basis, make_rng
from wlsrun import core
from wlsrun.core import threads
from wlsrun.core.basis_diagnosis import diagnose_space, iter_householder_spaces
from wlsrun.core.factorization.dense import compute_adapt_scales
from wlsrun.core.factorization.running_qr import Stage
from wlsrun.core.factorization.streaming import iter_streamed_spaces
from wlsrun.core.quadrature import Quadrature
from wlsrun.core.sample import make_christoffel_sample
from wlsrun.core.soundness import ILL_CONDITIONED, get_status
from wlsrun.core.space import Shape

CASES = [("swiss_cheese", "TD", 9), ("mandelbrot", "HC", 29), ("annulus", "HC", 19)]


def compute_leverages(matrix):
    return (np.linalg.qr(matrix)[0] ** 2).sum(axis=1)


@pytest.mark.parametrize("case", CASES)
def test_algorithms_give_same_estimator_from_same_draws(case):
    points, basis, n = make_points_and_basis(*case, theta=60)
    w, fresh = basis(points, n), make_domain(case[0]).sample(500, make_rng(1))
    leverages = compute_leverages(w)
    rows = make_rng().choice(len(points), 12 * n, p=leverages / leverages.sum())
    values, root = np.abs(points[:, 0] - points[:, 1]), leverages[rows] ** -0.5
    expected = basis(fresh, n) @ np.linalg.lstsq(w[rows] * root[:, None], values[rows] * root)[0]
    for algorithm in ("streaming", "algorithm1", "algorithm2"):
        space = core.build_space(basis.indices, points, basis="legendre", algorithm=algorithm)
        sample = make_christoffel_sample(space, rows)
        np.testing.assert_allclose(
            fit_sample(sample, values[sample.matrix.indices])(fresh),
            expected,
            rtol=0,
            atol=get_rounding_tolerance(space.cond),
        )


@pytest.mark.parametrize("uses_cholesky", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_single_pass_gives_exact_leverages_and_bounds_per_shape(case, uses_cholesky):
    points, basis, n = make_points_and_basis(*case, theta=60)
    shapes = [Shape(int(len(points) * s), int(n * s)) for s in (0.1, 0.5, 0.8, 0.9, 1)] + [Shape(3 * n, n)]
    spaces = list(
        iter_streamed_spaces(make_array_proposal(points), basis, set(shapes), uses_cholesky=uses_cholesky)
    )
    assert [(space.m_tilde, space.n) for space in spaces] == sorted(shapes)
    for space in spaces:
        exact = compute_leverages(basis(space.quadrature.points, space.n))
        np.testing.assert_allclose(
            space.get_exact_leverages(), exact, rtol=get_rounding_tolerance(space.n * space.cond)
        )
        assert (space.leverages.bounds >= exact).all()
        assert get_status(space, 1e-12) == "ok"


def test_late_outlier_causes_no_loss_of_accuracy():
    points, basis, n = make_points_and_basis("mandelbrot", "HC", 19, theta=60)
    points = points[points[:, 0] > -0.5]
    points[-5] = [-0.95, 0.0]
    exact = compute_leverages(basis(points, n))
    assert exact[-5] > 0.999
    tolerance = get_rounding_tolerance(np.linalg.cond(basis(points, n)))
    assert tolerance < 0.01  # so that the comparison means something
    np.testing.assert_allclose(factorize(points, basis, n).get_exact_leverages(), exact, rtol=tolerance)


def test_evaluated_rows_equal_householder_q():
    points, basis, _ = make_points_and_basis("swiss_cheese", "TD", 6, theta=20, family="monomial")
    for algorithm in ("algorithm1", "algorithm2"):
        space = core.build_space(basis.indices, points, basis="monomial", algorithm=algorithm)
        np.testing.assert_allclose(
            space.evaluate_rows(points), space.cached_q.rows, rtol=0, atol=get_rounding_tolerance(space.cond)
        )


def test_adapt_scales_match_loop_of_n_factorizations():
    points, basis, n = make_points_and_basis("annulus", "TD", 5, theta=10, family="monomial")
    w, scales = basis(points, n), []
    for j in range(n):
        scales.append(1 / np.linalg.norm(w[:, j]))
        scales[j] /= abs(np.linalg.qr(w[:, : j + 1] * scales, mode="r")[j, j])
    np.testing.assert_allclose(
        compute_adapt_scales(w), scales, rtol=get_rounding_tolerance(np.linalg.cond(w))
    )


def test_christoffel_function_converges_to_legendre_on_square():
    indices, grid = core.make_index_set("TD", 2, 4), make_rng(1).uniform(-1, 1, (300, 2))
    first, second = (legendre.legvander(x, 4) ** 2 * (2 * np.arange(5) + 1) for x in grid.T)
    exact = (first[:, indices[:, 0]] * second[:, indices[:, 1]]).sum(axis=1)
    deviations = []
    for count in (4000, 400_000):
        space = core.build_space(indices, make_rng().uniform(-1, 1, (count, 2)), basis="monomial")
        deviations.append(np.abs(space.christoffel(grid) / exact - 1).max())
    assert deviations[1] < min(0.02, deviations[0] / 4)


@pytest.mark.parametrize("algorithm", ["streaming", "algorithm1"])
def test_rank_test_fails_only_on_true_deficiency(algorithm):
    points, basis, n = make_points_and_basis("annulus", "TD", 4, theta=20)
    circle = points / np.linalg.norm(points, axis=1)[:, None]
    for deficient in (circle, np.tile(points[: n - 1], (30, 1)), points * [1, 0]):
        assert get_status(factorize(deficient, basis, n, algorithm), 1e-12) == "rank_deficient"
    space = factorize(*make_points_and_basis("annulus", "HC", 57, theta=4, family="monomial"), algorithm)
    assert space.cond > ILL_CONDITIONED
    assert get_status(space, 1e-12) == "ok"


def test_orthogonality_test_detects_wrong_streamed_r(monkeypatch):
    original_get_r = Stage.get_r
    monkeypatch.setattr(Stage, "get_r", lambda stage, n: original_get_r(stage, n) * (1 + 1e-9))
    assert (
        get_status(factorize(*make_points_and_basis("annulus", "TD", 4, theta=20)), 1e-12)
        == "not_orthonormal"
    )


def test_blocked_householder_matches_dense_r():
    points, basis, n = make_points_and_basis("swiss_cheese", "TD", 6, theta=150)
    [space] = iter_householder_spaces(Quadrature(points), basis, [Shape(len(points), n)])
    r = np.linalg.qr(basis(points, n), mode="r")
    np.testing.assert_allclose(
        abs(space.r), abs(r), rtol=0, atol=get_rounding_tolerance(space.cond) * abs(r).max()
    )
    assert 0 < space.orthogonality < get_rounding_tolerance(n)


def test_result_does_not_depend_on_thread_count():
    points, basis, n = make_points_and_basis("mandelbrot", "HC", 19, theta=200)
    serial, parallel = (factorize(points, basis, n, threads=count) for count in (1, 3))
    assert np.array_equal(serial.r, parallel.r)
    assert np.array_equal(serial.leverages.bounds, parallel.leverages.bounds)


def test_memory_does_not_grow_with_the_matrix():
    points, basis, n = make_points_and_basis("annulus", "HC", 19, theta=2000)
    tracemalloc.start()
    core.draw_sample(factorize(points, basis, n), 1000, make_rng())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * (8 * len(points) * n)


def test_cond_matches_w_with_unit_columns():
    points, basis, n = make_points_and_basis("swiss_cheese", "TD", 6, theta=20, family="monomial")
    w = basis(points, n)
    expected = np.linalg.cond(w / np.linalg.norm(w, axis=0))
    assert factorize(points, basis, n).cond == pytest.approx(expected, rel=get_rounding_tolerance(expected))


def test_diagnosis_on_fresh_points_matches_definition():
    points, basis, n = make_points_and_basis("annulus", "TD", 3, theta=500)
    fresh = make_domain("annulus").sample(9000, make_rng(1))
    inverse = np.linalg.inv(np.linalg.qr(basis(points, n), mode="r")) * np.sqrt(len(points))
    training_rows, fresh_rows = (basis(y, n) @ inverse for y in (points, fresh))
    diagnosis = diagnose_space(factorize(points, basis, n), Quadrature(fresh))
    assert diagnosis.fresh_deviation == pytest.approx(
        np.linalg.norm(fresh_rows.T @ fresh_rows / len(fresh_rows) - np.eye(n), 2)
    )
    assert (diagnosis.k_n, diagnosis.k_n_fresh) == pytest.approx(
        [(rows**2).sum(axis=1).max() for rows in (training_rows, fresh_rows)]
    )


def test_blas_is_limited_per_thread(monkeypatch):
    """MKL and OpenMP builds keep a limit for each thread."""
    limited = set()
    monkeypatch.setattr(threads, "limit_blas_threads", lambda: limited.add(threading.get_ident()))
    assert all(threads.map_in_threads(lambda _: threading.get_ident() in limited, range(20), threads=7))
