"""The maximum polynomial degree in each discrete parameter of a domain."""

import bisect
from typing import Any

import numpy as np

from wlsrun.core import NO_DEGREE_LIMITS, Array, DegreeLimits
from wlsrun.problem.domains.base import Domain
from wlsrun.problem.parameters import Parameters

_PILOT_POINTS = 20_000
_MAX_TESTED_LEVELS = 2000
_MAX_TESTED_DEGREE = 256
_MAX_CONDITION_NUMBER = 1e8  # the condition number of Legendre's polynomials on one parameter's levels


def find_max_stable_degree(levels: Array) -> int:
    """Return L − 1 for L increasing `levels`, or less if polynomials of that degree are nearly dependent.

    On equally spaced levels that begins at about L = 35.
    """
    if len(levels) < 3:
        return len(levels) - 1
    stride = 1 + len(levels) // _MAX_TESTED_LEVELS
    x = 2 * (levels[::stride] - levels[0]) / (levels[-1] - levels[0]) - 1
    max_degree = min(len(x) - 1, _MAX_TESTED_DEGREE)
    scales = np.sqrt(2 * np.arange(max_degree + 1) + 1)
    r: Any = np.linalg.qr(np.polynomial.legendre.legvander(x, max_degree) * scales, mode="r")
    stable_count = bisect.bisect(
        range(max_degree + 1), _MAX_CONDITION_NUMBER, key=lambda k: np.linalg.cond(r[: k + 1, : k + 1])
    )
    return stable_count - 1


def compute_degree_limits(parameters: Parameters, domain: Domain) -> DegreeLimits:
    """Return the limits for the levels that occur in `domain`, since a condition or a cloud may omit some."""
    if not any(parameters.level_counts):
        return NO_DEGREE_LIMITS
    count = min(_PILOT_POINTS, domain.capacity or _PILOT_POINTS)
    pilot = parameters.apply_log_scales(domain.sample(count, np.random.default_rng(0)))
    max_degrees = []
    for axis, parameter in enumerate(parameters.varying):
        if parameter.levels:
            levels = np.unique(pilot[:, axis])
            max_degree = len(levels) - 1 if parameter.categories else find_max_stable_degree(levels)
            max_degrees.append((axis, max_degree))
    return DegreeLimits(tuple(max_degrees), tuple(parameters.categorical_axes))
