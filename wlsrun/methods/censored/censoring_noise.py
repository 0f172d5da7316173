"""Whether noise, and not the parameters, decides which runs reach a limit.

The mean of such runs never equals the limit, as with small counts. A censored fit would give their median.
"""

from collections.abc import Sequence

import numpy as np

from wlsrun.core import Array, select_evenly
from wlsrun.methods.censored.regularised import fit_regularised_censored
from wlsrun.methods.fit_types import REGULARISED_METHOD, MethodFit, Observations
from wlsrun.methods.limits import OutputLimits

_MAX_MISMATCH_FRACTION = 0.07  # of the runs. Without noise it is nearly zero, even at kinks
_MIN_MISMATCH_RESIDUAL = 0.02  # in standard deviations of the values. A smaller residual is no mismatch
_MAX_TEST_RUNS = 200  # for a fit that is made only for this test


def _has_censoring_mismatch(fit: MethodFit, limits: OutputLimits, points: Array, values: Array) -> bool:
    """Return whether `fit` and `values` disagree at many `points` on whether the output is at a limit."""
    standardizer = fit.standardizer
    predicted, actual = fit.predict(points)[:, 0], standardizer(values)[:, 0]
    is_predicted_censored = np.isin(predicted, standardizer(np.array(limits.bounds)))
    is_censored = limits.compute_censoring_signs(values[:, 0]) != 0
    is_significant = np.abs(predicted - actual) > _MIN_MISMATCH_RESIDUAL
    is_mismatch = (is_predicted_censored != is_censored) & is_significant
    return bool(is_mismatch.mean() > _MAX_MISMATCH_FRACTION)


def is_noise_censored(
    fits: Sequence[MethodFit], observations: Observations, points: Array, values: Array
) -> bool:
    """Return whether all `fits`, the censored fits to one output, mispredict which runs are at a limit.

    `points` and `values` hold every run, including repeats. Least squares may just have too few terms, so
    a regularised fit must confirm the result.
    """
    if not all(_has_censoring_mismatch(fit, observations.limits, points, values) for fit in fits):
        return False
    if any(fit.method == REGULARISED_METHOD for fit in fits):
        return True
    count = len(observations.points)
    subset = observations.select_rows(np.isin(range(count), select_evenly(count, _MAX_TEST_RUNS)))
    reference_fit = fit_regularised_censored(subset) if np.ptp(subset.values) > 0 else None
    if not reference_fit:
        return False
    rows = np.isin(points, subset.points).all(axis=1)
    return _has_censoring_mismatch(reference_fit, observations.limits, points[rows], values[rows])
