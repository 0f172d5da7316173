"""Contours of a phase diagram: for each n, the smallest tested m whose success fraction reaches a level."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from wlsrun.diagnostics import make_diagnostic
from wlsrun.plotting.charts.chart import Chart
from wlsrun.plotting.style import MARKERS

_CONTOUR_COLOUR = "#D55E00"


def _is_reached(points: pd.DataFrame, level: float) -> pd.Series:
    return points["value"] >= level - 1e-12  # allows for rounding: 18 of 20 reaches 0.9


def find_contour_cells(chart: Chart, level: float) -> pd.DataFrame:
    """Return each strip's first cell that reaches `level`, or else its last, with the column `is_reached`."""
    points = chart.points.assign(is_reached=_is_reached(chart.points, level))
    strips = points.sort_values(chart.strip_axis, kind="stable").groupby(["panel", chart.cross_axis])
    rows = [
        strip["is_reached"].idxmax() if strip["is_reached"].any() else strip.index[-1] for _, strip in strips
    ]
    return points.loc[rows]


def collect_contour_notes(chart: Chart) -> list[str]:
    """Return notes on strips where a contour is missing, lies at the first cell or is not monotonic."""
    name = chart.plot.x if chart.strip_axis == "x" else chart.plot.y[0]
    strips = [
        strip.sort_values(chart.strip_axis) for _, strip in chart.points.groupby(["panel", chart.cross_axis])
    ]
    notes: list[str] = []
    for level in chart.plot.contour:
        masks = [_is_reached(strip, level) for strip in strips]
        fields = {"strip_count": len(strips), "name": name, "level": level}
        if count := sum(not mask.any() for mask in masks):
            notes.append(make_diagnostic("contour_not_reached", count=count, **fields))
        if count := sum(mask.iloc[0] for mask in masks):
            notes.append(make_diagnostic("contour_at_first_cell", count=count, **fields))
        if count := sum(not mask.is_monotonic_increasing for mask in masks):
            notes.append(make_diagnostic("contour_not_monotonic", count=count, **fields))
    return notes


def draw_contours(ax: Axes, chart: Chart, panel: int) -> dict[str, Line2D]:
    """Draw the contours of `panel` on `ax`, and return the legend handles by label."""
    entries = {}
    outline = [withStroke(linewidth=3, foreground="white")]
    for i, level in enumerate(chart.plot.contour):
        cells = find_contour_cells(chart, level).query(f"panel == {panel}")
        x, y = (cells[name].where(cells["is_reached"]) for name in "xy")
        line = Line2D(
            x, y, color=_CONTOUR_COLOUR, marker=MARKERS[i % len(MARKERS)], path_effects=outline, zorder=3
        )
        entries[f"share {level:g} reached"] = ax.add_line(line)
    return entries
