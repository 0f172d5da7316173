"""The bounds of an output, and the detection of runs that are censored at them."""

import math
from dataclasses import dataclass

import numpy as np

from wlsrun.core import Array
from wlsrun.errors import InputError
from wlsrun.methods.errors.outliers import is_sentinel_value

_LIMIT_RTOL = 1e-9  # relative to the values' range. A run this near a limit is censored
_MAX_OVERSHOOT = 0.01  # by which a solver may exceed a limit, relative to the values' range
_MIN_CENSORED_RUNS, _MIN_CENSORED_FRACTION = 4, 0.1  # at one extreme value, for it to count as a limit
_MIN_TIE_RATIO = 3  # times the runs that share any value between the extremes


@dataclass(frozen=True)
class OutputLimits:
    """The minimum and maximum of an output. Each is None if that side is unbounded."""

    min: float | None = None
    max: float | None = None

    def __bool__(self) -> bool:
        return self.min is not None or self.max is not None

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    def compute_censoring_signs(self, values: Array) -> Array:
        """Return −1 for each of `values` at the lower limit, 1 at the upper one, and 0 between them."""
        low, high = self.bounds
        slack = _LIMIT_RTOL * values.max() - _LIMIT_RTOL * values.min()
        return (values >= high - slack).astype(float) - (values <= low + slack)

    def to_log_scale(self) -> OutputLimits:
        """Return the limits of the logarithm. A limit that is not positive is dropped."""
        return OutputLimits(*(math.log(bound) if 0 < bound < math.inf else None for bound in self.bounds))


NO_OUTPUT_LIMITS = OutputLimits()


def require_within_limits(name: str, configured: OutputLimits, values: Array) -> None:
    """Raise InputError if `values` of the output `name` exceed `configured` by more than the overshoot."""
    low, high = configured.bounds
    slack = _MAX_OVERSHOOT * values.max() - _MAX_OVERSHOOT * values.min()
    for key, bound, value in (("min", low, values.min()), ("max", high, values.max())):
        if not low - slack <= value <= high + slack and (value < low) == (key == "min"):
            raise InputError(
                f"{name} has '{key}: {bound:g}', and is {value:g} in one run. Correct that key, or, if the "
                f"run failed, add --missing={value:g}."
            )


def _has_values_near(others: Array, extreme: float) -> bool:
    return bool(np.abs(others - extreme).min() <= max(0.25, 10 / len(others)) * np.ptp(others))


def _is_limit(extreme: float, values: Array) -> bool:
    """Return whether many `values` equal `extreme`, and the others approach it.

    Ties at other values indicate rounding or a grid instead.
    """
    others = values[values != extreme]
    count = len(values) - len(others)
    if count < max(_MIN_CENSORED_RUNS, _MIN_CENSORED_FRACTION * len(values)) or not len(others):
        return False
    between = others[(others > values.min()) & (others < values.max())]
    if count < _MIN_TIE_RATIO * np.unique(between, return_counts=True)[1].max(initial=0):
        return False
    if len(others) <= 2:
        return not is_sentinel_value(extreme)
    if _has_values_near(others, extreme):
        return True
    is_positive = bool(values.min() > 0)
    return (
        is_positive and not is_sentinel_value(extreme) and _has_values_near(np.log(others), math.log(extreme))
    )


def infer_output_limits(configured: OutputLimits, values: Array) -> OutputLimits:
    """Return `configured`, with each missing limit inferred from the `values` at distinct points."""
    low, high = float(values.min()), float(values.max())
    return OutputLimits(
        low if configured.min is None and _is_limit(low, values) else configured.min,
        high if configured.max is None and _is_limit(high, values) else configured.max,
    )
