"""Bases of the approximation space: products of one-dimensional polynomials, or the user's own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from wlsrun.core.arrays import Array, ComplexValueError, Integers, apply_log_scales, as_floats
from wlsrun.errors import InputError


class Basis(Protocol):
    """Functions whose leading ones span the lower orders."""

    def __call__(self, points: Array, n: int) -> Array:
        """Return a new column-major (N, n) array of the first `n` functions at (N, d) `points`."""


def _get_legendre_coefficients(k: int) -> tuple[float, float]:
    a = math.sqrt(4 * k * k - 1) / k
    return a, 0.0 if k == 1 else a * (k - 1) / math.sqrt(4 * (k - 1) ** 2 - 1)


# (a, b) in pₖ = a x pₖ₋₁ − b pₖ₋₂, with p₀ = 1. Legendre's have unit mean square on [−1, 1].
POLYNOMIAL_FAMILIES: dict[str, Callable[[int], tuple[float, float]]] = {
    "legendre": _get_legendre_coefficients,
    "chebyshev": lambda k: (1.0, 0.0) if k == 1 else (2.0, 1.0),
    "monomial": lambda k: (1.0, 0.0),
}


def plan_product_steps(indices: Integers) -> list[tuple[int, int, int]]:
    """Return how to compute the function of each of the (n, d) `indices` after the first.

    That is (axis, degree, 0) for a polynomial in one coordinate, and else (−1, i, j) for the product of the
    earlier columns i and j.
    """
    keys = [tuple((j, v) for j, v in enumerate(index) if v) for index in indices.tolist()]
    column = {key: i for i, key in enumerate(keys)}
    return [(-1, column[key[:-1]], column[key[-1:]]) if len(key) > 1 else (*key[0], 0) for key in keys[1:]]


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """φ_ν(y) = Πⱼ p_νⱼ(xⱼ), where x is y with `box` mapped onto [−1, 1]ᵈ, logarithmically for `log_axes`."""

    family: str
    indices: Integers  # every prefix is downward closed
    box: Array
    log_axes: tuple[int, ...] = ()

    def with_indices(self, indices: Integers) -> ProductBasis:
        return replace(self, indices=indices)

    @cached_property
    def _centres_and_radii(self) -> tuple[Array, Array]:
        low, high = apply_log_scales(self.box.T, self.log_axes)[:, :, None]
        return (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)

    @property
    def radii(self) -> Array:
        """(d,): the length that each coordinate is divided by, on its scale."""
        return self._centres_and_radii[1][:, 0]

    def map_points(self, points: Array) -> Array:
        """Return x for (N, d) `points`, as a (d, N) array."""
        centres, radii = self._centres_and_radii
        x = np.subtract(apply_log_scales(points, self.log_axes).T, centres, order="C")
        x /= radii
        return x

    @cached_property
    def _steps(self) -> list[tuple[int, int, int, float, float]]:
        """How each column follows from two earlier ones: (axis or −1 for a product, first, second, a, b)."""
        steps, column = [], dict[tuple[int, int], int]()
        for i, (axis, first, second) in enumerate(plan_product_steps(self.indices), 1):
            if axis < 0:
                steps.append((axis, first, second, 0.0, 0.0))
            else:
                column[axis, first] = i
                below = [column.get((axis, first - drop), 0) for drop in (1, 2)]
                steps.append((axis, below[0], below[1], *POLYNOMIAL_FAMILIES[self.family](first)))
        return steps

    def __call__(self, points: Array, n: int, dtype: type = float) -> Array:
        x = self.map_points(points)
        values: Array = np.empty((n, len(points)), dtype)
        values[0] = 1.0
        axes, columns, scratch = list(x.astype(dtype, copy=False)), list(values), np.empty_like(values[0])
        multiply = np.multiply
        for out, (axis, first, second, a, b) in zip(columns[1:], self._steps, strict=False):
            if axis < 0:
                multiply(columns[first], columns[second], out)
                continue
            multiply(columns[first], axes[axis], out)
            if a != 1.0:
                multiply(out, a, out)
            if b:
                np.subtract(out, multiply(columns[second], b, scratch), out)
        return values.T


def _evaluate_user_basis(call: Callable[[Array], Any], points: Array, context: str, arguments: str) -> Array:
    """Return `call(points)` as a checked column-major (N, n) array. The two texts are for messages."""
    try:
        values = np.array(as_floats(call(points.copy())), order="F")
    except MemoryError:
        raise
    except ComplexValueError as error:
        raise InputError(
            f"the basis is complex{context}, and wlsrun fits only real functions. Give "
            "real and imaginary parts as columns of their own: sines and cosines in place of exp(ikx)."
        ) from error
    except Exception as error:
        raise InputError(
            f"the basis raised {type(error).__name__}{context}: {error}. "
            f"It must take {arguments} and return an (N, n) array."
        ) from error
    if values.ndim != 2 or len(values) != len(points) or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"for {len(points)} points the basis returned an array of shape {values.shape}. "
            "Return finite numbers, with a row for each point and a column for each function."
        )
    return values


def _require_width(values: Array, n: int, context: str) -> Array:
    if values.shape[1] != n:
        raise InputError(
            f"the basis returned {values.shape[1]} functions{context}, where {n} are "
            "expected. Return the same functions on every call."
        )
    return values


@dataclass(frozen=True, eq=False)
class PythonBasis:
    """A config's `basis(points, order)`, which returns an (N, n) array. Its orders need not nest."""

    call: Callable[[Array, int], Any]
    order: int

    def evaluate_all(self, points: Array) -> Array:
        """Return all its functions at the (N, d) `points`."""
        context = f" at order {self.order}"
        return _evaluate_user_basis(lambda y: self.call(y, self.order), points, context, "(points, order)")

    def __call__(self, points: Array, n: int) -> Array:
        values = self.evaluate_all(points) if len(points) else np.empty((0, n), order="F")
        return _require_width(values, n, f" at order {self.order}")


@dataclass(frozen=True, eq=False)
class CallableBasis:
    """A user's `basis(points)`, which returns an (N, n) array."""

    call: Callable[[Array], Any]

    def evaluate_all(self, points: Array) -> Array:
        """Return all its functions at the (N, d) `points`."""
        return _evaluate_user_basis(self.call, points, "", "(N, d) points")

    def __call__(self, points: Array, n: int) -> Array:
        if not len(points):
            return np.empty((0, n), order="F")
        return _require_width(self.evaluate_all(points), n, "")
