"""A model's 90% uncertainty bands, and their serialization."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

from wlsrun.core import Array, Integers, Mask, Model, ProductBasis
from wlsrun.methods import ErrorBand

Z_SCORE_90 = 1.645  # standard deviations


def _estimate_continuation_error(model: Model, points: Array, centre: Array, widths: Array) -> Array:
    """Return the additional half-widths (N, outputs) at the `points` beyond the model's box.

    The linear continuation may be off by its deviation from the polynomial. That is capped, since the
    polynomial diverges.
    """
    errors = np.zeros_like(centre)
    continuation = model.continuation
    if not continuation:
        return errors
    is_beyond = continuation.is_beyond(points)
    if is_beyond.any():
        outside, predicted = points[is_beyond], centre[is_beyond]
        deviation = np.abs(model.evaluate_polynomial(outside) - predicted)
        linear_change = np.abs(predicted - model.evaluate_polynomial(continuation.project_to_box(outside)))
        max_errors = 3 * linear_change + 10 * widths[is_beyond]
        errors[is_beyond] = np.fmin(Z_SCORE_90 * deviation, max_errors)
    return errors


@dataclass(frozen=True, eq=False)
class UncertaintyBands:
    """Outputs that were fitted to the same runs share a band. A stored model may have none."""

    groups: Sequence[tuple[Integers, ErrorBand]] = ()  # (output indices, band)

    def compute_bounds(
        self, model: Model, errors: Array, points: Array, is_unknown: Mask | bool
    ) -> tuple[Array, Array]:
        """Return the low and high bounds at `points`, each (N, outputs).

        Without a stored band, the error estimates `errors` set the width. Where `is_unknown`, the bounds are
        the extremes that the model allows.
        """
        centre = model.evaluate_on_fitted_scales(points)
        widths = np.tile(Z_SCORE_90 * errors, (len(points), 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for outputs, band in self.groups if len(points) else ():
                widths[:, outputs] = band.compute_half_widths(points)
            widths += _estimate_continuation_error(model, points, centre, widths)
            low, high = model.convert_to_units(centre - widths), model.convert_to_units(centre + widths)
        min_values, max_values = model.extremes
        return np.where(is_unknown, min_values, low), np.where(is_unknown, max_values, high)

    def to_arrays(self) -> dict[str, Any]:
        """Return the arrays that model.npz stores, by key."""
        arrays: dict[str, Any] = {}
        for i, (outputs, band) in enumerate(self.groups):
            arrays[f"banded{i}"] = outputs
            arrays |= {
                f"band{i}_box": band.frame.box,
                f"band{i}_lengths": band.length_scales,
                f"band{i}_runs": band.scaled_points,
                f"band{i}_floor": band.variance_floor,
                f"band{i}_misses": band.squared_residuals,
                f"band{i}_scales": band.scales,
            }
        return arrays

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any], log_axes: tuple[int, ...]) -> UncertaintyBands:
        """Return the bands in a model's `arrays`."""
        groups = []
        for i in takewhile(lambda i: f"banded{i}" in arrays, count()):
            box = arrays[f"band{i}_box"]
            band = ErrorBand(
                frame=ProductBasis("legendre", np.zeros((1, len(box)), dtype=np.int64), box, log_axes),
                length_scales=arrays[f"band{i}_lengths"],
                scaled_points=arrays[f"band{i}_runs"],
                variance_floor=arrays[f"band{i}_floor"],
                squared_residuals=arrays[f"band{i}_misses"],
                scales=arrays[f"band{i}_scales"],
            )
            groups.append((arrays[f"banded{i}"], band))
        return UncertaintyBands(groups)
