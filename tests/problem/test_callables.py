"""Decorated functions get the arguments that they take, and complex numbers are never cut to real ones."""

import functools

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support import make_rng
from wlsrun.core.arrays import as_floats
from wlsrun.core.bases import PythonBasis
from wlsrun.errors import InputError
from wlsrun.problem.parameters import Parameters
from wlsrun.problem.python_function import PythonFunction


def evaluate_plane(y2, y1, scale=1):
    return scale * (y1 - 2 * y2)


def wrap_forwarding(call):
    return functools.wraps(call)(lambda *args, **kwargs: call(*args, **kwargs))


def wrap_adapter(call):
    return functools.wraps(call)(lambda y, **options: call(y[:, 1], y[:, 0], **options))


class Model:
    @wrap_forwarding
    def __call__(self, y2, y1):
        return evaluate_plane(y2, y1)


class WrapperObject:
    def __init__(self, call):
        functools.update_wrapper(self, call)

    def __call__(self, *args, **kwargs):
        return self.__wrapped__(*args, **kwargs)


CALLABLES = {
    "adapter": wrap_adapter(evaluate_plane),
    "pass-through": wrap_forwarding(wrap_forwarding(evaluate_plane)),
    "pass-through around an adapter": wrap_forwarding(wrap_adapter(evaluate_plane)),
    "adapter around a pass-through": wrap_adapter(wrap_forwarding(evaluate_plane)),
    "adapter to names": functools.wraps(lambda y: y)(lambda y1, y2: evaluate_plane(y2, y1)),
    "first argument named": functools.wraps(evaluate_plane)(
        lambda y2, *args, **kwargs: evaluate_plane(y2, *args, **kwargs)
    ),
    "partial": functools.partial(wrap_forwarding(evaluate_plane), scale=1),
    "partial of an adapter": functools.partial(wrap_forwarding(wrap_adapter(evaluate_plane)), scale=1),
    "object": Model(),
    "method": Model().__call__,
    "wrapping object": WrapperObject(evaluate_plane),
    "vectorize": np.vectorize(evaluate_plane),
}


@pytest.mark.parametrize("call", CALLABLES.values(), ids=CALLABLES)
def test_wrapped_function_is_called_by_its_outermost_signature(call):
    points = make_rng().random((5, 2))
    function = PythonFunction(call, parameters=Parameters.make_anonymous(2))
    assert function(points).tolist() == (points[:, 0] - 2 * points[:, 1]).tolist()


def test_a_cached_function_takes_names():
    function = PythonFunction(
        functools.cache(evaluate_plane), vectorized=False, parameters=Parameters.make_anonymous(2)
    )
    assert function(np.array([[1.0, 3.0]])).tolist() == [-5]


@pytest.mark.parametrize(
    "container", [list, np.array, np.ma.array, pd.Series, pd.DataFrame, lambda v: np.array(v, dtype=object)]
)
def test_only_complex_numbers_without_imaginary_parts_pass(container):
    assert as_floats(container([2.0, np.complex128(3)])).ravel().tolist() == [2, 3]
    with pytest.raises(InputError, match="complex"):
        as_floats(container([2.0, np.complex128(3 + 1e-30j)]))


def test_complex_numbers_are_rejected_by_every_entry_point():
    x = make_rng().random((20, 2))
    z, model = np.exp(1j * x), wlsrun.fit_data(x, x[:, 0])
    for call in (
        lambda: wlsrun.fit_data(x, z[:, 0]),
        lambda: wlsrun.fit_data(x, {"u": z[:, 0]}),
        lambda: wlsrun.fit_data(z, x[:, 0]),
        lambda: wlsrun.fit(lambda y: np.exp(1j * y[:, 0]), "box", 1),
        lambda: model(z),
        lambda: model({"y1": 1j, "y2": 0.5}),
        lambda: PythonBasis(lambda y, order: np.exp(1j * y), 1).evaluate_all(x),
    ):
        with pytest.raises(InputError, match="complex"):
            call()
