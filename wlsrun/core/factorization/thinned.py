"""The thinned algorithm: factorize the survivors once, and serve every order from that R and its table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wlsrun.core.arrays import Array, compute_column_norms2, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.factorization.row_table import (
    MAX_TABLE_ENTRIES,
    RowTable,
    iter_tabulated_spaces,
    tabulate_rows,
)
from wlsrun.core.factorization.thinning import Survivors, Thinner
from wlsrun.core.lapack import invert_upper, multiply_right, solve_right
from wlsrun.core.proposal import Proposal
from wlsrun.core.quadrature import ThinnedQuadrature
from wlsrun.core.soundness import measure_norm_drift
from wlsrun.core.space import UNTIL_COVERED, Shape, Space
from wlsrun.core.threads import map_in_threads

AUTO_THETAS = tuple(200 * 2**doublings for doublings in range(8))
_ISOLATED_LEVERAGE = 0.5  # above this, a point stands alone for a part of the domain


@dataclass(frozen=True, eq=False)
class _Factorization:
    survivors: Survivors
    m_tilde: int
    r: Array
    column_squares: Array  # of W
    table: RowTable  # of √w φR⁻¹, with the stream's weights w


def _factorize_preconditioned(
    thinner: Thinner, basis: Basis, n: int, threads: int
) -> tuple[Array, Array, list[Array] | None]:
    """Return the survivors' R, the squared column lengths of W, and the blocks of WR⁻¹ if they fit.

    With the thinner's crude R̂, Z = WR̂⁻¹ is nearly orthonormal, so R = chol(ZᵀZ) R̂ loses nothing by squaring.
    """
    survivors, crude_r = thinner.survivors, thinner.r
    keeps_rows = len(survivors) * n <= MAX_TABLE_ENTRIES

    def reduce_block(block: slice) -> tuple[Array, Array, Array | None]:
        rows = survivors.evaluate_basis(basis, n, block)
        squares, z = compute_column_norms2(rows), solve_right(rows, crude_r)
        with np.errstate(all="ignore"):
            return squares, z.T @ z, z if keeps_rows else None

    column_squares, gram, z_blocks = np.zeros(n), np.zeros((n, n)), []
    for block_squares, block_gram, z in map_in_threads(reduce_block, make_blocks(len(survivors)), threads):
        column_squares += block_squares
        with np.errstate(all="ignore"):
            gram += block_gram
        z_blocks += [] if z is None else [z]
    try:
        if not np.trace(gram) < 1000 * n:
            raise np.linalg.LinAlgError
        upper = np.asfortranarray(np.linalg.cholesky(gram).T, dtype=float)
        inverse = invert_upper(upper)
        if not compute_column_norms2(inverse).sum() < 1000 * n:
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:  # R̂ is singular, or has missed a part of the domain
        return survivors.factorize(basis, n), column_squares, None
    q_blocks = list(map_in_threads(lambda z: multiply_right(z, inverse), z_blocks, threads))
    return multiply_right(upper, crude_r), column_squares, q_blocks if keeps_rows else None


def _factorize_survivors(
    thinner: Thinner, basis: Basis, sizes: Sequence[int], threads: int
) -> _Factorization:
    survivors, n = thinner.survivors, sizes[-1]
    r, column_squares, q_blocks = _factorize_preconditioned(thinner, basis, n, threads)

    def compute_rows(block_index: int, block: slice) -> Array:
        if not q_blocks:
            return solve_right(survivors.quadrature[block].evaluate_basis(basis, n), r)
        multiplicities = survivors.multiplicities[block, None]
        q_blocks[block_index] /= np.sqrt(multiplicities)
        return q_blocks[block_index]

    # Dividing weighted rows by a tiny √w would magnify their rounding, so those are not kept.
    keeps_rows = len(survivors) * n <= MAX_TABLE_ENTRIES and survivors.quadrature.weights is None
    table = tabulate_rows(compute_rows, len(survivors), sizes, keeps_rows, threads)
    return _Factorization(survivors, thinner.read_count, r, column_squares, table)


def _count_isolated(leverages: Array) -> int:
    return int((~(leverages <= _ISOLATED_LEVERAGE)).sum())


def _factorize_until_covered(
    thinner: Thinner, basis: Basis, sizes: Sequence[int], threads: int
) -> _Factorization:
    """Double θ until no point is isolated, or the stream or AUTO_THETAS ends."""
    n = sizes[-1]
    for theta in AUTO_THETAS:
        m_tilde = max(n, math.ceil(theta * n * math.log(max(n, 2)) - 1e-9))
        thinner.read_to(m_tilde)
        factorization = _factorize_survivors(thinner, basis, sizes, threads)
        if not _count_isolated(factorization.table.leverages[-1]) or thinner.read_count < m_tilde:
            break
    return factorization


def _iter_spaces(factorization: _Factorization, basis: Basis, requested_length: int) -> Iterator[Space]:
    """Yield the space of each of the table's sizes."""
    kept, table, m_tilde = factorization.survivors.quadrature, factorization.table, factorization.m_tilde
    weights = np.asarray(kept.apply_weights(factorization.survivors.multiplicities), dtype=float)
    unweighted = table if kept.weights is None else replace(table, leverages=table.leverages / kept.weights)
    spaces = iter_tabulated_spaces(Space(basis, kept, factorization.r), unweighted)
    for space, leverages in zip(spaces, table.leverages, strict=True):
        quadrature = ThinnedQuadrature(
            kept.points,
            weights,
            stream_length=m_tilde,
            requested_length=requested_length,
            uncovered=(_count_isolated(leverages) + 1) / m_tilde,
        )
        drift = measure_norm_drift(space.r, factorization.column_squares[: space.n])
        yield replace(space, quadrature=quadrature, orthogonality=drift)


def iter_thinned_spaces(
    proposal: Proposal, basis: Basis, shapes: set[Shape], threads: int = 1
) -> Iterator[Space]:
    """Yield the space of each shape. Those of one m̃ share a pass, which moves no digit of another's."""
    for m_tilde in sorted({shape.m_tilde for shape in shapes}):
        sizes = sorted(shape.n for shape in shapes if shape.m_tilde == m_tilde)
        thinner = Thinner(proposal, basis, sizes[-1], threads)
        if m_tilde == UNTIL_COVERED:
            factorization = _factorize_until_covered(thinner, basis, sizes, threads)
        else:
            thinner.read_to(m_tilde)
            factorization = _factorize_survivors(thinner, basis, sizes, threads)
        yield from _iter_spaces(factorization, basis, m_tilde)


def get_thinned_coverage(space: Space, n: int) -> dict[str, float]:
    """Return the columns `m_tilde`, `uncovered` and any chosen `theta` of a thinned space, or nothing.

    `n` is the size of the space that decided m̃.
    """
    quadrature = space.quadrature
    if not isinstance(quadrature, ThinnedQuadrature):
        return {}
    columns = {"m_tilde": space.m_tilde, "uncovered": quadrature.uncovered}
    if quadrature.requested_length == UNTIL_COVERED:
        theta = space.m_tilde / (n * math.log(max(n, 2)))
        columns["theta"] = next((float(t) for t in AUTO_THETAS if 0 <= theta - t < 1), round(theta, 2))
    return columns
