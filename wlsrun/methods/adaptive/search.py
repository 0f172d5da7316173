"""The adaptive search, as an ask/tell state machine. A driver only evaluates or lists its points:

    search.update()
    while points := search.ask():
        for point in points:
            search.tell(point, evaluate(point))
        search.update()

The state is a function of the outcomes in their order, so a resumed search continues with the same points.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from wlsrun.core import Array, ProductBasis
from wlsrun.methods.adaptive.acquisition import PointSelector
from wlsrun.methods.adaptive.assessment import ErrorTolerance, FitAssessment
from wlsrun.methods.adaptive.checkpoints import (
    MIN_HOLDOUT_SIZE,
    get_last_checkpoint,
    get_next_checkpoint,
    make_holdout_folds,
)
from wlsrun.methods.adaptive.growing_space import GrowingSpace, SamplingSettings
from wlsrun.methods.fit_types import PlannedSpace
from wlsrun.methods.fitter import Fitter
from wlsrun.methods.limits import OutputLimits
from wlsrun.methods.run_table import RunTable
from wlsrun.methods.scales import LOG_SCALE

MAX_CHECKPOINT_GROUPS = 4  # groups of outputs with different evaluations that are fitted at a checkpoint

type StopReason = Literal["tolerance", "basis", "budget"]


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchProblem:
    """What determines a search's points, apart from the outcomes."""

    sampling: SamplingSettings
    frame: ProductBasis  # defines the coordinates of every fit
    nodes: Array  # (K, d) points that represent the domain
    scales: Mapping[str, str] = field(default_factory=dict)  # by output
    limits: Mapping[str, OutputLimits] = field(default_factory=dict)  # by output
    round_points: Callable[[Array], Array] = np.asarray  # (N, d) points to those that the function receives


@dataclass(frozen=True, kw_only=True)
class SearchCallbacks:
    """Hooks by which a driver observes a search."""

    on_assessment: Callable[[FitAssessment], None] = lambda assessment: None  # after each fit
    on_checkpoint: Callable[[FitAssessment | None], None] = lambda assessment: None
    confirm_tolerance: Callable[[FitAssessment], bool] = lambda assessment: True  # False rejects convergence


