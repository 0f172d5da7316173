"""Online leverage-score sampling of a stream (Cohen, Musco and Pachocki, arXiv 1604.05448).

A point is kept with probability p = min(1, cK̂/m̃) and then counts 1/p times, so about cn stand for all m̃.
Each decision uses a new random number, so the weighted Gram matrix is unbiased whatever K̂ is. K̂ comes from
the points so far, in stages that grow sixfold. It is huge on a part not yet seen, whose points are all kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wlsrun.core.arrays import Array, make_blocks, take_rows
from wlsrun.core.bases import Basis
from wlsrun.core.factorization.sketch import Sketch, SketchTable
from wlsrun.core.progress import report_progress
from wlsrun.core.proposal import ChunkReader, Proposal
from wlsrun.core.quadrature import Quadrature, compute_r, join_quadratures
from wlsrun.core.threads import map_in_threads

_OVERSAMPLING = 30  # c. Since K̂ overestimates, about 40n points are left
_CRUDE_OVERSAMPLING = 4  # c of the subsample behind K̂
_STAGE_GROWTH = 6
_MIN_KEPT = 4000  # a small space can afford a larger c
_CANDIDATE_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Survivors:
    """The points that have been kept so far."""

    quadrature: Quadrature  # with their weights in the stream
    multiplicities: Array  # how many points of the stream each stands for
    estimates: Array  # K̂, when each was last thinned

    @staticmethod
    def join(parts: list[Survivors]) -> Survivors:
        return Survivors(
            join_quadratures([part.quadrature for part in parts]),
            np.concatenate([part.multiplicities for part in parts]),
            np.concatenate([part.estimates for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.quadrature)

    def thin(self, estimates: Array, rate: float, uniforms: Array) -> Survivors:
        """Raise each multiplicity to 1/(rate·K̂), by keeping that fraction of the points."""
        multiplicities = np.maximum(self.multiplicities, 1 / (rate * estimates))
        kept = np.flatnonzero(uniforms * multiplicities < self.multiplicities)
        return Survivors(self.quadrature[kept], multiplicities[kept], estimates[kept])

    def evaluate_basis(self, basis: Basis, n: int, block: slice) -> Array:
        """Return a block of the rows of W, each times the square root of its multiplicity."""
        rows = self.quadrature[block].evaluate_basis(basis, n)
        multiplicities = self.multiplicities[block, None]
        rows *= np.sqrt(multiplicities)
        return rows

    def factorize(self, basis: Basis, n: int) -> Array:
        """Return Householder's R of those rows."""
        return compute_r((self.evaluate_basis(basis, n, block) for block in make_blocks(len(self))), n)


@dataclass(frozen=True, eq=False)
class _Candidates:
    """New points that the table has not ruled out."""

    quadrature: Quadrature
    uniforms: Array  # the random number that decides each
    limits: Array  # the table's K̂

    @staticmethod
    def join(parts: list[_Candidates]) -> _Candidates:
        return _Candidates(
            join_quadratures([part.quadrature for part in parts]),
            np.concatenate([part.uniforms for part in parts]),
            np.concatenate([part.limits for part in parts]),
        )

    def thin(self, sketch: Sketch, rate: float) -> Survivors:
        estimates = np.minimum(sketch.estimate(self.quadrature), self.limits)
        unthinned = Survivors(self.quadrature, np.ones(len(estimates)), estimates)
        return unthinned.thin(estimates, rate, self.uniforms)


class Thinner:
    """After `read_to`, `survivors` stand for the first `read_count` points, and `r` is their crude factor."""

    def __init__(self, proposal: Proposal, basis: Basis, n: int, threads: int) -> None:
        self._basis, self._n, self._threads = basis, n, threads
        self._reader, self._rng = ChunkReader(proposal.iter_chunks()), proposal.make_rng()
        self._oversampling = max(_OVERSAMPLING, _MIN_KEPT / n)
        self.survivors = Survivors(proposal.head[:0], np.empty(0), np.empty(0))
        self.r = np.zeros((n, n), order="F")

    @property
    def read_count(self) -> int:
        return self._reader.position

    def read_to(self, count: int) -> None:
        """Thin the stream up to `count` points. The stages' ends are counted back from there."""
        ends = [count]
        while ends[0] > _STAGE_GROWTH * max(self.read_count, 4 * self._n, 200):
            ends.insert(0, -(-ends[0] // _STAGE_GROWTH))
        for end in ends:
            if self.read_count:
                self._run_stage(end, count)
            else:
                first = join_quadratures(list(self._reader.read(end)))
                self.survivors = Survivors(first, np.ones(len(first)), np.full(len(first), np.inf))
                self.r = self.survivors.factorize(self._basis, self._n)

    def _run_stage(self, end: int, total: int) -> None:
        """Thin the survivors again, add those among the points up to `end`, and update `r`."""
        sketch = Sketch.from_r(self._basis, self.r, self.read_count, self._rng)
        old, rate = self.survivors, self._oversampling / end
        has_unit_weights = old.quadrature.weights is None
        table = SketchTable.from_sketch(sketch, end - self.read_count) if has_unit_weights else None
        parts = [old.thin(sketch.estimate(old.quadrature), rate, self._rng.random(len(old)))]
        candidates = self._iter_candidates(end, total, table, rate)
        parts += map_in_threads(lambda block: block.thin(sketch, rate), candidates, self._threads)
        self.survivors = new = Survivors.join(parts)
        crude_rate = _CRUDE_OVERSAMPLING / self.read_count * self._oversampling / _OVERSAMPLING
        crude = new.thin(new.estimates, crude_rate, self._rng.random(len(new)))
        self.r = crude.factorize(self._basis, self._n)

    def _iter_candidates(
        self, end: int, total: int, table: SketchTable | None, rate: float
    ) -> Iterator[_Candidates]:
        """Yield the points up to `end` that `table` does not rule out, in blocks that are worth a thread."""
        pending: list[_Candidates] = []
        for part in self._reader.read(end - self.read_count):
            uniforms = self._rng.random(len(part))
            limits = table.lookup(part.points) if table else np.full(len(part), np.inf)
            chosen = np.flatnonzero(uniforms < rate * limits)
            weights = None if part.weights is None else part.weights[chosen]
            quadrature = Quadrature(take_rows(part.points, chosen), weights)
            pending.append(_Candidates(quadrature, uniforms[chosen], limits[chosen]))
            if sum(len(candidates.limits) for candidates in pending) >= _CANDIDATE_BLOCK:
                yield _Candidates.join(pending)
                pending = []
            report_progress(self.read_count, total)
        if pending:
            yield _Candidates.join(pending)
