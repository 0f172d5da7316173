"""Drawing a chart: its panels, their axes, and a legend outside them."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wlsrun.config import parse_width_inches
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError
from wlsrun.plotting.charts.chart import Chart
from wlsrun.plotting.charts.chart_text import format_value_label, format_x_label
from wlsrun.plotting.charts.contours import collect_contour_notes, draw_contours
from wlsrun.plotting.charts.curves import (
    compute_mark_margin,
    draw_bands_and_marks,
    draw_lines,
    find_point_anomalies,
    get_anomaly_style,
)
from wlsrun.plotting.charts.grouping import QUANTITY_COLUMN
from wlsrun.plotting.charts.guides import draw_guides
from wlsrun.plotting.charts.line_styles import get_line_style
from wlsrun.plotting.charts.overlay import Overlay, draw_overlays
from wlsrun.plotting.charts.phase_diagrams import draw_diagram_cells, get_norm_scale, make_colour_norm
from wlsrun.plotting.scales import (
    choose_coordinate_scale,
    choose_value_scale,
    is_drawable,
    set_axis_scale,
    set_axis_ticks,
)
from wlsrun.plotting.style import add_legend, make_figure, set_category_ticks, wrap_to_panel, wrap_to_width

_MULTI_PANEL_SCALE = 0.75  # the relative size of a panel in a figure of three or more
_MIN_PANEL_SIZE = (1.6, 1.9)  # in inches; applies if the figure's width is specified
_COLOUR_BAR_WIDTH = 0.9  # in inches, including its labels


def _compute_grid_shape(chart: Chart) -> tuple[int, int]:
    """Return the row and column counts. Panels that form a full product of settings are laid out as one."""
    panel_count = len(chart.panel_titles)
    level_counts = [chart.keys[name].nunique(dropna=False) for name in chart.panel_keys]
    max_columns = 6
    if chart.plot.width:
        width = parse_width_inches(chart.plot.width) - (_COLOUR_BAR_WIDTH if chart.plot.colour else 0)
        max_columns = max(1, int(width / _MIN_PANEL_SIZE[0]))
    is_product = len(level_counts) > 1 and np.prod(level_counts) == panel_count
    if is_product and 1 < level_counts[-1] <= min(max_columns, 6):
        return panel_count // level_counts[-1], level_counts[-1]
    row_count = -(-panel_count // min(max_columns, 3 if panel_count <= 9 else 4))
    return row_count, -(-panel_count // row_count)


def _choose_scales(chart: Chart, points: pd.DataFrame) -> dict[str, str]:
    """Return the scale of "x" and "y" for the panel of `points`. Panels of one quantity have equal scales."""
    plot = chart.plot
    peers = chart.points[chart.points["quantity"].isin(points["quantity"])]
    if plot.colour:
        y = choose_coordinate_scale(plot.y[0], peers["y"]).replace("symlog", "linear")
        x = choose_coordinate_scale(plot.x, peers["x"]).replace("symlog", "linear")
    elif plot.slope:
        x = y = "log"
    else:
        is_fraction = set(peers["quantity"]) <= chart.condition_quantities
        x = choose_coordinate_scale(plot.x, chart.points["x"])
        y = "linear" if is_fraction else choose_value_scale(list(peers["quantity"].unique()), peers["value"])
    scales = {"x": plot.xscale or x, "y": plot.yscale or y} | dict.fromkeys(chart.category_labels, "linear")
    for axis_name, limits in (("x", plot.xlim), ("y", plot.ylim)):
        if limits and limits[0] <= 0 and scales[axis_name] == "log":
            if getattr(plot, f"{axis_name}scale"):
                raise InputError(
                    f"{axis_name}lim starts at {limits[0]:g}, which a log axis lacks. Start above 0."
                )
            scales[axis_name] = "linear"
        values = points[axis_name if axis_name in points else "value"]
        if not is_drawable(values, scales[axis_name]).any():
            scales[axis_name] = "linear"
    return scales


def _sync_limits(axes: Sequence[Axes], axis_name: str) -> bool:
    """Give `axes` common limits if each spans at least half of the union, and return whether they do."""
    if len({getattr(ax, f"get_{axis_name}scale")() for ax in axes}) > 1:
        return False
    limits = np.array([getattr(ax, f"get_{axis_name}lim")() for ax in axes])
    scaled = getattr(axes[0], f"{axis_name}axis").get_transform().transform(limits.ravel()).reshape(-1, 2)
    if np.diff(scaled).min() < np.ptp(scaled) / 2:
        return False
    for ax in axes:
        getattr(ax, f"set_{axis_name}lim")(limits.min(), limits.max())
    return True


def _set_limits(ax: Axes, chart: Chart, points: pd.DataFrame) -> None:
    if chart.plot.colour:
        ax.margins(0)
    elif margin := compute_mark_margin(points, ax.get_yscale()):
        ax.margins(y=margin)
    is_fraction = not chart.plot.colour and set(points["quantity"]) <= chart.condition_quantities
    if is_fraction and ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0), (0, 1)], updatex=False)
    if "x" in chart.category_labels:
        ax.update_datalim([(-0.4, 1), (len(chart.category_labels["x"]) - 0.6, 1)], updatey=False)
    ax.autoscale_view()
    ax.set(xlim=chart.plot.xlim or ax.get_xlim(), ylim=chart.plot.ylim or ax.get_ylim())


def _set_ticks(ax: Axes, chart: Chart, points: pd.DataFrame, column_count: int) -> None:
    y_values = points["y"] if chart.plot.colour else [0.5]  # a value axis is never restricted to integers
    for axis_name, axis, values in (("x", ax.xaxis, points["x"]), ("y", ax.yaxis, y_values)):
        if labels := chart.category_labels.get(axis_name):
            set_category_ticks(axis, range(len(labels)), labels, 45 // min(column_count, 2))
        else:
            set_axis_ticks(axis, values)


def _format_y_label(chart: Chart, points: pd.DataFrame) -> str:
    if chart.plot.ylabel is not None:
        return chart.plot.ylabel
    if chart.plot.colour:
        return chart.notation.format_quantity(chart.plot.y[0])
    return format_value_label(chart, points)


def _label_axes(
    axes: Sequence[Axes], chart: Chart, panels: Sequence[pd.DataFrame], column_count: int
) -> None:
    """Set limits, ticks and titles. Inner panels get no axis labels, nor y tick labels if y is shared."""
    is_y_per_panel = QUANTITY_COLUMN in chart.panel_keys
    rows = [axes[start : start + column_count] for start in range(0, len(axes), column_count)]
    _sync_limits(axes, "x")
    all_share_y = not is_y_per_panel and _sync_limits(axes, "y")
    row_shares_y = [all_share_y or (not is_y_per_panel and _sync_limits(row, "y")) for row in rows]
    for i, (ax, points) in enumerate(zip(axes, panels, strict=True)):
        _set_ticks(ax, chart, points, column_count)
        if i + column_count >= len(axes):
            x_label = format_x_label(chart) if chart.plot.xlabel is None else chart.plot.xlabel
            ax.set_xlabel(wrap_to_panel(ax, x_label, "width", " of "))
        if i % column_count == 0 or is_y_per_panel:
            ax.set_ylabel(wrap_to_panel(ax, _format_y_label(chart, points), "height", " of "))
        elif row_shares_y[i // column_count]:
            ax.tick_params(labelleft=False)
        chart_title = chart.title if len(axes) == 1 else ""
        panel_title = "" if chart.panel_keys == [QUANTITY_COLUMN] else chart.panel_titles[i]
        title = ", ".join(filter(None, [chart_title, panel_title]))
        if title:
            ax.set_title(wrap_to_panel(ax, title, "width", ", "), y=1.0)


def _count_point_anomalies(chart: Chart, ax: Axes, points: pd.DataFrame) -> pd.Series:
    """Return the number of `points` with each anomaly, including coordinates that `ax` cannot show."""
    scale = get_norm_scale(make_colour_norm(chart)) if chart.plot.colour else ax.get_yscale()
    masks = find_point_anomalies(points, scale)
    for axis_name in ("x", "y") if chart.plot.colour else ("x",):
        is_visible = is_drawable(points[axis_name], getattr(ax, f"get_{axis_name}scale")())
        is_visible |= (points[axis_name] == np.inf) & (axis_name == "x")  # those have a mark
        masks[f"not drawn, since the {axis_name} axis has no place for them"] = ~is_visible
    return pd.Series({anomaly: mask.sum() for anomaly, mask in masks.items()})


def _make_line_entries(chart: Chart, has_guides: bool) -> list[tuple[Line2D, str]]:
    """Return the legend entries of the data lines. A sole line gets one only if the legend `has_guides`."""
    labels = [label or ("estimator" if has_guides else "") for label in chart.line_labels]
    lines = chart.points.groupby("line")
    styles = [get_line_style(points, "x" not in chart.category_labels) for _, points in lines]
    if lines["colour"].nunique().max() > 1:  # the colour differs between panels
        styles = [style | {"color": "0.4", "marker": "", "linestyle": "-"} for style in styles]
    return [(Line2D([], [], **style), label) for style, label in zip(styles, labels, strict=True) if label]


def draw_chart(
    chart: Chart, axes: Sequence[Axes], column_count: int = 1, overlays: Sequence[Overlay] = ()
) -> list[str]:
    """Draw one panel of `chart` on each of `axes`, and return notes on what could not be drawn normally."""
    figure: Any = axes[0].figure
    panels = [points for _, points in chart.points.groupby("panel")]
    notes = collect_contour_notes(chart) if chart.plot.contour else []
    norm = make_colour_norm(chart) if chart.plot.colour else None
    guides: dict[str, Line2D | None] = {}
    for panel, (ax, points) in enumerate(zip(axes, panels, strict=True)):
        for axis_name, scale in _choose_scales(chart, points).items():
            set_axis_scale(ax, axis_name, scale, chart.points[axis_name if axis_name in points else "value"])
        if norm:
            draw_diagram_cells(ax, chart, points, norm)
        else:
            draw_lines(ax, chart, points)
            ax.grid(True)
        guides |= {label: line or guides.get(label) for label, line in draw_guides(ax, chart, points).items()}
        overlay_handles, overlay_notes = draw_overlays(ax, chart, panel, overlays)
        guides |= draw_contours(ax, chart, panel) | overlay_handles
        notes += overlay_notes
        _set_limits(ax, chart, points)
        if not np.isfinite(points["value"]).any():
            ax.text(0.5, 0.5, "no finite value was measured", ha="center", transform=ax.transAxes)
    _label_axes(axes, chart, panels, column_count)
    counts = pd.concat([_count_point_anomalies(chart, *pair) for pair in zip(axes, panels, strict=True)])
    counts = counts[counts > 0].groupby(level=0, sort=False).sum()

    entries = []
    if norm:
        row_count = -(-len(axes) // column_count)
        label = format_value_label(chart, chart.points)
        figure.colorbar(ScalarMappable(norm), ax=axes, label=label, aspect=20 * row_count)
    else:
        for ax, points in zip(axes, panels, strict=True):
            draw_bands_and_marks(ax, chart, points)
        entries = _make_line_entries(chart, has_guides=any(guides.values()))
    entries += [(line, label) for label, line in guides.items() if line]
    mark_colour = "#D55E00" if norm else "black"
    for anomaly, count in counts.items():
        notes.append(
            make_diagnostic(
                "chart_point_anomaly", count=count, point_count=len(chart.points), anomaly=anomaly
            )
        )
        if not anomaly.startswith("not drawn"):
            entries.append((Line2D([], [], **get_anomaly_style(anomaly, mark_colour)), anomaly))
    add_legend(figure, entries, keeps_width=bool(chart.plot.width))
    if chart.title and len(axes) > 1:
        figure.suptitle(wrap_to_width(figure, chart.title, figure.get_figwidth() - 0.2, ", "), size="medium")
    if not all(guides.values()):
        notes.append(make_diagnostic("chart_guide_not_visible"))
    return notes


def make_chart_figure(chart: Chart, overlays: Sequence[Overlay] = ()) -> tuple[Figure, list[str]]:
    """Return a new figure of `chart`, and the notes from `draw_chart`."""
    row_count, column_count = _compute_grid_shape(chart)
    panel_count = len(chart.panel_titles)
    width, height = np.array(mpl.rcParams["figure.figsize"]) * (_MULTI_PANEL_SCALE if panel_count > 2 else 1)
    figure_width = width * column_count + (0.6 if chart.plot.colour else 0)
    if chart.plot.width:
        figure_width = parse_width_inches(chart.plot.width)
        height = max(height / width * figure_width / column_count, _MIN_PANEL_SIZE[1])
    figure = make_figure(figure_width, height * row_count + (0.3 if panel_count > 2 else 0))
    grid = figure.add_gridspec(row_count, column_count)
    axes = [figure.add_subplot(grid[divmod(i, column_count)]) for i in range(panel_count)]
    return figure, draw_chart(chart, axes, column_count, overlays)
