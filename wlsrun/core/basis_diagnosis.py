"""Measurements of a surrogate basis that need no value of u. They take k̃ times each point's weight."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import scipy.linalg

from wlsrun.core.arrays import BLOCK_ROWS, Array, compute_row_norms2, make_blocks
from wlsrun.core.bases import Basis
from wlsrun.core.exact_space import ExactSpace, iter_exact_spaces
from wlsrun.core.factorization.algorithms import Algorithm, build_spaces
from wlsrun.core.factorization.damping import damp_space
from wlsrun.core.progress import report_progress
from wlsrun.core.proposal import ChunkReader, Proposal
from wlsrun.core.quadrature import Quadrature
from wlsrun.core.soundness import is_rank_deficient
from wlsrun.core.space import Shape, Space
from wlsrun.core.threads import map_in_threads

MIN_FRESH_POINTS, FRESH_PER_POINT = 100_000, 4  # so that the fresh points' own noise is the smaller part


@dataclass(frozen=True)
class Diagnosis:
    """After a failed Test 1 there is no basis to evaluate, and the optional fields are None."""

    rank: int  # singular values of W, with unit columns, above rounding level
    is_deficient: bool  # Test 1
    cond: float
    householder_loss: float  # ‖QᵀQ − I‖_F of Householder's own Q: Test 2
    evaluated_loss: float | None = None  # the same for the rows φR⁻¹, which fits and predictions use
    fresh_deviation: float | None = None  # ‖G − I‖₂ of L̃ on points that it has not seen
    k_n: float | None = None  # the greatest k̃ at the m̃ points
    k_n_fresh: float | None = None
    spectrum: tuple[float, float] | None = None  # of a thinned basis's Gram matrix on all m̃ points


def diagnose_spaces(
    basis: Basis,
    proposal: Proposal,
    shapes: set[Shape],
    algorithm: Algorithm,
    tolerance: float | None,
    fresh: Quadrature,
    threads: int = 1,
) -> Iterator[tuple[Space, Diagnosis]]:
    """Yield the spaces of `build_spaces` with their diagnoses. `fresh` are further points of the proposal."""
    if algorithm.is_exact:
        for exact_space in iter_exact_spaces(proposal, basis, shapes):
            yield exact_space, _diagnose_exact(exact_space, fresh, threads)
    elif algorithm.thins:
        thinned = build_spaces(basis, proposal, shapes, algorithm, threads=threads)
        for _, one_pass in groupby(thinned, lambda space: space.shape.m_tilde):
            spaces = list(one_pass)
            yield from zip(spaces, _diagnose_thinned(spaces, proposal, fresh, threads), strict=True)
    else:
        for undamped in iter_householder_spaces(proposal.head, basis, shapes):
            space = damp_space(undamped, tolerance)
            count = max(FRESH_PER_POINT * space.m_tilde, MIN_FRESH_POINTS)
            yield space, diagnose_space(space, fresh[:count], threads)


def measure_extrapolation(space: Space, fresh_points: Array) -> float:
    """Return the fraction of `fresh_points` with a leverage above 1, which none of the m̃ points can have."""
    leverages = (
        compute_row_norms2(space.evaluate_rows(fresh_points[block]))
        for block in make_blocks(len(fresh_points))
    )
    return float(sum((part > 1).sum() for part in leverages) / max(len(fresh_points), 1))


def iter_householder_spaces(quadrature: Quadrature, basis: Basis, shapes: Iterable[Shape]) -> Iterator[Space]:
    """Yield each shape's space by Householder's QR in blocks, carrying QᵀQ along so that Q is never held."""
    ordered_shapes = sorted(set(shapes))
    n = max(shape.n for shape in ordered_shapes)
    r, gram = np.zeros((0, n)), np.zeros((0, 0))
    for low, high in pairwise(sorted({0, *(shape.m_tilde for shape in ordered_shapes)})):
        for block in make_blocks(high, low):
            old_count, stacked = len(r), np.vstack([r, quadrature[block].evaluate_basis(basis, n)])
            q, r = scipy.linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
            report_progress(block.stop, ordered_shapes[-1].m_tilde)
            gram = q[:old_count].T @ gram @ q[:old_count] + q[old_count:].T @ q[old_count:]
        for size in (shape.n for shape in ordered_shapes if shape.m_tilde == high):
            loss = float(np.linalg.norm(gram[:size, :size] - np.eye(size)))
            yield Space(basis, quadrature[:high], np.asfortranarray(r[:size, :size]), loss)


def _compute_gram(space: Space, quadrature: Quadrature, threads: int) -> tuple[Array, float]:
    """Return the mean of w L̃ᵀL̃ over `quadrature`, and the greatest w k̃ there."""

    def measure_block(part: Quadrature) -> tuple[Array, float]:
        rows = space.evaluate_weighted_rows(part)
        return rows.T @ rows, float(compute_row_norms2(rows).max())

    total, greatest, scale = np.zeros((space.n, space.n)), 0.0, max(space.m_tilde, 1)
    for gram, leverage in map_in_threads(measure_block, quadrature.split(), threads):
        total += gram
        greatest = max(greatest, leverage)
    return total * (scale / len(quadrature)), greatest * scale


def _compute_rank(space: Space) -> int:
    return int(np.linalg.matrix_rank(space.unit_r))


def _diagnose_deficient(space: Space) -> Diagnosis:
    return Diagnosis(_compute_rank(space), True, space.cond, space.orthogonality)


def diagnose_space(space: Space, fresh: Quadrature, threads: int = 1) -> Diagnosis:
    """Return the diagnosis of a space on all its m̃ points, and on the `fresh` ones if there are any."""
    if is_rank_deficient(space):
        return _diagnose_deficient(space)
    rank, expected = _compute_rank(space), np.eye(space.n)
    if space.penalty is not None:  # which makes up the rest
        rank, expected = round(space.n_eff), expected - space.penalty.T @ space.penalty
    gram, k_n = _compute_gram(space, space.quadrature, threads)
    loss, deviation, k_n_fresh = float(np.linalg.norm(gram - expected)), None, None
    if len(fresh):
        gram, k_n_fresh = _compute_gram(space, fresh, threads)
        deviation = float(np.abs(np.linalg.eigvalsh(gram - expected)).max())
    return Diagnosis(rank, False, space.cond, space.orthogonality, loss, deviation, k_n, k_n_fresh)


def _diagnose_exact(space: ExactSpace, fresh: Quadrature, threads: int) -> Diagnosis:
    """Each coordinate's polynomials are tested by quadrature, and their products on the `fresh` points."""
    gram = _compute_gram(space, fresh, threads)[0]
    deviation = float(np.abs(np.linalg.eigvalsh(gram) - 1).max())
    loss, k_n = space.laws.compute_orthonormality_loss(space.n), space.laws.find_max_christoffel(space.n)
    return Diagnosis(space.n, False, 1.0, 0.0, loss, deviation, k_n if np.isfinite(k_n) else None)


