"""A function's best fits on a fixed grid, from which every trial differs by no more than its own error.

So a trial solves only for that difference, and evaluates it in single precision. Its error keeps seven
digits, however small it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wlsrun.core.arrays import Array
from wlsrun.core.lapack import solve_left
from wlsrun.core.soundness import ILL_CONDITIONED
from wlsrun.core.space import Space

_MAX_LEVERAGE = 1e60  # so that Q is within the range of single precision
_BLOCK_ENTRIES = 2**16  # so that a block stays in the cache


def can_project(space: Space) -> bool:
    """Return whether `space` has an accurate table of Q at all points of its grid."""
    has_table = space.cached_q.rows is not None and not space.is_thinned
    if not has_table or space.damping is not None or not space.cond < ILL_CONDITIONED:
        return False
    return bool(space.get_exact_leverages().max() < _MAX_LEVERAGE)


@dataclass(frozen=True, eq=False)
class ReferenceProjection:
    """The projections of a function onto the leading subspaces of a tabulated space."""

    space: Space  # the largest
    values: Array  # at its points
    _fitted_by_size: dict[int, Array] = field(default_factory=dict)

    @property
    def _q(self) -> Array:
        assert self.space.cached_q.rows is not None
        return self.space.cached_q.rows

    @cached_property
    def _projections(self) -> Array:
        """The coefficients of Q's columns, refined once, since Q is orthonormal only to eps·κ(R)."""
        apply_weights = self.space.quadrature.apply_weights
        first = apply_weights(self.values) @ self._q
        return np.asarray(first + apply_weights(self.values - self._q @ first) @ self._q)

    def get_fitted_values(self, n: int) -> Array:
        """Return the values on the grid of the best fit by the first `n` functions."""
        if n not in self._fitted_by_size:
            self._fitted_by_size[n] = self._q[:, :n] @ self._projections[:n]
        return self._fitted_by_size[n]

    def compute_coefficients(self, n: int) -> Array:
        """Return that fit's coefficients of the functions φ."""
        return solve_left(self.space.r[:n, :n], self._projections[:n])

    def evaluate_on_grid(self, fits: Sequence[Array]) -> Iterator[Array]:
        """Yield the values on the grid for each vector of coefficients of φ, each by a product of its own."""
        q, step = self.space.cached_q.single_rows, max(_BLOCK_ENTRIES // self.space.n, 128)
        assert q is not None
        differences = [self.space.r[: len(c), : len(c)] @ c - self._projections[: len(c)] for c in fits]
        scales = [np.abs(difference).max() or 1.0 for difference in differences]
        vectors = [(d / scale).astype(np.float32) for d, scale in zip(differences, scales, strict=True)]
        products = np.empty((len(fits), len(q)), np.float32)
        for rows in (slice(start, start + step) for start in range(0, len(q), step)):
            # The largest comes first, and fetches the rows into the cache.
            for product, vector in zip(products[::-1], vectors[::-1], strict=True):
                q_block, product_block = q[rows, : len(vector)], product[rows]
                np.matmul(q_block, vector, out=product_block)
        for coefficients, scale, product in zip(fits, scales, products, strict=True):
            yield self.get_fitted_values(len(coefficients)) + scale * product
