"""The accuracy of an adaptive search's current fits, and whether it meets a tolerance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wlsrun.core import Array
from wlsrun.methods.adaptive.checkpoints import get_holdout_start
from wlsrun.methods.adaptive.space import MAX_STABLE_CONDITION
from wlsrun.methods.comparison import FitComparison
from wlsrun.methods.run_table import RunTable

_NEGLIGIBLE_FRACTION = 1e-3  # of the tolerance


@dataclass(frozen=True)
class ErrorTolerance:
    """The error that an output may have. It must meet either bound; zero disables a bound."""

    absolute: float = 0.0
    relative: float = 0.0  # of the model's standard deviation over the domain

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def is_met(self, errors: Array, comparison: FitComparison) -> bool:
        """Return whether `errors` are within the tolerance for every varying output of `comparison`.

        An uninformative fit never is, unless the range of its output is negligible.
        """
        allowed = np.maximum(self.absolute, self.relative * comparison.standard_deviations)
        is_negligible = np.ptp(comparison.observations.values, axis=0) <= _NEGLIGIBLE_FRACTION * allowed
        is_unsupported = (comparison.is_uninformative | comparison.has_few_uncensored) & ~is_negligible
        return bool(((errors <= allowed) & ~is_unsupported)[comparison.is_varying].all())


@dataclass(frozen=True, eq=False)
class FitAssessment:
    """The comparisons of the methods on `runs`, one for each group of outputs."""

    runs: RunTable
    comparisons: list[FitComparison]  # at least one

    @cached_property
    def worst_comparison(self) -> FitComparison:
        """The comparison with the largest relative error."""
        return max(self.comparisons, key=lambda comparison: comparison.relative_errors.max())

    @property
    def has_varying_output(self) -> bool:
        """Whether any output varies. Equal values are no evidence about the function between them."""
        return any(comparison.is_varying.any() for comparison in self.comparisons)

    def is_estimated_within(self, tolerance: ErrorTolerance) -> bool:
        """Return whether all error estimates are reliable and within `tolerance`.

        The estimate of least squares is invalid if the points leave a part of the domain empty.
        """
        samples = [comparison.worst_output_fit.sample for comparison in self.comparisons]
        is_stable = all(sample.cond <= MAX_STABLE_CONDITION for sample in samples if sample)
        return (
            self.has_varying_output
            and is_stable
            and not any(comparison.design_advice for comparison in self.comparisons)
            and all(tolerance.is_met(comparison.errors, comparison) for comparison in self.comparisons)
        )

    def meets(self, tolerance: ErrorTolerance) -> bool:
        """Return whether all outputs are within `tolerance`, by their estimates and on the holdout batch."""
        return (
            get_holdout_start(self.runs.point_count) > 0
            and self.is_complete
            and self.is_estimated_within(tolerance)
            and all(tolerance.is_met(comparison.test_errors, comparison) for comparison in self.comparisons)
        )

    @property
    def is_complete(self) -> bool:
        """Whether every output that has a value in some run is fitted."""
        return (
            sum(len(comparison.columns) for comparison in self.comparisons)
            == self.runs.has_value.any(axis=0).sum()
        )
