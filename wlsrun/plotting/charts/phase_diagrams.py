"""Phase diagrams: a coloured cell per point. Each strip has separate cell edges, since m depends on n."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from wlsrun.plotting.charts.chart import Chart
from wlsrun.plotting.charts.curves import find_point_anomalies, get_anomaly_style
from wlsrun.plotting.scales import choose_value_scale, compute_cell_edges, is_drawable


def make_colour_norm(chart: Chart) -> Normalize:
    """Return the colour normalization that all panels of `chart` share."""
    values = chart.points["value"]
    if chart.condition_quantities:
        return Normalize(0, 1)
    scale = choose_value_scale(chart.quantities, values)
    drawable = values[is_drawable(values, scale)]
    limits = (drawable.min(), drawable.max()) if len(drawable) else (0, 1)
    return LogNorm(*limits) if scale == "log" else Normalize(*limits)


def get_norm_scale(norm: Normalize) -> str:
    return "log" if isinstance(norm, LogNorm) else "linear"


def _compute_cell_bounds(centres: pd.Series, is_log: bool) -> np.ndarray:
    """Return the (N, 2) lower and upper edges of the cells of `centres`."""
    levels, positions = np.unique(centres, return_inverse=True)
    min_edge = 0 if levels[0] > 0 else -np.inf  # sizes are not negative
    return compute_cell_edges(levels, is_log).clip(min_edge)[np.column_stack([positions, positions + 1])]


def draw_diagram_cells(ax: Axes, chart: Chart, points: pd.DataFrame, norm: Normalize) -> None:
    """Draw a cell for each of `points`. One whose value `norm` cannot map is grey, and has a mark."""
    points = points[is_drawable(points["x"], ax.get_xscale()) & is_drawable(points["y"], ax.get_yscale())]
    if points.empty:
        return
    is_log = {"x": ax.get_xscale() == "log", "y": ax.get_yscale() == "log"}
    along, across = chart.strip_axis, chart.cross_axis
    bounds = {across: _compute_cell_bounds(points[across], is_log[across]), along: np.empty((len(points), 2))}
    for rows in points.groupby(across).indices.values():
        bounds[along][rows] = _compute_cell_bounds(points[along].iloc[rows], is_log[along])
    corner_x, corner_y = bounds["x"][:, [0, 1, 1, 0]], bounds["y"][:, [0, 0, 1, 1]]
    corners = np.stack([corner_x, corner_y], axis=-1)
    values = np.ma.masked_where(~is_drawable(points["value"], get_norm_scale(norm)), points["value"])
    cells = PolyCollection(list(corners), array=values, norm=norm, edgecolors="face", linewidths=0.3)
    cells.set_cmap(cells.get_cmap().with_extremes(bad="0.85"))
    ax.add_collection(cells, autolim=False)
    ax.update_datalim(corners.reshape(-1, 2))
    for anomaly, mask in find_point_anomalies(points, get_norm_scale(norm)).items():
        ax.add_artist(Line2D(points["x"][mask], points["y"][mask], **get_anomaly_style(anomaly, "#D55E00")))
