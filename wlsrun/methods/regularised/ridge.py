"""The posterior under a decaying prior, as ridge regression on its leading terms, (15) to (18)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from wlsrun.core import (
    Array,
    Expansion,
    Integers,
    ProductBasis,
    add_expansions,
    compute_column_norms2,
    compute_row_norms2,
    make_blocks,
)
from wlsrun.methods.regularised.kernels import KernelPrior
from wlsrun.methods.regularised.posteriors import LeaveOneOutResult
from wlsrun.methods.regularised.priors import MarginalLikelihood
from wlsrun.methods.regularised.reweighting import CoefficientVariances

MAX_RIDGE_TERMS = 3000
_REWEIGHTING_STEPS = 6
_MAX_FULL_REWEIGHTING_RUNS = 500  # more get one reweighting, since each costs a QR factorisation


def _choose_term_count(m: int) -> int:
    return min(max(1000, 6 * m), max(2400, 2 * m), MAX_RIDGE_TERMS)


@dataclass(frozen=True, eq=False)
class RidgeFeatures:
    """The features of (15): tilted Legendre products, and last the constant."""

    basis: ProductBasis  # on [−c, c]ᵈ
    tilt: Array  # (d,): b

    @staticmethod
    def from_prior(
        prior: KernelPrior, indices: Integers
    ) -> tuple[RidgeFeatures, CoefficientVariances, float]:
        """Return the features of `indices`, their variances λ⁰, and τ′, which includes the omitted terms."""
        box = np.tile([-prior.stretch, prior.stretch], (indices.shape[1], 1))
        variances = CoefficientVariances.from_initial(
            np.append(prior.compute_variances(indices), 1.0), indices
        )
        noise = prior.noise + max(2 - variances.initial.sum(), 0.0)
        return RidgeFeatures(ProductBasis("legendre", indices, box), prior.tilt), variances, noise

    @cached_property
    def _padded_basis(self) -> ProductBasis:
        """`basis` with one more term, whose row `__call__` overwrites with the constant to avoid a copy."""
        indices = self.basis.indices
        padding = np.zeros_like(indices[:1])
        padding[0, 0] = indices[:, 0].max() + 1
        return self.basis.with_indices(np.vstack([indices, padding]))

    def __call__(self, x: Array) -> Array:
        """Return ψ(x), (n + 1, N)."""
        features = self._padded_basis(x.T, len(self.basis.indices) + 1).T
        if self.tilt.any():
            features *= np.exp(self.tilt @ x)
        features[-1] = 1.0
        return features

    def evaluate_sum(self, x: Array, coefficients: Array) -> Array:
        """Return ψ(x)ᵀc, (N, p)."""
        sums = np.empty((x.shape[1], coefficients.shape[1]))
        for block in make_blocks(x.shape[1]):
            sums[block] = self(x[:, block]).T @ coefficients
        return sums

    def to_expansion(self, coefficients: Array, tolerance: float) -> Expansion:
        """Return ψᵀc in the Legendre polynomials of [−1, 1]ᵈ. The tilt is multiplied out axis by axis."""
        indices = self.basis.indices
        terms = Expansion(indices, coefficients[:-1]).rescale_argument(self.basis.box[0, 1])
        for axis in np.flatnonzero(self.tilt):
            terms = terms.multiply_by_exponential(int(axis), self.tilt[axis]).prune(
                tolerance / len(self.tilt)
            )
        return add_expansions([terms, Expansion(indices[:1], coefficients[-1:])]).prune(tolerance)


@dataclass(frozen=True, eq=False)
class RidgePosterior:
    """The `Posterior` of more terms than runs, each penalised by the inverse of its variance."""

    features: RidgeFeatures
    variances: Array  # (n + 1,): λ
    noise: float
    q: Array  # (n + 1, m): Q of (16)
    precision_factor: Array
    coefficients: Array  # (n + 1, p): ĉ
    leave_one_out: LeaveOneOutResult

    def _compute_scaled_features(self, x: Array) -> Array:
        """Return Λ^½ ψ(x), (n + 1, N)."""
        features = self.features(x)
        features *= np.sqrt(self.variances)[:, None]
        return features

    def predict_mean(self, x: Array) -> Array:
        """Return the mean in (17)."""
        return self.features.evaluate_sum(x, self.coefficients)

    def predict_variance(self, x: Array) -> Array:
        """Return the diagonal of the covariance in (17)."""
        scaled = self._compute_scaled_features(x)
        variances = compute_column_norms2(scaled) - compute_column_norms2(self.q.T @ scaled)
        return np.maximum(variances, 0)

    def predict_covariance(self, left: Array, right: Array) -> Array:
        """Return the covariance in (17)."""
        scaled = self._compute_scaled_features(right)
        return self._compute_scaled_features(left).T @ (scaled - self.q @ (self.q.T @ scaled))

    def compute_leverage(self, x: Array) -> Array:
        return compute_column_norms2(self.precision_factor @ (self.q.T @ self._compute_scaled_features(x)))

    def to_expansion(self, tolerance: float) -> Expansion:
        return self.features.to_expansion(self.coefficients, tolerance)


@dataclass(frozen=True, eq=False)
class _RidgeSolution:
    """The factorisation (16), at one choice of the variances."""

    q: Array  # (n + 1, m)
    r: Array  # (m, m)
    whitened_values: Array  # (m, p): R⁻ᵀY

    @property
    def whitened_coefficients(self) -> Array:
        """Z of (17), (n + 1, p)."""
        return self.q @ self.whitened_values

    def compute_mackay_statistics(self) -> tuple[Array, Array]:
        """Return e and γ of (18), each (n + 1,), from the first column."""
        first = self.whitened_values[:, 0]
        return (self.q @ first) ** 2 / np.mean(first**2), compute_row_norms2(self.q)


def _solve_ridge(features: Array, variances: Array, noises: Array, values: Array) -> _RidgeSolution:
    """Return the factorisation (16), from Ψ, (n + 1, m), λ, (n + 1,), τ′/r, (m,), and Y, (m, p)."""
    deviations, noise_deviations = np.sqrt(variances)[:, None], np.sqrt(noises)
    stacked = np.vstack([features * deviations, np.diag(noise_deviations)])
    q, r = scipy.linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
    return _RidgeSolution(q[: len(features)], r, scipy.linalg.solve_triangular(r, values, trans="T"))


def fit_ridge_posterior(
    prior: KernelPrior, data: MarginalLikelihood, reweightings: int | None = None
) -> RidgePosterior:
    """Solve (15), and again after each of `reweightings` steps. Their default depends on the run count."""
    m = len(data.values)
    if reweightings is None:
        reweightings = _REWEIGHTING_STEPS if m <= _MAX_FULL_REWEIGHTING_RUNS else 1
    features, variances, noise = RidgeFeatures.from_prior(
        prior, prior.select_leading_indices(_choose_term_count(m))
    )
    feature_matrix = features(data.x)

    solution = _solve_ridge(feature_matrix, variances.current, noise / data.repeats, data.values)
    for _ in range(reweightings):
        variances = variances.reweight(*solution.compute_mackay_statistics())
        solution = _solve_ridge(feature_matrix, variances.current, noise / data.repeats, data.values)

    coefficients = solution.whitened_coefficients * np.sqrt(variances.current)[:, None]
    h = scipy.linalg.lapack.dtrtri(solution.r)[0]
    return RidgePosterior(
        features,
        variances.current,
        noise,
        solution.q,
        h,
        coefficients,
        LeaveOneOutResult.from_precision_factor(h, data.values),
    )
