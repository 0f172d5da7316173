"""The interface of all posteriors, and the kriging posterior, (11) to (14)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from wlsrun.core import Array, Expansion, compute_column_norms2, compute_row_norms2
from wlsrun.methods.regularised.kernels import KernelPrior, build_vandermonde
from wlsrun.methods.regularised.priors import MarginalLikelihood

_MAX_EXPANSION_TERMS = 4000


@dataclass(frozen=True, eq=False)
class LeaveOneOutResult:
    """The prediction of each of a posterior's m runs from the others, (14)."""

    residuals: Array  # (m, p): E
    variances: Array  # (m,): s², noise included
    squared_scales: Array  # (p,): σ̂² of (6)

    @staticmethod
    def from_precision_factor(precision_factor: Array, values: Array) -> LeaveOneOutResult:
        """Return the result from `precision_factor`, H of (3), and the (m, p) `values`."""
        whitened, variances = precision_factor.T @ values, 1 / compute_row_norms2(precision_factor)
        residuals = precision_factor @ whitened * variances[:, None]
        return LeaveOneOutResult(residuals, variances, compute_column_norms2(whitened) / len(values))


class PosteriorUncertainty(Protocol):
    """The covariance given m runs. Points x are (d, N). Variances are in units of σ², and exclude noise."""

    @property
    def noise(self) -> float:
        """The variance τ of one run's noise."""

    def predict_variance(self, x: Array) -> Array:
        """Return the (N,) variances at `x`."""

    def predict_covariance(self, left: Array, right: Array) -> Array:
        """Return the (N, N′) covariances between `left` and `right`."""


class Posterior(PosteriorUncertainty, Protocol):
    """The function given m runs."""

    @property
    def leave_one_out(self) -> LeaveOneOutResult: ...

    def predict_mean(self, x: Array) -> Array:
        """Return the (N, p) means at `x`."""

    def compute_leverage(self, x: Array) -> Array:
        """Return the (N,) variances of the mean at `x` that unit noise in the values causes."""

    def to_expansion(self, tolerance: float) -> Expansion:
        """Return the mean as a polynomial, without terms whose RMS on the box is within `tolerance`."""


@dataclass(frozen=True, eq=False)
class KrigingPosterior:
    """The `Posterior` under a prior without a tilt or a stretch."""

    prior: KernelPrior
    run_vandermonde: Array  # (d, m, D): the Vⱼ
    precision_factor: Array
    weights: Array  # (m, p): C⁻¹Y
    leave_one_out: LeaveOneOutResult

    @property
    def noise(self) -> float:
        return self.prior.noise

    def _compute_cross_kernel(self, point_vandermonde: Array) -> Array:
        """Return k(x, X), (N, m), from the Vⱼ at x."""
        return self.prior.compute_product_kernel(point_vandermonde, self.run_vandermonde) + 1

    def _compute_whitened_kernel(self, point_vandermonde: Array) -> Array:
        """Return k(x, X)H, (N, m)."""
        return self._compute_cross_kernel(point_vandermonde) @ self.precision_factor

    def predict_mean(self, x: Array) -> Array:
        """Return the mean (11)."""
        return self._compute_cross_kernel(build_vandermonde(x)) @ self.weights

    def predict_variance(self, x: Array) -> Array:
        """Return the diagonal of (12)."""
        v = build_vandermonde(x)
        prior_variance = np.einsum("jik,jik->ji", v @ self.prior.axis_covariances, v).prod(axis=0) + 1
        return np.maximum(prior_variance - compute_row_norms2(self._compute_whitened_kernel(v)), 0)

    def predict_covariance(self, left: Array, right: Array) -> Array:
        """Return the covariance (12)."""
        a, b = build_vandermonde(left), build_vandermonde(right)
        return (
            self.prior.compute_product_kernel(a, b)
            + 1
            - self._compute_whitened_kernel(a) @ self._compute_whitened_kernel(b).T
        )

    def compute_leverage(self, x: Array) -> Array:
        return compute_row_norms2(
            self._compute_whitened_kernel(build_vandermonde(x)) @ self.precision_factor.T
        )

    def to_expansion(self, tolerance: float) -> Expansion:
        """Return the expansion (13)."""
        indices = self.prior.select_leading_indices(_MAX_EXPANSION_TERMS)
        products = np.ones((len(self.weights), len(indices)))  # row i has the coefficients of k(·, xᵢ)
        for v, covariance, degrees in zip(
            self.run_vandermonde, self.prior.axis_covariances, indices.T, strict=True
        ):
            products *= (v @ covariance)[:, degrees]
        products[:, 0] += 1
        return Expansion(indices, products.T @ self.weights).prune(tolerance)


def fit_kriging_posterior(prior: KernelPrior, data: MarginalLikelihood) -> KrigingPosterior:
    """Return the posterior by the Cholesky factor of C in (3). `prior` must have no tilt and no stretch."""
    run_vandermonde = build_vandermonde(data.x)
    kernel = prior.compute_product_kernel(run_vandermonde, run_vandermonde) + 1
    jitter = 1e-15 * np.trace(kernel)
    diagonal = prior.noise / data.repeats + jitter
    cholesky = np.linalg.cholesky(kernel + np.diag(diagonal))
    h = scipy.linalg.lapack.dtrtri(cholesky, lower=True)[0].T
    return KrigingPosterior(
        prior,
        run_vandermonde,
        h,
        h @ (h.T @ data.values),
        LeaveOneOutResult.from_precision_factor(h, data.values),
    )
