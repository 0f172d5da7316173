from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from numpy.polynomial import legendre

from tests.core.support import (
    GREEDY_SAMPLERS,
    compute_q,
    factorize,
)
from tests.support import (
    FACTORING_ALGORITHMS,
    build_plan,
    compute_sweep_rows,
    make_points_and_basis,
    make_rng,
)
from wlsrun import core
from wlsrun.core.samplers import boosted, fekete, greedy
from wlsrun.core.samplers.leverage import make_leverage_sampler
from wlsrun.core.space import Leverages


def compute_unit_rows(space):
    q = compute_q(space)
    lengths = np.linalg.norm(q, axis=1)
    return q / lengths[:, None], lengths


def test_fekete_matches_scipy_pivots_then_greedy_determinants():
    space = factorize(*make_points_and_basis("swiss_cheese", "TD", 5, theta=50))
    (rows, lengths), n = compute_unit_rows(space), space.n
    scaled_rows = rows.copy()
    scaled_rows[lengths.argmax()] *= 2  # which settles the tie for the first pivot
    expected = list(scipy.linalg.qr(scaled_rows.T, mode="r", pivoting=True)[1][:n])
    while len(expected) < 2 * n:
        gains = np.einsum("ij,ji->i", rows, np.linalg.solve(rows[expected].T @ rows[expected], rows.T))
        gains[expected] = 0
        expected.append(gains.argmax())
    assert (2 * lengths**2).max() < 1  # so no point may repeat
    assert core.draw_sample(space, 2 * n, make_rng(), "fekete").draw_indices.tolist() == expected


def test_fekete_points_on_interval_are_gauss_radau_points():
    """From one end, those are the only points whose weighted rows are orthogonal."""
    n, points = 9, (np.arange(4000)[:, None] + 0.5) / 2000 - 1
    sample = core.draw_sample(core.build_space(np.arange(n), points), n, make_rng(), "fekete")
    actual = np.sort(sample.distinct_points[:, 0] * -np.sign(sample.distinct_points[0, 0]))
    radau = legendre.legroots([0] * (n - 1) + [1, 1])
    np.testing.assert_allclose(actual, radau, atol=1e-3)  # two steps of the grid
    assert sample.gram_deviation < 0.02


def test_fekete_points_depend_only_on_the_points_and_the_space():
    points, basis, n = make_points_and_basis("mandelbrot", "TD", 4, theta=500)
    streamed = factorize(points, basis, n)
    wrongly_bounded = replace(
        streamed,
        leverages=Leverages(np.full(len(points), n / len(points), dtype=np.float32), are_exact=False),
    )
    spaces = [
        streamed,
        wrongly_bounded,
        core.build_space(basis.indices, points, basis="chebyshev", algorithm="algorithm1"),
    ]
    assert len(points) > 4 * fekete.count_held_candidates(n)
    assert (
        len(
            {
                tuple(core.draw_sample(space, 40, make_rng(i), "fekete").draw_indices)
                for i, space in enumerate(spaces)
            }
        )
        == 1
    )


def test_boosted_matches_brute_force_selection_and_removal(monkeypatch):
    monkeypatch.setattr(greedy, "_MIN_SHORTLIST", 4)  # so that the shortlist is often renewed
    space = factorize(*make_points_and_basis("annulus", "TD", 5, theta=50))
    (rows, _), n, m = compute_unit_rows(space), space.n, 30
    sampler, size = make_leverage_sampler(space, make_rng()), m + boosted.SURPLUS * n
    trials = [boosted.draw_trial(sampler, n, size).indices for _ in range(boosted.TRIALS)]
    remaining = min(trials, key=lambda t: np.linalg.norm(rows[t].T @ rows[t] * n / size - np.eye(n), 2))
    while len(remaining) > m:
        remaining_rows = rows[remaining]
        remaining = np.delete(
            remaining,
            np.linalg.det(
                remaining_rows.T @ remaining_rows - remaining_rows[:, :, None] * remaining_rows[:, None]
            ).argmax(),
        )
    assert sorted(core.draw_sample(space, m, make_rng(), "boosted").draw_indices) == sorted(remaining)


@pytest.mark.parametrize("sampler", GREEDY_SAMPLERS)
@pytest.mark.parametrize(
    ("m_tilde", "m"), [(6, 6), (6, 61), (7, 6), (50, 49), (50, 50), (50, 5000), (9000, 4500)]
)
def test_any_m_gives_m_draws_with_christoffel_weights(sampler, m_tilde, m):
    points, basis, n = make_points_and_basis("annulus", "TD", 2, theta=900)
    sample = core.draw_sample(factorize(points[:m_tilde], basis, n), m, make_rng(), sampler)
    assert sample.m == m
    assert np.trace(sample.matrix.gram) == pytest.approx(n)
    assert sample.gram_deviation < 2.5 * np.sqrt(n / m)  # what independent draws reach


@pytest.mark.parametrize("sampler", GREEDY_SAMPLERS)
def test_constant_space_has_unit_gram_matrix(sampler):
    space = factorize(*make_points_and_basis("annulus", "TD", 1, theta=5)).take_leading(1)
    assert [
        core.draw_sample(space, m, make_rng(), sampler).matrix.gram.item() for m in (1, 4)
    ] == pytest.approx([1, 1])


@pytest.mark.parametrize("algorithm", FACTORING_ALGORITHMS)
def test_greedy_samplers_are_more_stable_than_volume_at_m_2n(algorithm):
    settings = {"orders": [6], "m_rule": "2*n", "theta": 100, "repetitions": 3, "algorithm": algorithm}
    conds = (
        compute_sweep_rows(build_plan(sampler=["volume", *GREEDY_SAMPLERS], **settings))
        .groupby("sampler")
        .cond
    )
    assert conds.max()[GREEDY_SAMPLERS].max() < 4 < conds.median()["volume"]
