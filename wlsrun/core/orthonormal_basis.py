"""Products of the orthonormal polynomials of each coordinate's distribution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wlsrun.core.arrays import Array, Integers, apply_log_scales
from wlsrun.core.bases import plan_product_steps

ORTHONORMAL_BASIS = "orthonormal"


@dataclass(frozen=True, eq=False)
class Recurrence:
    """βₖ pₖ₊₁ = (x − αₖ) pₖ − βₖ₋₁ pₖ₋₁, with p₀ = 1."""

    alpha: Array
    beta: Array

    @property
    def degree(self) -> int:
        return len(self.alpha)

    def iter_values(self, x: Array, degree: int) -> Iterator[Array]:
        """Yield p₀(x), p₁(x) and so on, up to `degree`."""
        older, last = np.zeros(len(x)), np.ones(len(x))
        yield last
        for k in range(degree):
            older, last = last, ((x - self.alpha[k]) * last - self.beta[k - 1] * older) / self.beta[k]
            yield last

    def evaluate(self, x: Array, degree: int) -> Array:
        """Return the values at the (N,) points `x`, with a row for each degree up to `degree`."""
        return np.array(list(self.iter_values(x, degree)))

    def evaluate_derivatives(self, x: Array, degree: int) -> Array:
        """Return the derivatives of the rows of `evaluate`."""
        slopes = np.zeros((degree + 1, len(x)))
        for k, values in zip(range(degree), self.iter_values(x, degree), strict=False):
            older = self.beta[k - 1] * slopes[k - 1] if k else 0.0
            slopes[k + 1] = ((x - self.alpha[k]) * slopes[k] + values - older) / self.beta[k]
        return slopes


@dataclass(frozen=True, eq=False)
class OrthonormalBasis:
    """The products p_ν, in the logarithm of the coordinates that `log_axes` lists."""

    recurrences: tuple[Recurrence, ...]
    indices: Integers  # every prefix is downward closed
    log_axes: tuple[int, ...] = ()

    @cached_property
    def _product_steps(self) -> list[tuple[int, int, int]]:
        return plan_product_steps(self.indices)

    def compute_products(self, tables: Sequence[Array], n: int) -> Array:
        """Return the first `n` products as (N, n), from a (degrees, N) table for each coordinate."""
        values = np.empty((n, tables[0].shape[1]))
        values[0] = 1.0
        columns = list(values)
        for out, (axis, first, second) in zip(columns[1:], self._product_steps, strict=False):
            if axis < 0:
                np.multiply(columns[first], columns[second], out)
            else:
                out[:] = tables[axis][first]
        return values.T

    def _tabulate_axes(self, points: Array, n: int) -> list[Array]:
        columns, degrees = apply_log_scales(points, self.log_axes).T, self.indices[:n].max(axis=0)
        return list(map(Recurrence.evaluate, self.recurrences, columns, degrees, strict=False))

    def __call__(self, points: Array, n: int) -> Array:
        return self.compute_products(self._tabulate_axes(points, n), n)

    def iter_derivatives(self, points: Array, n: int) -> Iterator[Array]:
        """Yield the (N, n) derivatives along each coordinate, on its scale."""
        tables = self._tabulate_axes(points, n)
        for j, x in enumerate(apply_log_scales(points, self.log_axes).T):
            slopes = self.recurrences[j].evaluate_derivatives(x, len(tables[j]) - 1)
            products = self.compute_products([*tables[:j], slopes, *tables[j + 1 :]], n)
            yield products * (self.indices[:n, j] > 0)
