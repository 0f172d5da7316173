"""The two families of priors, and the choice of hyperparameters by marginal likelihood, (6) to (10)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg
lazy from scipy.optimize import minimize

from wlsrun.core import Array, compute_column_norms2
from wlsrun.methods.regularised.blocked_kernel import compute_blocked_axis_gradients, compute_blocked_kernel
from wlsrun.methods.regularised.kernels import (
    AxisCovariances,
    KernelPrior,
    build_decaying_covariances,
    build_stationary_covariances,
    build_vandermonde,
    get_degree_count,
)

_LOG_NOISE_BOUNDS = (-28.0, 3.0)  # below these, a kernel matrix has no Cholesky factor
_MAX_ITERATIONS = 60
_MAX_UNBLOCKED_ENTRIES = 20 * 400**2  # d·m², of all axes' kernels
_MULTISTART_RUNS_PER_AXIS = 8  # with fewer, the likelihood has many optima, and every start is tried
_MAX_TILT = 2.5  # of each |bⱼ|
_TILT_STD = 0.4  # the standard deviation of each bⱼ in (9)
_TILT_SCALE = 0.1  # the optimiser's unit for b, since the likelihood is steep in b


@dataclass(frozen=True)
class PriorFamily:
    """A formula for the Sⱼ, and the search range of its hyperparameters.

    The optimiser's vector θ holds d entries for each per-axis hyperparameter, then the shared ones, then
    ln τ, and last the d entries of b / _TILT_SCALE.
    """

    build_axis_covariances: Callable[[Array, Array, int], AxisCovariances]
    hyperprior_stds: tuple[float, ...]  # ω of (9), for each per-axis hyperparameter
    bounds: tuple[tuple[float, float], ...]  # for each per-axis hyperparameter, and then each shared one
    initial_guesses: tuple[tuple[float, ...], ...]  # each in the order of `bounds`, followed by ln τ
    supports_tilt: bool = False
    stretch: float = 1.0  # c of (2)

    def count_hyperparameters(self, dim: int) -> list[int]:
        """Return the number of entries of θ for each hyperparameter, including ln τ and b."""
        per_axis = len(self.hyperprior_stds)
        return [dim] * per_axis + [1] * (len(self.bounds) - per_axis) + [1, dim]


DECAYING_FAMILY = PriorFamily(  # a, ρ, q and s of (4)
    build_decaying_covariances,
    hyperprior_stds=(3.0, 1.0),
    bounds=((-30, 6), (-12, 1.5), (0, 10), (-4, 12)),
    initial_guesses=((-3, -2, 0.3, 0, -9), (-1, -0.7, 0.3, 0, -9), (-4, -0.3, 0.3, 0, -5)),
    supports_tilt=True,
    stretch=1.15,  # Legendre polynomials are large and steep at their ends, so those lie outside the box
)
STATIONARY_FAMILY = PriorFamily(  # ln ℓ and ln α of (5)
    build_stationary_covariances,
    hyperprior_stds=(1.5,),
    bounds=((-3, 7), (-3, 5)),
    initial_guesses=((0, 1, -9),),
)


def _compute_triangular_gram(lower: Array) -> Array:
    """Return LᵀL, in a third of the operations that a full matrix would take. It overwrites `lower`."""
    half = scipy.linalg.lapack.dlauum(lower, lower=True, overwrite_c=True)[0]
    gram = half.T + half
    np.fill_diagonal(gram, np.diag(half))
    return gram


def _compute_axis_gradients(vandermonde: Array, axis_kernels: Array, d_log_kernel: Array) -> Array:
    """Return the gradients (8) in the Sⱼ, (d, D, D), from the Vⱼ and G ∘ K. It overwrites `axis_kernels`."""
    axis_kernels += 1e-300
    return vandermonde.mT @ np.divide(d_log_kernel, axis_kernels, out=axis_kernels) @ vandermonde


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """The marginal likelihood of runs, whose columns share a prior but for their scale σ."""

    x: Array  # (d, m), within [−1, 1]
    values: Array  # (m, p): Y
    repeats: Array  # (m,): r, how many runs each row is the mean of
    _vandermonde_cache: dict[float, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def _is_large(self) -> bool:
        """Whether to use the blocked algorithms.

        They round differently, and the optimiser magnifies that, so smaller problems keep the plain order.
        """
        return self.x.size * len(self.values) > _MAX_UNBLOCKED_ENTRIES

    def _get_vandermonde(self, prior: KernelPrior) -> Array:
        if prior.stretch not in self._vandermonde_cache:
            self._vandermonde_cache[prior.stretch] = build_vandermonde(self.x / prior.stretch)
        return self._vandermonde_cache[prior.stretch]

    @cached_property
    def _axis_kernels(self) -> Array:
        """The buffer for each VⱼSⱼVⱼᵀ, (d, m, m), which the gradients reuse. Unused if `_is_large`."""
        dim, m = self.x.shape
        return np.empty((dim, m, m))

    def _compute_tilted_kernel(self, prior: KernelPrior) -> Array:
        """Return K of (3), (m, m): the kernel at the runs, without its constant. It sets `_axis_kernels`."""
        v = self._get_vandermonde(prior)
        if self._is_large:
            kernel = compute_blocked_kernel(v, prior.axis_covariances)
        else:
            kernel = np.matmul(v @ prior.axis_covariances, v.mT, out=self._axis_kernels).prod(axis=0)
        if prior.tilt.any():
            tilts = np.exp(prior.tilt @ self.x)
            kernel *= tilts[:, None] * tilts
        return kernel

    def _build_covariance(self, prior: KernelPrior, kernel: Array) -> Array:
        """Return C of (3), (m, m): `kernel` with the constant and the noise."""
        covariance = kernel + 1.0
        covariance.flat[:: len(kernel) + 1] += prior.noise / self.repeats
        return covariance

    def _compute_loo_error(self, prior: KernelPrior) -> float:
        """Return the norm of the residuals (14)."""
        inverse = np.linalg.inv(self._build_covariance(prior, self._compute_tilted_kernel(prior)))
        diagonal = np.diag(inverse)[:, None]
        residuals = inverse @ self.values / diagonal
        return float(np.linalg.norm(residuals))

    def _compute_neg_log_likelihood(self, covariance: Array) -> tuple[float, Array]:
        """Return L of (6), and its (m, m) gradient G of (7) in `covariance`."""
        m, p = self.values.shape
        cholesky = np.linalg.cholesky(covariance)
        whitening = scipy.linalg.lapack.dtrtri(cholesky, lower=True)[0]  # Hᵀ
        whitened = whitening @ self.values
        quadratic_forms = compute_column_norms2(whitened)  # (p,): yᵀC⁻¹y
        value = m / 2 * (np.log(quadratic_forms).sum() / p) + np.log(cholesky.diagonal()).sum()
        weights = whitening.T @ whitened * np.sqrt(m / p / quadratic_forms)  # (m, p): C⁻¹y / σ̂√p
        gradient = _compute_triangular_gram(whitening) if self._is_large else whitening.T @ whitening
        gradient -= weights @ weights.T
        gradient *= 0.5
        return value, gradient

    def _compute_gradients(
        self, prior: KernelPrior, kernel: Array, d_covariance: Array
    ) -> tuple[Array, float, Array]:
        """Return the gradients (8) of L in the Sⱼ, (d, D, D), in ln τ, and in b, (d,), from K and G.

        `kernel` must be the latest result of `_compute_tilted_kernel`, whose `_axis_kernels` this overwrites.
        """
        d_log_noise = float(d_covariance.diagonal() @ (prior.noise / self.repeats))
        d_log_kernel, v = d_covariance * kernel, self._get_vandermonde(prior)
        if self._is_large:
            d_axes = compute_blocked_axis_gradients(v, prior.axis_covariances, d_log_kernel)
        else:
            d_axes = _compute_axis_gradients(v, self._axis_kernels, d_log_kernel)
        return d_axes, d_log_noise, 2 * self.x @ d_log_kernel.sum(axis=1)

    def evaluate_objective(self, family: PriorFamily, theta: Array) -> tuple[KernelPrior, Array]:
        """Return the prior at `theta`, with its J of (9), and the gradient of J in θ."""
        dim, hyperprior_stds = len(self.x), np.array(family.hyperprior_stds)[:, None]
        shared_start, noise_index = len(hyperprior_stds) * dim, -dim - 1
        per_axis, shared = theta[:shared_start].reshape(-1, dim), theta[shared_start:noise_index]
        log_noise, tilt = theta[noise_index], theta[-dim:] * _TILT_SCALE
        axis_covariances, backpropagate = family.build_axis_covariances(
            per_axis, shared, get_degree_count(dim)
        )
        prior = KernelPrior(axis_covariances, float(np.exp(log_noise)), tilt, stretch=family.stretch)

        kernel = self._compute_tilted_kernel(prior)
        try:
            value, d_covariance = self._compute_neg_log_likelihood(self._build_covariance(prior, kernel))
        except np.linalg.LinAlgError:
            return replace(prior, neg_log_posterior=1e6), np.zeros(len(theta))
        d_axes, d_log_noise, d_tilt = self._compute_gradients(prior, kernel, d_covariance)

        # The hyperpriors of (9), as standard normal deviates.
        z_axes = (per_axis - per_axis.sum(axis=1, keepdims=True) / dim) / hyperprior_stds
        z_tilt = tilt / _TILT_STD
        penalty = ((z_axes**2).sum() + z_tilt @ z_tilt) / 2
        d_tilt = d_tilt + z_tilt / _TILT_STD
        gradient = np.concatenate([backpropagate(d_axes), [d_log_noise], d_tilt * _TILT_SCALE])
        gradient[: per_axis.size] += (z_axes / hyperprior_stds).ravel()
        return replace(prior, neg_log_posterior=value + penalty), gradient

    def _minimize_objective(
        self, family: PriorFamily, starts: list[Array], max_tilt: float
    ) -> tuple[KernelPrior, Array]:
        """Return the prior and the θ that minimize J, by L-BFGS-B from each of `starts`."""

        def evaluate(theta: Array) -> tuple[float, Array]:
            prior, gradient = self.evaluate_objective(family, theta)
            return prior.neg_log_posterior, gradient

        limits = [*family.bounds, _LOG_NOISE_BOUNDS, (-max_tilt / _TILT_SCALE, max_tilt / _TILT_SCALE)]
        bounds = np.repeat(limits, family.count_hyperparameters(len(self.x)), axis=0)
        options = {"maxfun": _MAX_ITERATIONS, "maxiter": _MAX_ITERATIONS, "ftol": 1e-5, "maxcor": 30}
        optima = [
            minimize(evaluate, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
            for start in starts
        ]
        results = [(self.evaluate_objective(family, theta)[0], theta) for theta in optima]
        return min(results, key=lambda pair: pair[0].neg_log_posterior)

    def _select_tilt(self, untilted: KernelPrior, tilted: KernelPrior) -> KernelPrior:
        """Return `tilted` if it passes both tests of (10). Its penalty then counts in the blend too."""
        dim, m = self.x.shape
        penalty = (1 + dim / 2) * m / (m - 2 * dim)
        tilted = replace(tilted, neg_log_posterior=tilted.neg_log_posterior + penalty)
        if tilted.neg_log_posterior >= untilted.neg_log_posterior:
            return untilted
        margin = 1 + tilted.tilt @ tilted.tilt / 4
        predicts_better = margin * self._compute_loo_error(tilted) < self._compute_loo_error(untilted)
        return tilted if predicts_better else untilted

    def fit_prior(self, family: PriorFamily) -> KernelPrior:
        """Return the prior of `family` that minimizes J: first without a tilt, then with one if it helps."""
        dim, m = self.x.shape
        guesses = family.initial_guesses
        if m >= _MULTISTART_RUNS_PER_AXIS * dim:
            guesses = guesses[: 1 if self._is_large else 2]
        starts = [np.repeat([*guess, 0.0], family.count_hyperparameters(dim)) for guess in guesses]
        untilted, theta = self._minimize_objective(family, starts, max_tilt=0.0)
        if not family.supports_tilt or m <= 2 * dim:
            return untilted
        tilted, _ = self._minimize_objective(family, [theta, starts[0]], _MAX_TILT)
        return self._select_tilt(untilted, tilted)
