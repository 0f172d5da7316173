"""The regularised method for a censored output."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
lazy from scipy.special import ndtr

from wlsrun.core import Array, Model, add_expansions, select_balanced_rows
from wlsrun.methods.censored.expectation_propagation import EPResult, EPSites, run_expectation_propagation
from wlsrun.methods.fit_types import REGULARISED_METHOD, MethodFit, Observations, Standardizer
from wlsrun.methods.regularised.blending import MAX_DUAL_RUNS, fit_weighted_priors
from wlsrun.methods.regularised.fit import (
    TRUNCATION_FRACTION,
    estimate_loo_optimism,
    is_prior_overparameterized,
)
from wlsrun.methods.regularised.kernels import KernelPrior, build_vandermonde
from wlsrun.methods.regularised.posteriors import KrigingPosterior, fit_kriging_posterior
from wlsrun.methods.regularised.priors import DECAYING_FAMILY, MarginalLikelihood

_MAX_TRAINING_ROWS = 200  # since each step of the optimiser factors their kernel matrix several times
# `fit_kriging_posterior` supports neither a tilt nor a stretch.
_UNTILTED_DECAYING_FAMILY = replace(
    DECAYING_FAMILY, supports_tilt=False, stretch=1.0, initial_guesses=DECAYING_FAMILY.initial_guesses[:1]
)
_NORMAL_NODES = np.linspace(-4, 4, 33)  # in standard deviations: the quadrature for a squared error
_MIN_VARIANCE_WEIGHT = 0.01  # the fraction of the variance that counts where the output seems censored
_PRIOR_PSEUDOCOUNT = 1.0  # runs whose residuals are assumed to be as large as the posterior expects


@dataclass(frozen=True, eq=False)
class CensoredLikelihood(MarginalLikelihood):
    """The likelihood of one censored column. Each evaluation starts from the previous one's sites."""

    signs: Array = field(kw_only=True)  # (m,): from `OutputLimits.compute_censoring_signs`
    _last_sites: list[EPSites | None] = field(default_factory=lambda: [None], init=False, repr=False)

    def _propagate(self, covariance: Array) -> EPResult:
        result = run_expectation_propagation(
            covariance, self.values[:, 0], self.signs, self._last_sites[0], learns_scale=True
        )
        self._last_sites[0] = result.sites
        return result

    def _compute_neg_log_likelihood(self, covariance: Array) -> tuple[float, Array]:
        result = self._propagate(covariance)
        return result.neg_log_evidence, result.gradient

    def compute_posterior(self, prior: KernelPrior) -> tuple[KrigingPosterior, EPResult]:
        """Return the posterior under `prior`, with the sites as noisy values, and the EP result."""
        v = build_vandermonde(self.x)
        kernel = prior.compute_product_kernel(v, v) + 1
        noises = prior.noise / self.repeats + 1e-15 * np.trace(kernel)
        result = self._propagate(kernel + np.diag(noises))
        repeats = prior.noise / (noises + result.sites.variances)
        site_data = MarginalLikelihood(self.x, result.sites.means[:, None], repeats)
        return fit_kriging_posterior(prior, site_data), result


@dataclass(frozen=True, eq=False)
class _CensoredUncertainty:
    """A posterior whose variance counts only where the output may leave its limits."""

    posterior: KrigingPosterior
    scale: float
    bounds: Array

    @property
    def noise(self) -> float:
        return self.posterior.noise

    def _compute_variance_weights(self, x: Array, variances: Array) -> Array:
        deviations = self.scale * np.sqrt(variances) + 1e-150
        low, high = ndtr((self.bounds[:, None] - self.posterior.predict_mean(x)[:, 0]) / deviations)
        return high - low + _MIN_VARIANCE_WEIGHT

    def predict_variance(self, x: Array) -> Array:
        variances = self.posterior.predict_variance(x)
        return variances * self._compute_variance_weights(x, variances)

    def predict_covariance(self, left: Array, right: Array) -> Array:
        left_weights, right_weights = (
            self._compute_variance_weights(x, self.posterior.predict_variance(x)) for x in (left, right)
        )
        return self.posterior.predict_covariance(left, right) * np.sqrt(np.outer(left_weights, right_weights))