def _compute_leading_grams(
    top: Space, parts: Iterable[Quadrature], sizes: Sequence[int], threads: int
) -> tuple[Array, Array]:
    """Return the mean of w L̃ᵀL̃ over a stream, and the greatest w k̃ of the subspace of each of `sizes`."""

    def measure_block(part: Quadrature) -> tuple[Array, Array, int]:
        rows, last_columns = top.evaluate_weighted_rows(part), np.array(sizes) - 1
        return rows.T @ rows, np.cumsum(rows**2, axis=1).max(axis=0)[last_columns], len(part)

    total, maxima, count = np.zeros((top.n, top.n)), np.zeros(len(sizes)), 0
    for gram, leverages, size in map_in_threads(measure_block, parts, threads):
        total, maxima, count = total + gram, np.maximum(maxima, leverages), count + size
        report_progress(count, top.m_tilde)
    return total * (top.m_tilde / max(count, 1)), maxima * top.m_tilde


def _diagnose_thinned(
    spaces: Sequence[Space], proposal: Proposal, fresh: Quadrature, threads: int
) -> Iterator[Diagnosis]:
    """Yield the diagnoses of the nested spaces of one pass."""
    sound_spaces = [space for space in spaces if not is_rank_deficient(space)]
    diagnoses = _diagnose_sound_thinned(sound_spaces, proposal, fresh, threads)
    for space in spaces:
        yield next(diagnoses) if space in sound_spaces else _diagnose_deficient(space)


def _diagnose_sound_thinned(
    spaces: Sequence[Space], proposal: Proposal, fresh: Quadrature, threads: int
) -> Iterator[Diagnosis]:
    """As `_diagnose_thinned`, for spaces that pass Test 1. This reads all m̃ points again."""
    top, sizes = spaces[-1], [space.n for space in spaces]
    stream = ChunkReader(proposal.iter_chunks()).read(top.m_tilde, BLOCK_ROWS)
    stream_gram, k_n = _compute_leading_grams(top, stream, sizes, threads)
    fresh_gram, k_n_fresh = _compute_leading_grams(top, fresh.split(), sizes, threads)
    kept_gram = np.zeros((top.n, top.n))
    for part in top.quadrature.split():
        rows = part.scale_rows(top.evaluate_rows(part.points))
        kept_gram += rows.T @ rows
    for index, (space, n) in enumerate(zip(spaces, sizes, strict=True)):
        spectrum, axes = np.linalg.eigh(stream_gram[:n, :n])
        floored = np.maximum(spectrum, 1e-16)
        whitening = axes / np.sqrt(floored)  # so that thinning's own error is left out
        leading = fresh_gram[:n, :n]
        eigenvalues = np.linalg.eigvalsh(whitening.T @ leading @ whitening)
        yield Diagnosis(
            _compute_rank(space),
            False,
            space.cond,
            space.orthogonality,
            evaluated_loss=float(np.linalg.norm(kept_gram[:n, :n] - np.eye(n))),
            fresh_deviation=float(np.abs(eigenvalues - 1).max()) if len(fresh) else None,
            k_n=float(k_n[index]),
            k_n_fresh=float(k_n_fresh[index]),
            spectrum=(float(spectrum[0]), float(spectrum[-1])),
        )
