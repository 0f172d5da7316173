"""Interpolating each run's curves onto the grids that all runs share."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from wlsrun.problem import expand_curve_names, make_curve_point_name
from wlsrun.simulator.reading.records import Curve, CurveGrids, ParsedRun, describe_run_failure

_SPAN_TOLERANCE = 1e-9  # of a curve's span: a grid may overshoot its ends by this much


def _interpolate_curve(curve: Curve, grid: Collection[float]) -> list[float]:
    """Return `curve` interpolated linearly at `grid`, with NaN beyond its ends."""
    step = 1 if curve.abscissae[0] <= curve.abscissae[-1] else -1
    x, y = np.array(curve.abscissae[::step]), np.array(curve.values[::step])
    abscissae = np.array(grid, dtype=float)
    tolerance = _SPAN_TOLERANCE * (x[-1] - x[0])
    is_inside = (abscissae >= x[0] - tolerance) & (abscissae <= x[-1] + tolerance)
    values = np.interp(abscissae, x, y)
    return np.where(is_inside & np.isfinite(values), values, np.nan).tolist()


def _describe_grid_error(name: str, curve: Curve, grid: Sequence[float], values: Sequence[float]) -> str:
    """Return why some interpolated `values` on `grid` are NaN, or "" if none is."""
    failed_abscissae = [x for x, value in zip(grid, values, strict=True) if math.isnan(value)]
    if any(
        not min(curve.abscissae) <= x <= max(curve.abscissae)
        for x in failed_abscissae[:1] + failed_abscissae[-1:]
    ):
        return (
            f"{name} is given from {curve.abscissae[0]:.9g} to {curve.abscissae[-1]:.9g}, and needed from "
            f"{grid[0]:.9g} to {grid[-1]:.9g}. Give it an 'at' that every run covers"
        )
    return (
        f"{name} is not finite where {curve.axis_label} is {failed_abscissae[0]:.9g}"
        if failed_abscissae
        else ""
    )


def _replace_curve_values(
    values: dict[str, float], name: str, curve_values: Sequence[float]
) -> dict[str, float]:
    """Return `values` with the entries of the curve `name` replaced by `curve_values`, in the same order."""
    old_names = set(expand_curve_names([name], values))
    start = next((i for i, key in enumerate(values) if key in old_names), None)
    if start is None:
        return values
    items = list(values.items())
    new_items = [(make_curve_point_name(name, i + 1), value) for i, value in enumerate(curve_values)]
    later_items = [(key, value) for key, value in items[start:] if key not in old_names]
    return dict([*items[:start], *new_items, *later_items])


def resample_curves(result: ParsedRun, grids: CurveGrids) -> ParsedRun:
    """Return `result` with its curves interpolated onto `grids`. Values beyond a curve's ends fail."""
    values = result.values
    errors = dict(result.errors)
    for name, grid in grids.items():
        curve_values = [math.nan] * len(grid)
        if curve := result.curves.get(name):
            curve_values = _interpolate_curve(curve, grid)
            errors.pop(name, None)
            if error := _describe_grid_error(name, curve, grid, curve_values):
                errors[name] = error
        elif math.isfinite(values.get(name, math.nan)):
            errors[name] = f"{name} is one number in this run, and a curve in others"
        values = _replace_curve_values(values, name, curve_values)
    failure = describe_run_failure(values, errors)
    if failure and result.failure and not result.curves:
        failure = result.failure  # the original message is more specific
    return replace(result, values=values, errors=errors, failure=failure)
