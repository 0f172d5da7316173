"""The lines of one panel with their bands, and edge marks for points that a line cannot show."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wlsrun.plotting.charts.chart import Chart
from wlsrun.plotting.charts.line_styles import get_line_style
from wlsrun.plotting.scales import is_drawable

_MAX_MARKERS = 25  # per line
_DODGE_WIDTH = 0.5  # the fraction of a category's interval over which its points are spread
_NON_POSITIVE = "not positive"  # marked at the bottom edge
_INFINITE_X = "infinite x"  # marked at the right edge; all other anomalies are marked at the top
_ANOMALY_MARKERS = {
    "some fits failed": "x",
    "all fits failed": "X",
    "some fits have no value": "|",
    "infinite": "^",
    _NON_POSITIVE: "v",
    _INFINITE_X: ">",
}
_MARK_EDGE_OFFSET = 0.03  # of the first row of marks, as a fraction of the panel
_MARK_ROW_SPACING = 0.05  # as a fraction of the panel
_MAX_MARK_ROWS = 6


def find_point_anomalies(points: pd.DataFrame, scale: str) -> dict[str, pd.Series]:
    """Return a mask of `points` for each anomaly that occurs, given the `scale` of their values."""
    value = points["value"]
    all_failed = points["failed"] == points["fits"]
    masks = {
        "some fits failed": (points["failed"] > 0) & ~all_failed,
        "all fits failed": all_failed,
        "some fits have no value": (points["empty"] > 0) | (value.isna() & (points["failed"] == 0)),
        "infinite": value == np.inf,
        _NON_POSITIVE: (value <= 0) & ~is_drawable(value, scale),
        _INFINITE_X: points["x"] == np.inf,
    }
    return {anomaly: mask for anomaly, mask in masks.items() if mask.any()}


def get_anomaly_style(anomaly: str, colour: str = "black") -> dict[str, Any]:
    """Return the `Line2D` options for the mark of `anomaly`."""
    marker = _ANOMALY_MARKERS[anomaly]
    sizes = {"markersize": 7.5, "markeredgewidth": 0} if marker == "X" else {"markersize": 5}
    face = "none" if marker in "^v>" else colour
    return {"marker": marker, "linestyle": "none", "color": colour, "markerfacecolor": face, **sizes}


def _assign_mark_rows(points: pd.DataFrame, scale: str) -> dict[int, int]:
    """Return the row, counted from the edge, of each line that has marks at the top or the bottom."""
    marked = [
        line
        for line, line_points in points.groupby("line")
        if set(find_point_anomalies(line_points, scale)) - {_INFINITE_X}
    ]
    return {line: row % _MAX_MARK_ROWS for row, line in enumerate(marked)}


def compute_mark_margin(points: pd.DataFrame, scale: str) -> float | None:
    """Return the y margin that separates the marks from the lines, or None if there are no marks."""
    rows = _assign_mark_rows(points, scale)
    if not rows:
        return None
    fraction = 0.1 + _MARK_ROW_SPACING * max(rows.values())
    return fraction / (1 - 2 * fraction)


def _compute_x_positions(chart: Chart, points: pd.DataFrame) -> pd.Series:
    if "x" not in chart.category_labels:
        return points["x"]
    return points["x"] + _DODGE_WIDTH * ((points["line"] + 0.5) / len(chart.line_labels) - 0.5)


def _select_marker_points(is_shown: np.ndarray) -> np.ndarray:
    """Return a mask of the points with a marker: a subsample of a long line, and every isolated point."""
    previous, following = is_shown[:-1], is_shown[1:]
    has_previous, has_next = np.r_[False, previous], np.r_[following, False]
    is_isolated = ~(has_previous | has_next)
    return is_isolated | (np.arange(len(is_shown)) % (1 + len(is_shown) // _MAX_MARKERS) == 0)


def draw_lines(ax: Axes, chart: Chart, points: pd.DataFrame) -> None:
    """Draw the lines of `points` on `ax`, whose scales must be set. Finite band bounds extend the data
    limits.
    """
    is_joined = "x" not in chart.category_labels
    for _, line_points in points.groupby("line"):
        x = _compute_x_positions(chart, line_points).where(is_drawable(line_points["x"], ax.get_xscale()))
        y, low, high = (
            line_points[name].where(is_drawable(line_points[name], ax.get_yscale()))
            for name in ("value", "low", "high")
        )
        marked = _select_marker_points((x + y).notna().to_numpy() & is_joined)
        ax.add_line(Line2D(x, y, markevery=marked.tolist(), **get_line_style(line_points, is_joined)))
        for bound in (low, high):
            ax.update_datalim(np.column_stack([x, bound])[(x + bound).notna()])
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.update_datalim(np.column_stack([y, y])[line_points["x"] == np.inf], updatex=False)


def _draw_marks(ax: Axes, line_points: pd.DataFrame, row: int, style: dict[str, Any], with_key: bool) -> None:
    """Draw one line's marks in `row`. `with_key` adds the line's marker, which identifies it in greyscale."""
    for anomaly, mask in find_point_anomalies(line_points, ax.get_yscale()).items():
        mark = get_anomaly_style(anomaly, style["color"])
        if anomaly == _INFINITE_X:
            x = np.full(mask.sum(), 1 - _MARK_EDGE_OFFSET / 2)
            ax.add_artist(Line2D(x, line_points["value"][mask], transform=ax.get_yaxis_transform(), **mark))
            continue
        if anomaly == _NON_POSITIVE:
            height = _MARK_EDGE_OFFSET + _MARK_ROW_SPACING * row
        else:
            height = 1 - _MARK_EDGE_OFFSET - _MARK_ROW_SPACING * row
        heights = np.full(mask.sum(), height)
        ax.add_artist(
            Line2D(line_points["mark_x"][mask], heights, transform=ax.get_xaxis_transform(), **mark)
        )
        if with_key:
            key_style: dict[str, Any] = style | {"linewidth": 0.4, "markersize": 3.5, "markevery": [0]}
            ax.add_artist(
                Line2D([_MARK_EDGE_OFFSET / 2, 1], [height, height], transform=ax.transAxes, **key_style)
            )


def draw_bands_and_marks(ax: Axes, chart: Chart, points: pd.DataFrame) -> None:
    """Draw the bands and marks of `points` on `ax`, whose limits must be set. Bands are clipped to them."""
    rows = _assign_mark_rows(points, ax.get_yscale())
    for line, line_points in points.groupby("line"):
        style = get_line_style(line_points, "x" not in chart.category_labels)
        colour = style["color"]
        positions = _compute_x_positions(chart, line_points)
        is_unclipped = is_drawable(positions, ax.get_xscale()) | positions.isna()
        x = positions.where(is_unclipped, positions.clip(*ax.get_xlim()))
        is_shown = (
            is_drawable(line_points["value"], ax.get_yscale()) & (line_points["fits"] > 1) & (x == positions)
        )
        low, high = (line_points[name].clip(*ax.get_ylim()).where(is_shown) for name in ("low", "high"))
        if low.notna().sum() > 1 and "x" not in chart.category_labels:
            ax.fill_between(x, low, high, color=colour, alpha=0.16, lw=0)
        elif low.notna().any():
            ax.vlines(x, low, high, color=colour, alpha=0.3, lw=4)
        _draw_marks(ax, line_points.assign(mark_x=x), rows.get(line, 0), style, len(chart.line_labels) > 1)
