"""A fitted estimator that can be called anywhere."""

from dataclasses import dataclass, replace

import numpy as np

from wlsrun.core.arrays import Array, Integers, Mask, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.continuation import Continuation

_EXPONENTS = -708.0, 709.0  # between which the exponential is a positive, finite float


def truncate(values: Array, bound: float | None) -> Array:
    """Apply the paper's truncation T_η at ±`bound` to `values`, in place. None stands for no bound."""
    return values if bound is None else values.clip(-bound, bound, out=values)


@dataclass(frozen=True, eq=False)
class Model:
    """u_T(y) = φ(y)·c, or its exponential for `log_outputs`, truncated at ±bound and at the `limits`."""

    basis: Basis
    coefficients: Array  # (n, outputs)
    bound: float | None
    log_outputs: tuple[int, ...] = ()
    continuation: Continuation | None = None  # which replaces φ(y)·c beyond a box
    limits: Array | None = None  # (2, outputs): each output's least and greatest value, or an infinity

    @property
    def is_log(self) -> Mask:
        return np.isin(np.arange(self.coefficients.shape[1]), self.log_outputs)

    @property
    def has_limit(self) -> Mask:
        return np.zeros_like(self.is_log) if self.limits is None else np.isfinite(self.limits).sum(axis=0) > 0

    @property
    def is_transformed(self) -> Mask:
        """Whether an output is other than its polynomial, apart from the bound."""
        return self.is_log | self.has_limit

    @property
    def extremes(self) -> Array:
        """(2, outputs): the least and the greatest value that its scales, limits and bound allow."""
        lower = np.where(self.is_log, 0.0, -np.inf)
        upper = np.full(len(self.is_log), np.inf)
        ends = np.array([lower, upper])
        return self._clip(ends)

    def is_clipped(self, values: Array) -> Mask:
        """Return whether each of the model's (N, outputs) `values` lies at a limit or at the bound."""
        low, high = (-np.inf, np.inf) if self.limits is None else self.limits
        return (values <= low) | (values >= high) | (np.abs(values) >= (self.bound or np.inf))

    def select_outputs(self, outputs: Integers | list[int]) -> Model:
        continuation = self.continuation and replace(
            self.continuation, outputs=self.continuation.outputs[outputs]
        )
        log_outputs = tuple(np.flatnonzero(self.is_log[outputs]).tolist())
        limits = None if self.limits is None else self.limits[:, outputs]
        return Model(self.basis, self.coefficients[:, outputs], self.bound, log_outputs, continuation, limits)

    def evaluate_polynomial(self, points: Array) -> Array:
        """Return φ(y)·c at (N, d) `points`, in blocks, so that memory does not grow as N·n."""
        n, outputs = self.coefficients.shape
        values = np.empty((len(points), outputs))
        for block in make_blocks(len(points)):
            values[block] = self.basis(points[block], n) @ self.coefficients
        return values

    def evaluate_on_fitted_scales(self, points: Array) -> Array:
        """Return the (N, outputs) values before any exponential or truncation."""
        continuation = self.continuation
        if continuation is None or not (rows := continuation.is_beyond(points)).any():
            return self.evaluate_polynomial(points)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.evaluate_polynomial(points)
            values[rows] = np.where(
                continuation.outputs,
                continuation.evaluate(self.evaluate_polynomial, points[rows]),
                values[rows],
            )
        return values

    def convert_to_units(self, values: Array) -> Array:
        """Convert (N, outputs) `values` from the fitted scales in place, and truncate them."""
        if log_outputs := list(self.log_outputs):
            values[:, log_outputs] = np.exp(values[:, log_outputs].clip(*_EXPONENTS))
        return self._clip(values)

    def _clip(self, values: Array) -> Array:
        if self.limits is not None:
            values.clip(self.limits[0], self.limits[1], out=values)
        return truncate(values, self.bound)

    def __call__(self, points: Array) -> Array:
        """Return the (N, outputs) values at (N, d) `points`."""
        return self.convert_to_units(self.evaluate_on_fitted_scales(points))
