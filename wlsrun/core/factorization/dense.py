"""Steps 2 to 4 of the paper's Algorithms 1 and 2 as they are printed, with W and Q in memory."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from wlsrun.core.arrays import Array, compute_column_norms2, compute_row_norms2, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.proposal import Proposal
from wlsrun.core.quadrature import Quadrature
from wlsrun.core.soundness import measure_orthogonality
from wlsrun.core.space import CachedQ, Leverages, Shape, Space


def assemble_w(quadrature: Quadrature, basis: Basis, n: int) -> Array:
    """Step 2: return the (m̃, n) matrix W."""
    w = np.empty((len(quadrature), n), order="F")
    for block in make_blocks(len(quadrature)):
        w[block] = quadrature[block].evaluate_basis(basis, n)
    return w


def _invert_positive(values: Array) -> Array:
    return 1 / np.where(values > 0, values, 1.0)  # Test 1 rejects a zero later


def compute_unit_scales(w: Array) -> Array:
    """Step 3 of Algorithm 1: return the factors that give each column of `w` the mean square 1."""
    return _invert_positive(np.sqrt(compute_column_norms2(w) / len(w)))


def compute_adapt_scales(w: Array) -> Array:
    """Step 3 of Algorithm 2: return ADAPT's factors ρ, which give R a unit diagonal.

    Scaling a column leaves Q alone, so one QR is enough.
    """
    unit_scales = _invert_positive(np.sqrt(compute_column_norms2(w)))
    r = scipy.linalg.qr(w * unit_scales, mode="raw", overwrite_a=True, check_finite=False)[1]
    return unit_scales * _invert_positive(np.abs(np.diag(r)))


def factorize_w(w: Array, scales: Array) -> tuple[Array, Array]:
    """Step 4: return Householder's Q of the scaled `w`, which it destroys, and the R of the unscaled one."""
    w *= scales
    q, r = scipy.linalg.qr(w, mode="economic", overwrite_a=True, check_finite=False)
    return q, np.asfortranarray(r / scales)


def build_dense_space(
    quadrature: Quadrature,
    basis: Basis,
    n: int,
    compute_scales: Callable[[Array], Array] = compute_unit_scales,
) -> Space:
    """Return the space of the first `n` functions of `basis`."""
    w = assemble_w(quadrature, basis, n)
    q, r = factorize_w(w, compute_scales(w))
    leverages = Leverages.from_weighted_rows(compute_row_norms2(q), quadrature.weights, are_exact=True)
    # Dividing a weighted Q by a tiny √w would magnify its rounding, so those rows are computed again.
    cached_q = CachedQ(q if quadrature.weights is None else None)
    return Space(basis, quadrature, r, measure_orthogonality(q), leverages, cached_q)


def iter_dense_spaces(
    proposal: Proposal,
    basis: Basis,
    shapes: set[Shape],
    threads: int = 1,
    compute_scales: Callable[[Array], Array] = compute_unit_scales,
) -> Iterator[Space]:
    """Yield the space of each shape, each factorized on its own and on one thread."""
    for m_tilde, n in sorted(shapes):
        yield build_dense_space(proposal.head[:m_tilde], basis, n, compute_scales)
