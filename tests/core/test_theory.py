import math

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.integrate import quad

from tests.support import build_plan, compute_sweep_rows
from wlsrun import InputError, core, theory


@pytest.mark.parametrize("delta", [0.01, 0.5, 0.99])
def test_xi_is_the_integral_of_log_one_plus_t(delta):
    assert theory.xi(delta) == pytest.approx(quad(math.log1p, 0, delta)[0])


def test_sample_sizes_are_minimal_for_their_tail_bounds():
    n, delta, alpha, rate = 66, 0.5, 0.1, 0.108197662
    for m, exponent in (
        (theory.theorem1_samples(n, delta, alpha), rate / n),
        (theory.theorem2_samples(n, 2300, delta, alpha), rate / 2300),
        (theory.theorem3_samples(n, delta, alpha, 0.1), delta**2 / (4.4 * n)),
    ):
        assert 2 * n * math.exp(-m * exponent) <= alpha < 2 * n * math.exp(-(m - 1) * exponent)


def test_error_bound_constants_match_closed_forms():
    assert theory.tau_2(10, 0.5, 0.5, 0.2) == pytest.approx(0.5 / math.log(100))
    assert theory.tau_infinity(10, 80, 0.5, 0.5, 0.2) == pytest.approx(0.108197662 / math.log(100))


def test_tensor_product_on_square_attains_n_squared():
    def compute_corner_christoffel(kind):
        squares = legendre.legvander(1.0, 4)[0] ** 2 * (2 * np.arange(5) + 1)
        return squares[core.make_index_set(kind, 2, 4)].prod(axis=1).sum()

    assert compute_corner_christoffel("TP") == theory.christoffel_bound(25)
    assert (
        compute_corner_christoffel("TD")
        < theory.christoffel_bound(15)
        == theory.christoffel_bound(15, 0.25) / 4
    )


def test_theorem3_sample_size_keeps_gram_deviation_within_delta():
    rows = compute_sweep_rows(
        build_plan(orders=3, m_rule=theory.theorem3_samples(10, 0.5, 0.1), repetitions=60, cv_points=0)
    )
    assert (rows.gram_deviation >= 0.5).mean() <= 0.1


def test_arguments_out_of_range_are_rejected():
    with pytest.raises(InputError, match=r"0 < alpha < 0\.5"):
        theory.theorem3_samples(10, 0.5, 0.7)
