"""Checks of the arrays that users pass to the core, and of what their plug-ins raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from wlsrun.core.arrays import Array, as_floats
from wlsrun.errors import InputError, WlsrunError


class PluginError(WlsrunError):
    """A user's sampler, method or metric raised an exception, or broke its contract."""


@contextmanager
def wrap_plugin_errors(plugin: str, signature: str) -> Iterator[None]:
    """Turn what the block raises into a PluginError that names the `plugin` and how it is called."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise PluginError(f"{plugin} raised {cause}. Correct it. It is called {signature}.") from error


def to_real_array(data: Any) -> Array | None:
    """Return a new array of floats, or None if `data` are not real numbers in a regular shape."""
    try:
        is_numeric = data is not None and np.ma.asarray(data).dtype.kind in "biufO"
        return np.array(as_floats(data), dtype=float) if is_numeric else None
    except TypeError, ValueError:
        return None


def as_point_rows(array: Array, dim: int) -> Array:
    """Return `array` with a row for each point. Points on an interval may come as a vector."""
    return array[:, None] if dim == 1 and array.ndim == 1 else array


def _describe_argument(data: Any, array: Array | None) -> str:
    return type(data).__name__ if array is None else f"shape {array.shape}"


def require_points(data: Any, dim: int, caller: str) -> Array:
    """Return `data` as a new (N, dim) array, or raise InputError in the name of the function `caller`."""
    array = to_real_array(data)
    if array is not None and (points := as_point_rows(array, dim)).shape[1:] == (dim,):
        return points
    raise InputError(
        f"{caller} takes real numbers of shape (N, {dim}), and got {_describe_argument(data, array)}"
    )


def require_finite_rows(array: Array, name: str) -> Array:
    """Return `array`, or raise InputError that names its first row with a NaN or an infinity."""
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        raise InputError(
            f"{name} has {array[index]} in row {index[0]}. Give finite numbers, or leave that point out."
        )
    return array


def require_values(data: Any, counts: tuple[int, ...], point_name: str) -> Array:
    """Return `data` as finite values of shape (N,) or (N, p), where N is one of `counts`."""
    array = to_real_array(data)
    if array is None or array.ndim not in (1, 2) or len(array) not in counts or not array.size:
        raise InputError(
            f"values must be real numbers of shape ({counts[0]},) or ({counts[0]}, p), with a row for each "
            f"of {point_name}, and got {_describe_argument(data, array)}."
        )
    return require_finite_rows(array, "values")


def require_weights(data: Any, count: int) -> Array:
    """Return `data` as `count` finite weights that are not negative, and not all zero."""
    array = to_real_array(data)
    if array is None or array.shape != (count,):
        raise InputError(
            f"weights must be real numbers of shape ({count},), one for each point, and got "
            f"{_describe_argument(data, array)}."
        )
    if require_finite_rows(array, "weights").min() < 0 or not array.any():
        raise InputError("weights must not be negative, and at least one must be positive.")
    return array


def require_integer(value: Any, name: str, minimum: int) -> int:
    """Return `value` as an int, or raise InputError unless it is a whole number from `minimum`."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or value < minimum:
        raise InputError(f"{name} is {value!r}. Give a whole number from {minimum}.")
    return int(value)
