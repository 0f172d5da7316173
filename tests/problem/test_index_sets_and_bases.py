"""Index sets and bases."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import chebyshev, legendre, polynomial

from tests.support import get_rounding_tolerance, make_rng
from wlsrun.core.bases import ProductBasis
from wlsrun.core.index_sets import build_explicit_index_set, build_index_set, list_parents
from wlsrun.errors import InputError

DEFINITIONS = {
    "TD": lambda terms, k: sum(w * v for w, v in terms) <= k,
    "HC": lambda terms, k: math.prod((v + 1) ** w for w, v in terms) <= k + 1,
    "TP": lambda terms, k: max(w * v for w, v in terms) <= k,
}
kinds = st.sampled_from(list(DEFINITIONS))
weight_lists = st.lists(st.sampled_from([1, 2, 3]), min_size=1, max_size=4)


@given(kinds, weight_lists, st.integers(0, 7))
def test_index_sets_match_their_definitions(kind, weights, order):
    grid = product(range(order + 1), repeat=len(weights))
    expected = [nu for nu in grid if DEFINITIONS[kind](list(zip(weights, nu, strict=True)), order)]
    assert (
        sorted(map(tuple, build_index_set(kind, len(weights), order, weights).indices.tolist())) == expected
    )


@given(kinds, weight_lists, st.integers(1, 7))
def test_orders_nest_and_every_prefix_is_downward_closed(kind, weights, order):
    large, small = (build_index_set(kind, len(weights), k, weights) for k in (order, order - 1))
    assert np.array_equal(large.indices[: large.count_up_to(order - 1)], small.indices)
    row_by_index = {tuple(index): i for i, index in enumerate(large.indices.tolist())}
    assert all(
        row_by_index[parent] < i for index, i in row_by_index.items() for parent in list_parents(index)
    )


@pytest.mark.parametrize(
    ("kind", "dim", "order", "n"),
    [("TD", 2, 15, 136), ("HC", 2, 43, 176), ("HC", 2, 78, 358), ("HC", 10, 10, 581), ("TD", 100, 2, 5151)],
)
def test_sizes_match_published_ones(kind, dim, order, n):
    assert len(build_index_set(kind, dim, order).indices) == n


def test_an_explicit_set_must_be_downward_closed():
    assert build_explicit_index_set([[1, 0], [0, 0], [2, 0]], 2).count_up_to(1) == 2
    with pytest.raises(InputError, match=r"has \[1, 1\] but not \[0, 1\]"):
        build_explicit_index_set([[0, 0], [1, 0], [1, 1]], 2)


@pytest.mark.parametrize(
    ("family", "table"),
    [
        ("legendre", lambda x: legendre.legvander(x, 9) * np.sqrt(2 * np.arange(10) + 1)),
        ("chebyshev", lambda x: chebyshev.chebvander(x, 9)),
        ("monomial", lambda x: polynomial.polyvander(x, 9)),
    ],
)
def test_bases_match_numpy(family, table):
    x, indices = make_rng().uniform(-1, 1, (50, 3)), build_index_set("HC", 3, 9).indices
    basis = ProductBasis(family, indices, np.array([[0.0, 2.0], [-3.0, 3.0], [10.0, 11.0]]))
    expected = math.prod(table(x[:, j])[:, indices[:, j]] for j in range(3))
    np.testing.assert_allclose(
        basis(x * [1, 3, 0.5] + [1, 0, 10.5], len(indices)),
        expected,
        rtol=0,
        atol=get_rounding_tolerance(9**2),
    )
