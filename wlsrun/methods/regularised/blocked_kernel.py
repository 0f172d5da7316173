"""The runs' kernel matrix and its gradients, for many runs in many coordinates.

The matrix is symmetric, so only blocks of rows from the diagonal on are computed. A block stays in the
processor's cache while all axes act on it. Degrees whose covariances are lost in rounding are omitted.
"""

from collections.abc import Iterator

import numpy as np

from wlsrun.core import Array

_BLOCK_ENTRIES = 2**14


def _iter_row_blocks(m: int) -> Iterator[slice]:
    start = 0
    while start < m:
        stop = min(start + max(min(_BLOCK_ENTRIES // (m - start), 64) // 8 * 8, 8), m)
        yield slice(start, stop)
        start = stop


def _compute_truncated_factors(vandermonde: Array, covariances: Array) -> list[tuple[Array, Array]]:
    """Return each Vⱼ and VⱼSⱼ, up to the last degree that is significant beside tr Sⱼ = 1."""
    factors = []
    significance_masks = np.abs(covariances).max(axis=1) > np.finfo(float).eps
    for v, covariance, is_significant in zip(vandermonde, covariances, significance_masks, strict=True):
        count = np.flatnonzero(is_significant)[-1] + 1
        factors.append((v[:, :count], v[:, :count] @ covariance[:count, :count]))
    return factors


def compute_blocked_kernel(vandermonde: Array, covariances: Array) -> Array:
    """Return ∏ⱼ VⱼSⱼVⱼᵀ, (m, m), from the Vⱼ, (d, m, D), and the Sⱼ, (d, D, D)."""
    m, factors = vandermonde.shape[1], _compute_truncated_factors(vandermonde, covariances)
    kernel = np.empty((m, m))
    for rows in _iter_row_blocks(m):
        block, axis_kernel = np.ones((2, rows.stop - rows.start, m - rows.start))
        for v, scaled in factors:
            left, right = scaled[rows], v[rows.start :]
            np.matmul(left, right.T, out=axis_kernel)
            block *= axis_kernel
        kernel[rows.start :, rows], kernel[rows, rows.start :] = block.T, block
    return kernel


def compute_blocked_axis_gradients(vandermonde: Array, covariances: Array, d_log_kernel: Array) -> Array:
    """Return each Vⱼᵀ (G ∘ K / VⱼSⱼVⱼᵀ) Vⱼ of (8), as (d, D, D). It is zero in the omitted degrees."""
    m, factors = vandermonde.shape[1], _compute_truncated_factors(vandermonde, covariances)
    products = [np.empty(v.shape) for v, _ in factors]
    for rows in _iter_row_blocks(m):
        block = d_log_kernel[rows, rows.start :].copy()
        block[:, : len(block)] /= 2  # adding the transpose counts this diagonal block twice
        axis_kernel = np.empty_like(block)
        for (v, scaled), product in zip(factors, products, strict=True):
            left, right, product_rows = scaled[rows], v[rows.start :], product[rows]
            np.matmul(left, right.T, out=axis_kernel)
            axis_kernel += 1e-300
            np.divide(block, axis_kernel, out=axis_kernel)
            np.matmul(axis_kernel, right, out=product_rows)
    gradients = np.zeros_like(covariances)
    for gradient, (v, _), product in zip(gradients, factors, products, strict=True):
        half = v.T @ product
        gradient[: len(half), : len(half)] = half + half.T
    return gradients
