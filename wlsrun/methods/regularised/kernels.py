"""The prior's covariance kernel: a product of one-dimensional kernels in Legendre polynomials, (2) to (5)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from wlsrun.core import Array, Integers, evaluate_legendre

_DEGREE_COUNTS = {1: 96, 2: 48, 3: 32}


def get_degree_count(dim: int) -> int:
    """Return D, the number of degrees for each of `dim` coordinates."""
    return _DEGREE_COUNTS.get(dim, 20)


def build_vandermonde(x: Array) -> Array:
    """Return the Vⱼ, (d, N, D): the orthonormal Legendre polynomials at each row of `x`, (d, N)."""
    return evaluate_legendre(x, get_degree_count(len(x)))


@dataclass(frozen=True, eq=False)
class KernelPrior:
    """The hyperparameters of the model (1) and its kernel (2)."""

    axis_covariances: Array  # (d, D, D): each Sⱼ, with trace 1
    noise: float  # the variance τ
    tilt: Array  # (d,): b
    neg_log_posterior: float = 0.0  # J of (9), if they were learnt from runs
    stretch: float = 1.0  # c: the polynomials are those of [−c, c]

    def compute_product_kernel(self, left: Array, right: Array) -> Array:
        """Return ∏ⱼ VⱼSⱼV′ⱼᵀ, (N, N′), from the Vⱼ at two sets of x/c: (2) without the tilt and the 1."""
        kernel = np.ones((left.shape[1], right.shape[1]))
        for a, covariance, b in zip(left, self.axis_covariances, right, strict=True):
            kernel *= a @ covariance @ b.T
        return kernel

    def compute_variances(self, indices: Integers) -> Array:
        """Return λ⁰ of (15), (n,): the variances of the coefficients with the (n, d) `indices`."""
        diagonals = np.einsum("jkk->jk", self.axis_covariances)
        factors = [diagonal[degrees] for diagonal, degrees in zip(diagonals, indices.T, strict=True)]
        nonnegative = np.maximum(factors, 0)
        return np.prod(nonnegative, axis=0).clip(1e-200)

    def select_leading_indices(self, count: int) -> Integers:
        """Return up to `count` indices of largest variance, ordered so that every prefix is downward closed.

        The best of the first j coordinates are paired with every degree of the next, and the best are kept.
        """
        indices, log_variances = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
        for diagonal in np.einsum("jkk->jk", self.axis_covariances):
            pairs = log_variances[:, None] + _compute_log_envelope(diagonal)
            best = np.argsort(-pairs, axis=None, kind="stable")[:count]
            rows, degrees = np.unravel_index(best, pairs.shape)
            indices, log_variances = np.column_stack([indices[rows], degrees]), pairs[rows, degrees]
        return indices


def _compute_log_envelope(variances: Array) -> Array:
    """Return ln of the largest variance from each degree on, strictly decreasing so parents sort first."""
    envelope = np.maximum.accumulate(variances[::-1])[::-1]
    return np.log(envelope.clip(1e-100)) - 1e-6 * np.arange(len(envelope))


# The Sⱼ, (d, D, D), and the chain rule from a gradient in them to the gradient in their hyperparameters.
AxisCovariances = tuple[Array, Callable[[Array], Array]]


@functools.cache
def _build_decay_regressors(degrees: int) -> Array:
    """Return the factors of a, ρ, q and s in (4), (4, D − 1), for the degrees above zero."""
    k = np.arange(degrees - 1.0)
    return np.array([np.ones(len(k)), k, -k * k / 10, -np.log1p(k)])


def build_decaying_covariances(per_axis: Array, shared: Array, degrees: int) -> AxisCovariances:
    """Return the diagonal Sⱼ of (4). `per_axis`, (2, d), has the rows a and ρ, and `shared` is (q, s)."""
    dim, regressors = per_axis.shape[1], _build_decay_regressors(degrees)
    logits = np.zeros((dim, degrees))
    logits[:, 1:] = per_axis.T @ regressors[:2] + shared @ regressors[2:]
    variances = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -200.0))
    variances /= variances.sum(axis=1, keepdims=True)
    covariances = np.zeros((dim, degrees, degrees))
    covariances.reshape(dim, -1)[:, :: degrees + 1] = variances

    def backpropagate(gradient: Array) -> Array:
        d_variances = gradient.diagonal(axis1=1, axis2=2)
        d_logits = variances * (d_variances - (variances * d_variances).sum(axis=1, keepdims=True))
        d_weights = regressors @ d_logits[:, 1:].T  # (4, d)
        return np.concatenate([d_weights[:2].ravel(), d_weights[2:].sum(axis=1)])

    return covariances, backpropagate


@functools.cache
def _build_gauss_transform(degrees: int) -> tuple[Array, Array]:
    """Return T of (5), which maps values at Gauss nodes to coefficients, and the nodes' squared distances."""
    nodes, weights = legendre.leggauss(degrees)
    return evaluate_legendre(nodes, degrees).T * weights / 2, np.subtract.outer(nodes, nodes) ** 2


def build_stationary_covariances(per_axis: Array, shared: Array, degrees: int) -> AxisCovariances:
    """Return the Sⱼ of the kernel (5). `per_axis`, (1, d), is ln ℓ, and `shared` is (ln α,)."""
    transform, squared_distances = _build_gauss_transform(degrees)
    alpha = np.exp(shared[0])
    u = squared_distances / (2 * alpha * np.exp(2 * per_axis[0])[:, None, None])
    log_bases = np.log1p(u)
    kernels = np.exp(-alpha * log_bases)  # (d, D, D): each Rⱼ

    def backpropagate(gradient: Array) -> Array:
        weighted = alpha * kernels * (transform.T @ gradient @ transform)
        bases = 1 + u
        d_log_lengths = 2 * (weighted * u / bases).sum(axis=(1, 2))
        d_log_alpha = (weighted * (u / bases - log_bases)).sum()
        return np.append(d_log_lengths, d_log_alpha)

    return transform @ kernels @ transform.T, backpropagate
