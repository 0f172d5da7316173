"""The selection of an adaptive search's next point, by the method that is best for the worst output."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wlsrun.core import Array, ProductBasis
from wlsrun.methods.acquisition import select_informative_points
from wlsrun.methods.adaptive.assessment import FitAssessment
from wlsrun.methods.adaptive.growing_space import GrowingSpace, SamplingSettings
from wlsrun.methods.budget_design import sample_candidate_pool
from wlsrun.methods.categorical import select_unseen_category_point
from wlsrun.methods.errors.failures import FailureRegion, fit_failure_region
from wlsrun.methods.fit_types import LEAST_SQUARES_METHOD
from wlsrun.methods.regularised.fit import build_default_posterior
from wlsrun.methods.run_table import RunTable


class PointSelector:
    """Selects points by leverage if least squares is the best method, and otherwise by posterior variance.

    `frame` is the basis that defines the coordinates, and `nodes` are (K, d) points that represent the
    domain. `is_new` takes a (d,) point, and returns whether it may still be evaluated.
    """

    def __init__(
        self,
        sampling: SamplingSettings,
        frame: ProductBasis,
        nodes: Array,
        growing_space: GrowingSpace,
        is_new: Callable[[Array], bool],
    ) -> None:
        self._sampling, self._frame, self._nodes = sampling, frame, nodes
        self._growing_space, self._is_new = growing_space, is_new
        self._checkpoint = 0
        self._assessment: FitAssessment | None = None
        self._failed_region: FailureRegion | None = None
        self._proposals: Iterator[Array] = iter(())
        self._proposals_key: tuple[bool, int, int] | None = None  # the state that they were computed from

    def set_checkpoint(self, runs: RunTable, assessment: FitAssessment | None) -> None:
        """Select further points from `runs`, the evaluations up to a checkpoint, and their `assessment`."""
        self._checkpoint, self._assessment = runs.point_count, assessment
        failed_outputs = runs.failed[:, assessment.worst_comparison.columns] if assessment else runs.failed
        failed = np.asarray(failed_outputs.all(axis=1))
        self._failed_region = fit_failure_region(
            self._frame, runs.parameters, runs.points[~failed], runs.points[failed]
        )

    @property
    def uses_leverage(self) -> bool:
        """Whether least squares is the best method. No method is, while all values are equal."""
        assessment = self._assessment
        return bool(
            assessment
            and assessment.has_varying_output
            and assessment.worst_comparison.worst_output_fit.method == LEAST_SQUARES_METHOD
        )

    def select_point(self, points: Sequence[Array]) -> Array | None:
        """Return the next (d,) point, or None if the domain has no new one.

        `points` are the evaluated points followed by the pending ones, each in their order.
        """
        if (point := self._select_unseen_category(points)) is not None:
            return point
        uses_leverage = self.uses_leverage
        step_count = self._growing_space.last_step_count if uses_leverage else 0
        key = uses_leverage, step_count, self._checkpoint
        if key != self._proposals_key:
            propose = self._propose_by_leverage if uses_leverage else self._propose_by_posterior
            self._proposals_key = key
            self._proposals = propose(np.reshape(points, (-1, len(self._frame.box))))
        if (point := next(self._proposals, None)) is None and uses_leverage:
            self._proposals = self._propose_by_posterior(np.array(points))
            point = next(self._proposals, None)
        return point

    def _select_unseen_category(self, points: Sequence[Array]) -> Array | None:
        """Return a new node with a category that none of `points` has, if there is one."""
        parameters, candidates = self._sampling.parameters, self._nodes
        if not parameters.categorical_axes:
            return None
        selected = np.reshape(points, (-1, parameters.dim))
        while (
            point := select_unseen_category_point(parameters, self._frame, selected, candidates)
        ) is not None:
            if self._is_new(point):
                return point
            candidates = candidates[(candidates != point).any(axis=1)]
        return None

    def _propose_by_leverage(self, points: Array) -> Iterator[Array]:
        region = self._failed_region

        def is_eligible(point: Array) -> bool:
            return self._is_new(point) and not (region and region.is_near_failure(point[None])[0])

        return self._growing_space.iter_proposals(points[self._growing_space.last_step_count :], is_eligible)

    def _propose_by_posterior(self, points: Array) -> Iterator[Array]:
        """Failed points count as observed, so that their variance attracts no further points."""
        rng, assessment = self._sampling.make_rng(self._checkpoint, 1), self._assessment
        assessed, unfitted = points[: self._checkpoint], points[self._checkpoint :]
        posterior = None
        if assessment:
            comparison = assessment.worst_comparison
            fits = [comparison.worst_output_fit, *(candidate.fit for candidate in comparison.candidates)]
            posterior = next((fit.posterior for fit in fits if fit.posterior), None)
            if posterior:
                failed = np.delete(assessed, assessment.runs.point_indices[comparison.rows], axis=0)
                unfitted = np.vstack([failed, unfitted])
        if not posterior:
            observed = assessed[:1000] if len(assessed) else self._nodes[:1]
            posterior = build_default_posterior(self._frame, observed)
        proposals = select_informative_points(
            posterior, self._frame, lambda: self._draw_candidates(rng), unfitted, rng
        )
        return filter(self._is_new, proposals)

    def _draw_candidates(self, rng: np.random.Generator) -> Array:
        """Return (K, d) candidates, outside the failed region if possible. K is 0 if none is new."""
        candidates, region = sample_candidate_pool(self._sampling.domain, rng), self._failed_region
        feasible = candidates[~region.is_near_failure(candidates)] if region else candidates
        if len(feasible) > 20 and any(map(self._is_new, feasible)):
            return feasible
        return candidates if any(map(self._is_new, candidates)) else candidates[:0]
