"""The space of an adaptive search's least-squares fit. It grows whichever method selected the points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wlsrun.core import (
    ALGORITHMS,
    HEAD_POINTS,
    NO_DEGREE_LIMITS,
    UNTIL_COVERED,
    Array,
    DegreeLimits,
    ProductBasis,
    Quadrature,
    Shape,
    Space,
    StreamPurpose,
    build_index_set,
    build_spaces,
    get_thinned_coverage,
    make_generator,
)
from wlsrun.diagnostics import make_diagnostic
from wlsrun.methods.adaptive.space import (
    MAX_STABLE_CONDITION,
    SpaceExhaustedError,
    grow_basis,
    iter_leverage_points,
    make_orthonormal_space,
)
from wlsrun.methods.errors.failures import FailureRegion, fit_failure_region
from wlsrun.methods.fit_types import Standardizer, compute_principal_components
from wlsrun.methods.repeats import merge_repeats
from wlsrun.methods.run_table import RunTable
from wlsrun.problem import Domain, Parameters, make_plain_proposal

_MIN_POINTS = 2000


@dataclass(frozen=True)
class SamplingSettings:
    """Where an adaptive search draws its points, and how it orthonormalizes a basis there."""

    domain: Domain
    parameters: Parameters
    seed: int
    repetition: int
    m_tilde: Callable[[int], int]  # for a space of n functions
    uses_thinning: bool = True
    is_theta_auto: bool = False  # `theta: auto`
    threads: int = 1
    degree_limits: DegreeLimits = NO_DEGREE_LIMITS
    basis_tolerance: float | None = None  # `basis_tolerance`

    def make_rng(self, *details: int) -> np.random.Generator:
        return make_generator(self.seed, self.repetition, StreamPurpose.ADAPT, *details)


class GrowingSpace:
    """An `OrthonormalSpace` that gains functions in steps, as evaluations arrive."""

    def __init__(self, sampling: SamplingSettings, frame: ProductBasis) -> None:
        self._sampling, self._frame = sampling, frame
        self._successful_points = np.empty((0, len(frame.box)))
        self._failure_region: FailureRegion | None = None
        linear_set = build_index_set("TD", len(frame.box), 1, limits=sampling.degree_limits)
        self.space = make_orthonormal_space(frame.with_indices(linear_set.indices), self._factorize)
        self.last_step_count = 0  # evaluations at the last step
        self.next_step_count = self.space.required_evaluations  # evaluations at which the next step is due
        self.exhaustion_reason = ""  # why the space cannot grow

    def _factorize(self, basis: ProductBasis) -> Space | None:
        """Factorize `basis` on the m̃ points outside the failure region. Return None if they are too few."""
        sampling, n = self._sampling, len(basis.indices)
        count = max(sampling.m_tilde(n), _MIN_POINTS)
        count = min(count, sampling.domain.capacity or count)
        head_count = min(count, HEAD_POINTS) if sampling.uses_thinning else count
        full_proposal = make_plain_proposal(sampling.domain, sampling.seed, sampling.repetition, head_count)
        region = self._failure_region

        def drop_infeasible(quadrature: Quadrature) -> Quadrature:
            if not region:
                return quadrature
            return Quadrature(quadrature.points[~region.contains_approximately(quadrature.points)])

        proposal = replace(
            full_proposal,
            head=drop_infeasible(full_proposal.head),
            iter_chunks=lambda: map(drop_infeasible, full_proposal.iter_chunks()),
        )
        if len(proposal.head) < n:
            return None
        if sampling.uses_thinning:
            algorithm, tolerance = ALGORITHMS["thinned"], None
            m_tilde = UNTIL_COVERED if sampling.is_theta_auto else count
        else:
            algorithm, tolerance = ALGORITHMS["streaming"], sampling.basis_tolerance
            m_tilde = len(proposal.head)
        shapes = {Shape(m_tilde, n)}
        return next(build_spaces(basis, proposal, shapes, algorithm, tolerance, sampling.threads))

    @property
    def coverage(self) -> dict[str, float]:
        """The coverage statistics of the space's thinned quadrature."""
        return get_thinned_coverage(self.space.core_space, self.space.n)

    def advance(self, runs: RunTable) -> None:
        """Take one step: grow the space if `runs` support all of it, and schedule the next step.

        Growth is driven by the group of outputs that has the most runs.
        """
        rows, columns = max(
            runs.iter_output_groups(), key=lambda group: len(group[0]), default=(np.arange(0), [])
        )
        merged = merge_repeats(runs.points[rows], runs.values[rows][:, columns])
        self.last_step_count = runs.point_count
        self._successful_points = runs.points[rows[merged.first_rows]]
        failed_points = runs.points[runs.failed[:, columns].all(axis=1)]
        self._failure_region = fit_failure_region(
            self._frame, runs.parameters, self._successful_points, failed_points
        )
        basis = self._select_next_basis(merged.means)
        if (basis is not self.space.basis or len(failed_points)) and not self.exhaustion_reason:
            try:
                self.space = make_orthonormal_space(basis, self._factorize)
            except SpaceExhaustedError as error:
                self.exhaustion_reason = str(error)
        missing_count = self.space.required_evaluations - len(self._successful_points)
        step = missing_count if missing_count > 0 else self.last_step_count // 16
        self.next_step_count = self.last_step_count + max(step, 2)

    def _select_next_basis(self, values: Array) -> ProductBasis:
        """Return a larger basis if the successful points support the current one, and otherwise that one."""
        space = self.space
        if self.exhaustion_reason or len(self._successful_points) < space.required_evaluations:
            return space.basis
        sample = space.make_sample(self._successful_points)
        is_stable = sample.cond <= MAX_STABLE_CONDITION
        if not is_stable:
            return space.basis
        components = compute_principal_components(Standardizer.from_values(values)(values), 8)
        basis = grow_basis(space, sample, components, self._sampling.degree_limits)
        if basis is space.basis:
            self.exhaustion_reason = make_diagnostic("adaptive_space_complete")
        return basis

    def iter_proposals(self, pending: Array, is_new: Callable[[Array], bool]) -> Iterator[Array]:
        """Yield (d,) points by leverage. `pending` are the (M, d) points selected since the last step."""
        return iter_leverage_points(
            self.space,
            self._successful_points,
            pending,
            is_new,
            self._sampling.make_rng(self.last_step_count),
        )