class AdaptiveSearch[Outcome]:
    """Selects points until `budget` evaluations are spent, `tolerance` is met, or the search is exhausted.

    `tabulate` takes the N points and N outcomes that were told, and returns their table. The search is
    exhausted when the domain has no new point or, with `stop_at_largest_space`, when least squares is the
    best method and its space cannot grow. `budget` may be raised later; it does not affect the points.
    """

    def __init__(
        self,
        problem: SearchProblem,
        tabulate: Callable[[Sequence[Array], Sequence[Outcome]], RunTable],
        budget: int,
        *,
        tolerance: ErrorTolerance | None = None,
        callbacks: SearchCallbacks | None = None,
        stop_at_largest_space: bool = True,
    ) -> None:
        self.budget = budget
        self._problem, self._tabulate = problem, tabulate
        self._tolerance, self._callbacks = tolerance or ErrorTolerance(), callbacks or SearchCallbacks()
        self._stop_at_largest_space = stop_at_largest_space

        self.growing_space = GrowingSpace(problem.sampling, problem.frame)
        self.fitter = Fitter(
            problem.frame,
            problem.nodes,
            space=PlannedSpace(lambda points: self.growing_space.space.make_sample(points), is_fixed=False),
            make_folds=make_holdout_folds,
            scales=problem.scales,
            limits=problem.limits,
        )
        self._selector = PointSelector(
            problem.sampling, problem.frame, problem.nodes, self.growing_space, self._is_new
        )

        self._points: list[Array] = []
        self._outcomes: list[Outcome] = []
        self._pending: dict[bytes, Array] = {}
        self._retry_queue: deque[Array] = deque()
        self._excluded: set[bytes] = set()  # points that are never selected again
        self._charged: set[bytes] = set()  # points that count against the budget
        self._retried: set[bytes] = set()

        self._checkpoint = 0
        self._assessment: FitAssessment | None = None  # the latest
        self._tolerance_test_count = 0  # evaluations at which to test the tolerance; 0 for no test
        self._is_exhausted = False
        self.space_limit = ""  # why the space cannot grow, if that has exhausted the search

    def resume(
        self,
        outcomes: Iterable[tuple[Array, Outcome]],
        *,
        retry: Sequence[Array] = (),
        unusable: Iterable[Array] = (),
    ) -> None:
        """Restore stored evaluations into a new search. All of them count against the budget.

        `outcomes` are pairs of a (d,) point and its outcome, in their original order. `ask` returns the
        points of `retry` first, at no further cost. The points of `unusable` are not fitted.
        """
        for point, outcome in outcomes:
            self.tell(point, outcome)
        for point in (*retry, *unusable):
            self._charge(point)
        self._retry_queue.extend(retry)
        self._retried.update(point.tobytes() for point in retry)
        self._tolerance_test_count = 0 if retry else self.count

    def exclude(self, points: Iterable[Array]) -> None:
        """Never select any of the (d,) `points`."""
        self._excluded.update(point.tobytes() for point in points)

    def mark_pending(self, points: Iterable[Array]) -> None:
        """Record that the outcomes of the (d,) `points` are awaited."""
        self._pending.update((point.tobytes(), point) for point in points)

    @property
    def count(self) -> int:
        """The number of outcomes that were told."""
        return len(self._points)

    @property
    def remaining_budget(self) -> int:
        return max(self.budget - len(self._charged), 0)

    @property
    def can_ask(self) -> bool:
        """False if `ask` is certain to return no point."""
        return bool(self._retry_queue or self.remaining_budget) and not self._is_exhausted

    @property
    def is_checkpoint_due(self) -> bool:
        """Whether `update` would fit the methods, which is slow."""
        return self.count >= get_next_checkpoint(self._checkpoint)

    @property
    def count_until_update(self) -> int:
        """The largest batch with which the search selects the same points as with batches of one."""
        due = self._next_step_count
        return min(due, self._tolerance_test_count or due) - self.count

    @property
    def offline_batch_size(self) -> int:
        """The default batch where each round trip is costly. It reaches at least the next checkpoint."""
        return max(get_next_checkpoint(self.count) - self.count, self.count // 5, 8)

    def ask(self, count: int = 1) -> list[Array]:
        """Return up to `count` (d,) points, which are pending until `tell` or `cancel`.

        A point to retry is returned alone. The list is empty if the budget is spent or the search is
        exhausted. This does not call `update`, so a driver can queue points before a slow fit.
        """
        if not self.can_ask:
            return []
        if (
            self._stop_at_largest_space
            and self.growing_space.exhaustion_reason
            and self._selector.uses_leverage
        ):
            self._is_exhausted, self.space_limit = True, self.growing_space.exhaustion_reason
            return []
        if self._retry_queue:
            batch = [self._retry_queue.popleft()]
            self.mark_pending(batch)
            return batch
        batch = []
        for _ in range(min(count, self.remaining_budget)):
            point = self._selector.select_point([*self._points, *self._pending.values()])
            if point is None:
                self._is_exhausted = True
                break
            point = self._round_point(point)
            batch.append(point)
            self._charge(point)
            self.mark_pending([point])
        return batch

    def tell(self, point: Array, outcome: Outcome) -> None:
        """Record the `outcome` at a (d,) `point`, whether it is a success or a failure."""
        self._pending.pop(point.tobytes(), None)
        self._charge(point)
        self._points.append(point)
        self._outcomes.append(outcome)

    def cancel(self, points: Iterable[Array]) -> None:
        """Refund pending (d,) `points` that will have no outcome. They are not selected again."""
        for key in (point.tobytes() for point in points):
            del self._pending[key]
            if key not in self._retried:
                self._charged.remove(key)

    def get_runs(self) -> RunTable:
        """Return the table of all outcomes, in the order in which they were told."""
        return self._tabulate(self._points, self._outcomes)

    def update(self) -> bool:
        """Catch up with the outcomes, and return whether the methods were fitted.

        Every step of the space that is due is replayed, but only the last checkpoint is fitted.
        """
        if self._next_step_count > self.count:
            return False
        runs, has_fitted = self.get_runs(), False
        last_checkpoint = get_last_checkpoint(runs.point_count)
        while (count := self._next_step_count) <= runs.point_count:
            if count == get_next_checkpoint(self._checkpoint):
                self._checkpoint = count
            if count == self.growing_space.next_step_count:
                self.growing_space.advance(self._apply_configured_scales(runs.take_first_points(count)))
            if count == self._checkpoint == last_checkpoint:
                checkpoint_runs = runs.take_first_points(count)
                self._assessment = self.assess_runs(checkpoint_runs, MAX_CHECKPOINT_GROUPS)
                self._selector.set_checkpoint(checkpoint_runs, self._assessment)
                has_fitted = True
        if has_fitted:
            self._notify_assessment()
            self._callbacks.on_checkpoint(self._assessment)
            self._schedule_tolerance_test()
        return has_fitted

    def assess_runs(self, runs: RunTable, max_groups: int | None = None) -> FitAssessment | None:
        """Compare the methods on up to `max_groups` groups of outputs. Return None if `runs` are too few."""
        comparisons = self.fitter.compare(runs, max_groups)
        return FitAssessment(runs, comparisons) if comparisons else None

    def get_assessment(self) -> FitAssessment | None:
        """Return the assessment of all outputs on all outcomes, fitting them unless that is done already."""
        latest = self._assessment
        if not (latest and latest.runs.point_count == self.count and latest.is_complete):
            self._assessment = self.assess_runs(self.get_runs())
            self._notify_assessment()
        return self._assessment

    def meets_tolerance(self) -> bool:
        """Return whether the fit to all outcomes meets the tolerance. False if there is no tolerance."""
        if not (self._tolerance and (assessment := self.get_assessment())):
            return False
        return assessment.meets(self._tolerance) and self._callbacks.confirm_tolerance(assessment)

    def poll_tolerance(self) -> bool:
        """Return `meets_tolerance()` if a test is due, and otherwise False without fitting."""
        if self._retry_queue or not 0 < self._tolerance_test_count <= self.count:
            return False
        self._tolerance_test_count = 0
        return self.meets_tolerance()

    def get_stop_reason(self) -> StopReason | None:
        """Return why the search is over, or None. A pending outcome could still violate the tolerance."""
        if not self._pending and self.meets_tolerance():
            return "tolerance"
        if self._is_exhausted:
            return "basis"
        return None if self.can_ask else "budget"

    @property
    def _next_step_count(self) -> int:
        """The number of outcomes at which the space next grows, or the methods are next fitted."""
        return min(self.growing_space.next_step_count, get_next_checkpoint(self._checkpoint))

    def _round_point(self, point: Array) -> Array:
        return self._problem.round_points(point[None])[0]

    def _is_new(self, point: Array) -> bool:
        return self._round_point(point).tobytes() not in self._excluded

    def _charge(self, point: Array) -> None:
        self._charged.add(point.tobytes())
        self._excluded.add(point.tobytes())

    def _notify_assessment(self) -> None:
        if self._assessment:
            self._callbacks.on_assessment(self._assessment)

    def _apply_configured_scales(self, runs: RunTable) -> RunTable:
        """Return `runs` with the logarithm of each output that is configured as `scale: log`.

        The space cannot use a scale that a fit has selected, since a resumed search skips earlier fits.
        """
        is_log = np.array(self.fitter.resolve_scales(runs)) == LOG_SCALE
        values = np.log(runs.values, out=runs.values.copy(), where=is_log & (runs.values > 0))
        return replace(runs, values=values)

    def _schedule_tolerance_test(self) -> None:
        """If only the estimate is within the tolerance, a small batch tests it before the next checkpoint."""
        assessment, tolerance = self._assessment, self._tolerance
        if tolerance and assessment and assessment.is_estimated_within(tolerance):
            delay = 0 if assessment.meets(tolerance) else max(MIN_HOLDOUT_SIZE + 1, self._checkpoint // 12)
            self._tolerance_test_count = self._checkpoint + delay
