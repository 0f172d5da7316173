"""The regularised fit of all outputs, and its error over the domain, (24)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from wlsrun.core import Array, Expansion, Integers, ProductBasis, assign_to_outputs
from wlsrun.methods.fit_types import REGULARISED_METHOD, MethodFit, Observations, Standardizer
from wlsrun.methods.output_grouping import tune_output_groups
from wlsrun.methods.regularised.blending import (
    PosteriorBlend,
    WeightedPrior,
    build_posterior_blend,
    fit_weighted_priors,
)
from wlsrun.methods.regularised.kernels import KernelPrior, build_decaying_covariances, get_degree_count
from wlsrun.methods.regularised.posteriors import Posterior, fit_kriging_posterior
from wlsrun.methods.regularised.priors import MarginalLikelihood

_MAX_TRAINING_ROWS = 400  # since each step of the optimiser inverts their kernel matrix
TRUNCATION_FRACTION = 0.03  # of the estimated error: what converting a mean to a polynomial may add


def _fit_blends(x: Array, values: Array, repeats: Array) -> list[tuple[PosteriorBlend, Integers]]:
    """Return blends for the varying columns of `values`, each with the indices of its columns.

    Priors are learnt on random runs, since evenly spaced rows of a grid may all have one level.
    """
    rows = np.sort(np.random.default_rng(0).permutation(len(values))[:_MAX_TRAINING_ROWS])
    varying = np.flatnonzero(values[rows].any(axis=0))
    training_values = values[np.ix_(rows, varying)]

    def tune_priors(j: int) -> list[WeightedPrior]:
        return fit_weighted_priors(MarginalLikelihood(x[:, rows], training_values[:, [j]], repeats[rows]))

    def compute_loo_residuals(priors: list[WeightedPrior], j: int) -> Array:
        blend = build_posterior_blend(
            priors, MarginalLikelihood(x[:, rows], np.roll(training_values, -j, axis=1), repeats[rows])
        )
        return np.roll(blend.compute_loo_residuals(), j, axis=1)

    blends = []
    for priors, members in tune_output_groups(len(varying), tune_priors, compute_loo_residuals):
        columns = varying[members]
        data = MarginalLikelihood(x, values[:, columns], repeats)
        blends.append((build_posterior_blend(priors, data), columns))
    return blends


def _build_expansion(blends: list[tuple[PosteriorBlend, Integers]], errors: Array, dim: int) -> Expansion:
    """Return one expansion of all outputs. Each blend is truncated for its most accurate output."""
    parts = [
        (blend.to_expansion(TRUNCATION_FRACTION * min(errors[columns].min(), 1)), columns)
        for blend, columns in blends
    ]
    return assign_to_outputs(parts, dim, len(errors)).close_downward()


def estimate_loo_optimism(m: int, dim: int) -> float:
    """Return the factor by which tuning a prior on `m` runs understates the leave-one-out error."""
    return 1 + min(10 * dim / m, 3)


def is_prior_overparameterized(m: int, dim: int) -> bool:
    """Return whether `m` runs are too few for the hyperparameters of a prior in `dim` coordinates."""
    return m < min(4 * dim + 8, 40)


def fit_regularised(observations: Observations) -> MethodFit:
    """Return the regularised fit to all outputs of `observations`."""
    frame = observations.frame
    m, outputs = observations.values.shape
    standardizer = Standardizer.from_values(observations.values)
    x, nodes = frame.map_points(observations.points), frame.map_points(observations.nodes)
    blends = _fit_blends(x, standardizer(observations.values), observations.repeats)
    mean_variances = {blend: blend.dominant_posterior.predict_variance(nodes).mean() for blend, _ in blends}

    def gather(get_statistic: Callable[[PosteriorBlend], Array | float], *rows: int) -> Array:
        """Return `get_statistic` of each output's blend, as (*rows, outputs), or 0 for a constant output."""
        result = np.zeros((*rows, outputs))
        for blend, columns in blends:
            result[..., columns] = get_statistic(blend)
        return result

    def estimate_domain_errors(residuals: Array, get_variances: Callable[[Posterior], Array]) -> Array:
        """Return the errors (24) from `residuals`, (N, outputs), and their (N,) posterior variances."""
        squares = residuals**2
        for blend, columns in blends:
            posterior = blend.dominant_posterior
            ratios = (mean_variances[blend] + posterior.noise) / get_variances(posterior)
            squares[:, columns] *= ratios[:, None]
        return np.sqrt(squares.mean(axis=0))

    def predict(points: Array) -> Array:
        return gather(lambda blend: blend.predict_mean(frame.map_points(points)), len(points))

    def estimate_test_errors(new_points: Array, new_values: Array) -> Array:
        new_x = frame.map_points(new_points)
        return estimate_domain_errors(
            new_values - predict(new_points),
            lambda posterior: posterior.predict_variance(new_x) + posterior.noise,
        )

    loo_residuals = gather(PosteriorBlend.compute_loo_residuals, m)
    errors = estimate_domain_errors(loo_residuals, lambda posterior: posterior.leave_one_out.variances)
    worst_posterior = None
    if blends:
        worst_blend, _ = max(blends, key=lambda pair: errors[pair[1]].max())
        worst_posterior = worst_blend.dominant_posterior
    return MethodFit(
        REGULARISED_METHOD,
        standardizer,
        cache(lambda: standardizer.build_model(frame, _build_expansion(blends, errors, len(x)))),
        predict,
        loo_residuals,
        errors,
        noise=np.sqrt(gather(PosteriorBlend.estimate_noise_variances)),
        estimate_test_errors=estimate_test_errors,
        leverage=gather(lambda blend: blend.dominant_posterior.compute_leverage(nodes).mean()),
        posterior_std=np.sqrt(
            gather(
                lambda blend: mean_variances[blend] * blend.dominant_posterior.leave_one_out.squared_scales
            )
        ),
        optimism=estimate_loo_optimism(m, len(x)),
        is_overparameterized=is_prior_overparameterized(m, len(x)),
        posterior=worst_posterior,
    )


def build_default_posterior(frame: ProductBasis, points: Array, values: Array | None = None) -> Posterior:
    """Return the posterior given (m, d) `points`, under a fixed, moderately smooth, isotropic prior."""
    m, dim = len(points), len(frame.box)
    per_axis = np.repeat([[-np.log(dim)], [-0.3]], dim, axis=1)  # a and ρ of (4)
    axis_covariances, _ = build_decaying_covariances(per_axis, np.array([0.0, 2.0]), get_degree_count(dim))
    prior = KernelPrior(axis_covariances, noise=1e-5, tilt=np.zeros(dim))
    values = np.zeros((m, 1)) if values is None else values
    return fit_kriging_posterior(prior, MarginalLikelihood(frame.map_points(points), values, np.ones(m)))