def _compute_clipped_mse(means: Array, variances: Array, bounds: Array) -> Array:
    """Return the mean squared error of each clipped mean, if the unclipped function is normal."""
    masses = np.exp(-(_NORMAL_NODES**2) / 2)
    samples = (means[:, None] + np.sqrt(variances)[:, None] * _NORMAL_NODES).clip(*bounds)
    clipped_means = means.clip(*bounds)[:, None]
    return (samples - clipped_means) ** 2 @ masses / masses.sum()


def fit_regularised_censored(observations: Observations) -> MethodFit | None:
    """Return the fit to one censored output, or None if there are more than `MAX_DUAL_RUNS` runs."""
    m, dim = observations.points.shape
    if m > MAX_DUAL_RUNS:
        return None
    frame, repeats = observations.frame, observations.repeats
    standardizer = Standardizer.from_values(observations.values)
    bounds = standardizer(np.array(observations.limits.bounds))
    signs = observations.limits.compute_censoring_signs(observations.values[:, 0])
    x, values = frame.map_points(observations.points), standardizer(observations.values)

    rows = select_balanced_rows(signs == 0, _MAX_TRAINING_ROWS)
    training_data = CensoredLikelihood(x[:, rows], values[rows], repeats[rows], signs=signs[rows])
    priors = fit_weighted_priors(training_data, _UNTILTED_DECAYING_FAMILY)
    prior_weights = [weighted.weight for weighted in priors]
    weights = np.array(prior_weights) / sum(prior_weights)
    data = training_data if len(rows) == m else CensoredLikelihood(x, values, repeats, signs=signs)
    posteriors, results = zip(*(data.compute_posterior(weighted.prior) for weighted in priors), strict=True)
    dominant, scale = posteriors[0], results[0].sites.scale

    def predict_unclipped(points: Array) -> Array:
        return weights @ [posterior.predict_mean(frame.map_points(points))[:, 0] for posterior in posteriors]

    def predict(points: Array) -> Array:
        return predict_unclipped(points).clip(*bounds)[:, None]

    def compute_expected_mse(points: Array, noise: float = dominant.noise) -> Array:
        variances = scale**2 * (dominant.predict_variance(frame.map_points(points)) + noise)
        return _compute_clipped_mse(predict_unclipped(points), variances, bounds)

    domain_mse = compute_expected_mse(observations.nodes).mean()

    def estimate_domain_error(residuals: Array, expected_squares: Array) -> Array:
        """Return the posterior's RMS error over the nodes, calibrated by the observed `residuals`."""
        prior_mse = _PRIOR_PSEUDOCOUNT * max(expected_squares.max(), domain_mse) + 1e-300
        mean_squares = (
            domain_mse * ((residuals**2).sum(axis=0) + prior_mse) / (expected_squares.sum() + prior_mse)
        )
        return np.sqrt(mean_squares)

    loo_means = weights @ [result.loo_means for result in results]
    loo_residuals = values - loo_means.clip(*bounds)[:, None]
    loo_mse = _compute_clipped_mse(loo_means, scale**2 * results[0].loo_variances, bounds)
    errors = estimate_domain_error(loo_residuals, loo_mse)

    def build_model() -> Model:
        tolerance = TRUNCATION_FRACTION * min(errors[0], 1)
        parts = [
            posterior.to_expansion(tolerance).scale(w)
            for w, posterior in zip(weights, posteriors, strict=True)
        ]
        return standardizer.build_model(frame, add_expansions(parts).close_downward())

    return MethodFit(
        REGULARISED_METHOD,
        standardizer,
        cache(build_model),
        predict,
        loo_residuals,
        errors,
        noise=np.array([scale * np.sqrt(dominant.noise * np.mean(signs == 0))]),
        estimate_test_errors=lambda points, new_values: estimate_domain_error(
            new_values - predict(points), compute_expected_mse(points)
        ),
        leverage=np.array([dominant.compute_leverage(frame.map_points(observations.nodes)).mean()]),
        posterior_std=np.sqrt([compute_expected_mse(observations.nodes, 0.0).mean()]),
        optimism=estimate_loo_optimism(m, dim),
        is_overparameterized=is_prior_overparameterized(m, dim),
        posterior=_CensoredUncertainty(dominant, scale, bounds),
    )
