"""The weighted mean of the posteriors under both families of priors, (22) and (23)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
lazy from scipy.special import expit

from wlsrun.core import Array, Expansion, add_expansions
from wlsrun.methods.regularised.kernels import KernelPrior
from wlsrun.methods.regularised.posteriors import Posterior, fit_kriging_posterior
from wlsrun.methods.regularised.primal import fit_primal_posterior
from wlsrun.methods.regularised.priors import (
    DECAYING_FAMILY,
    STATIONARY_FAMILY,
    MarginalLikelihood,
    PriorFamily,
)
from wlsrun.methods.regularised.ridge import fit_ridge_posterior

MAX_DUAL_RUNS = 1500  # for the dual formulation, which solves an m × m system
_MIN_WEIGHT = 0.1  # of a posterior in the blend


@dataclass(frozen=True, eq=False)
class PosteriorBlend:
    """The fit to p columns that share a prior."""

    weights: list[float]
    posteriors: list[Posterior]  # by descending weight

    @property
    def dominant_posterior(self) -> Posterior:
        """The posterior that supplies every variance."""
        return self.posteriors[0]

    def predict_mean(self, x: Array) -> Array:
        """Return the blended mean (22) at `x`, as (N, p)."""
        return np.tensordot(self.weights, [posterior.predict_mean(x) for posterior in self.posteriors], 1)

    def compute_loo_residuals(self) -> Array:
        """Return the (m, p) blended leave-one-out residuals."""
        return np.tensordot(
            self.weights, [posterior.leave_one_out.residuals for posterior in self.posteriors], 1
        )

    def estimate_noise_variances(self) -> Array:
        """Return the (p,) noise variances (23)."""
        return self.dominant_posterior.noise * self.dominant_posterior.leave_one_out.squared_scales

    def to_expansion(self, tolerance: float) -> Expansion:
        parts = zip(self.weights, self.posteriors, strict=True)
        return add_expansions(
            [posterior.to_expansion(tolerance).scale(weight) for weight, posterior in parts]
        )


@dataclass(frozen=True, eq=False)
class WeightedPrior:
    """A prior, its weight in the blend, and the function that conditions it on data."""

    weight: float
    prior: KernelPrior
    fit_posterior: Callable[[KernelPrior, MarginalLikelihood], Posterior]


def fit_weighted_priors(
    data: MarginalLikelihood, family: PriorFamily = DECAYING_FAMILY
) -> list[WeightedPrior]:
    """Fit a prior of `family` and a stationary one. Return those that (22) keeps, by descending weight."""
    decaying, stationary = data.fit_prior(family), data.fit_prior(STATIONARY_FAMILY)
    temperature = len(data.values) / 10
    weight = float(expit((stationary.neg_log_posterior - decaying.neg_log_posterior) / temperature))
    priors = [
        WeightedPrior(weight, decaying, fit_ridge_posterior),
        WeightedPrior(1 - weight, stationary, fit_kriging_posterior),
    ]
    kept = [weighted for weighted in priors if weighted.weight > _MIN_WEIGHT]
    return sorted(kept, key=lambda weighted: -weighted.weight)


def build_posterior_blend(priors: list[WeightedPrior], data: MarginalLikelihood) -> PosteriorBlend:
    """Condition `priors` on `data`. Above `MAX_DUAL_RUNS` runs, only the first is used."""
    if len(data.values) > MAX_DUAL_RUNS:
        return PosteriorBlend([1.0], [fit_primal_posterior(priors[0].prior, data)])
    total = sum(weighted.weight for weighted in priors)
    weights = [weighted.weight / total for weighted in priors]
    return PosteriorBlend(weights, [weighted.fit_posterior(weighted.prior, data) for weighted in priors])
