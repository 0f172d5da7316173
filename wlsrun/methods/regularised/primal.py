"""Ridge regression in the primal formulation, an n × n system, for many runs, (29) to (31)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from wlsrun.core import (
    Array,
    Expansion,
    add_gram,
    compute_column_norms2,
    compute_row_norms2,
    invert_upper,
    make_blocks,
    multiply_right,
)
from wlsrun.methods.regularised.kernels import KernelPrior
from wlsrun.methods.regularised.posteriors import LeaveOneOutResult
from wlsrun.methods.regularised.priors import MarginalLikelihood
from wlsrun.methods.regularised.reweighting import CoefficientVariances
from wlsrun.methods.regularised.ridge import MAX_RIDGE_TERMS, RidgeFeatures

_MIN_TERMS = 500
_MAX_OPERATIONS = 5e10  # runs times terms²
_BLOCK_ROWS = 1024  # of thousands of terms each
_JITTER = 1e-13  # relative to the diagonal, so that linearly dependent terms still factorize


def _choose_problem_size(variances: Array, noise: float, m: int) -> tuple[int, int]:
    """Return the numbers of terms and runs that minimize (31). Noise favours runs, and exact values terms."""
    term_counts = np.geomspace(min(_MIN_TERMS, len(variances)), len(variances), 12).round().astype(int)
    run_counts = np.minimum(m, _MAX_OPERATIONS // term_counts**2).astype(int)
    errors = []
    for n, run_count in zip(term_counts, run_counts, strict=True):
        tail = max(1 - variances[:n].sum(), 0.0)
        errors.append(tail + (variances[:n] / (1 + run_count * variances[:n] / (noise + tail))).sum())
    best = np.argmax(np.array(errors) <= 1.02 * min(errors))
    return int(term_counts[best]), int(run_counts[best])


def _evaluate_blockwise(features: RidgeFeatures, x: Array, coefficients: Array) -> Array:
    starts = range(0, max(x.shape[1], 1), _BLOCK_ROWS)
    return np.vstack(
        [features.evaluate_sum(x[:, start : start + _BLOCK_ROWS], coefficients) for start in starts]
    )


@dataclass(frozen=True, eq=False)
class PrimalPosterior:
    """The same `Posterior` as `RidgePosterior`, with a factor whose size is independent of the runs."""

    features: RidgeFeatures
    variances: Array  # (n + 1,): λ
    noise: float
    covariance_factor: Array  # (n + 1, n + 1): U of (29), upper triangular
    coefficients: Array  # (n + 1, p): ĉ
    leave_one_out: LeaveOneOutResult
    mean_repeats: float

    def _compute_whitened_features(self, x: Array) -> Array:
        """Return ψ(x)ᵀU, (N, n + 1)."""
        return multiply_right(self.features(x).T, self.covariance_factor)

    def predict_mean(self, x: Array) -> Array:
        return _evaluate_blockwise(self.features, x, self.coefficients)

    def predict_variance(self, x: Array) -> Array:
        return np.concatenate(
            [
                compute_row_norms2(self._compute_whitened_features(x[:, block]))
                for block in make_blocks(x.shape[1])
            ]
        )

    def predict_covariance(self, left: Array, right: Array) -> Array:
        return self._compute_whitened_features(left) @ self._compute_whitened_features(right).T

    def compute_leverage(self, x: Array) -> Array:
        """Return the part of the variance that is due to noise, and not to the prior, per unit of noise."""
        whitened = self._compute_whitened_features(x)
        total = compute_row_norms2(whitened)
        precisions = 1 / self.variances
        from_prior = multiply_right(whitened, self.covariance_factor, transposed=True) ** 2 @ precisions
        return np.maximum(total - from_prior, 0) * self.mean_repeats / self.noise

    def to_expansion(self, tolerance: float) -> Expansion:
        return self.features.to_expansion(self.coefficients, tolerance)


def _compute_covariance_factor(gram: Array, variances: Array, precision: Array) -> Array:
    """Return U of (29), from the upper triangle of `gram`. It overwrites `precision`."""
    precision[:] = gram
    np.fill_diagonal(precision, np.diag(gram) * (1 + _JITTER) + 1 / variances)
    return invert_upper(
        scipy.linalg.cholesky(precision, overwrite_a=True, check_finite=False), overwrite=True
    )


def fit_primal_posterior(
    prior: KernelPrior, data: MarginalLikelihood, reweightings: int = 1
) -> PrimalPosterior:
    """Solve (15) by (29). Of a stationary `prior`, only the variances of the coefficients are used."""
    m, indices = len(data.values), prior.select_leading_indices(MAX_RIDGE_TERMS)
    n, count = _choose_problem_size(prior.compute_variances(indices), prior.noise / data.repeats.mean(), m)
    features, variances, noise = RidgeFeatures.from_prior(prior, indices[:n])
    used, unused = np.split(np.random.default_rng(0).permutation(m), [count])
    x, values, precisions = data.x[:, used], data.values[used], data.repeats[used] / noise

    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS)]
    gram, moments = np.zeros((n + 1, n + 1), order="F"), np.zeros((n + 1, values.shape[1]))
    for block in blocks:
        sqrt_precisions = np.sqrt(precisions[block])
        weighted = features(x[:, block])
        weighted *= sqrt_precisions
        add_gram(gram, weighted.T)
        block_values, row_scales = values[block], sqrt_precisions[:, None]
        moments += weighted @ (block_values * row_scales)

    scratch = np.empty_like(gram)

    def solve(variances: CoefficientVariances) -> tuple[Array, Array, Array, Array]:
        """Return U, ĉ, the residuals, and σ̂² of (30)."""
        factor = _compute_covariance_factor(gram, variances.current, scratch)
        coefficients = factor @ (factor.T @ moments)
        residuals = values - _evaluate_blockwise(features, x, coefficients)
        squared_scales = (precisions @ residuals**2 + (1 / variances.current) @ coefficients**2) / count
        return factor, coefficients, residuals, squared_scales

    factor, coefficients, residuals, squared_scales = solve(variances)
    for _ in range(reweightings):
        squares = coefficients[:, 0] ** 2 / variances.current / squared_scales[0]
        variances = variances.reweight(squares, (1 - compute_row_norms2(factor) / variances.current).clip(0))
        factor, coefficients, residuals, squared_scales = solve(variances)

    norms2 = [compute_column_norms2(multiply_right(features(x[:, block]).T, factor).T) for block in blocks]
    leverages = precisions * np.concatenate(norms2)
    complements: Array = np.maximum(1 - leverages, 1e-9)
    complement_column = complements[:, None]
    leave_one_out = LeaveOneOutResult(np.empty_like(data.values), np.empty(m), squared_scales)
    leave_one_out.residuals[used] = residuals / complement_column
    leave_one_out.variances[used] = 1 / (precisions * complements)
    # The runs that were not used are like the others, and their own variances would cost as much as a fit.
    leave_one_out.residuals[unused] = data.values[unused] - _evaluate_blockwise(
        features, data.x[:, unused], coefficients
    )
    leave_one_out.variances[unused] = 1 / np.mean(precisions * complements)
    return PrimalPosterior(
        features, variances.current, noise, factor, coefficients, leave_one_out, data.repeats.mean()
    )
