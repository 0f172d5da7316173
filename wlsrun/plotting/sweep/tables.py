"""The `table` command: the data of one figure, its rates or its contours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError
from wlsrun.plotting.charts.chart import Chart, make_chart, require_known_labels
from wlsrun.plotting.charts.chart_text import (
    build_chart_frame,
    build_contour_frame,
    format_caption,
    format_frame_csv,
)
from wlsrun.plotting.charts.contours import collect_contour_notes
from wlsrun.plotting.charts.markup import format_latex_table, format_markdown_table, format_text_table
from wlsrun.plotting.charts.notation import PlainNotation
from wlsrun.plotting.charts.rates import estimate_rates
from wlsrun.plotting.charts.tabulation import (
    build_rate_frame,
    tabulate_chart,
    tabulate_contours,
    tabulate_rates,
)
from wlsrun.plotting.sweep.request import collect_result_notes, resolve_plot_request
from wlsrun.sweep import SweepResults

_FORMATTERS = {"text": format_text_table, "markdown": format_markdown_table, "latex": format_latex_table}


@dataclass(frozen=True)
class FormattedTable:
    """A table's text, and the messages that accompany it."""

    text: str
    notes: list[str]
    warnings: list[str]


def _build_table_chart(sweeps: Sequence[SweepResults], flags: Mapping[str, Any], table_format: str) -> Chart:
    """Return the chart that `flags` specify. The flag `name` selects a figure of the config."""
    plot_flags = {key: value for key, value in flags.items() if key != "name"}
    if "name" in flags and {"x", "y", "colour"} & set(plot_flags):
        raise InputError(
            "--name chooses a figure of the config. Leave it out, or leave out -x, -y and --colour."
        )
    request = resolve_plot_request(
        sweeps, plot_flags if "name" in flags else {"x": "n"} | plot_flags, flags.get("name")
    )
    [plot] = request.plots
    notation = request.notation
    require_known_labels(request.fits, [plot])
    if "band" not in flags and table_format != "csv":
        plot = plot.model_copy(update={"band": "none"})
    return make_chart(
        request.fits, plot, notation if table_format == "latex" else PlainNotation(notation.user_labels)
    )


def format_sweep_table(
    sweeps: Sequence[SweepResults],
    flags: Mapping[str, Any],
    table_format: str,
    rate: str | None = None,
    digits: int = 3,
) -> FormattedTable:
    """Return the figure that `flags` specify as a table, or its rates against the formula `rate`.

    `table_format` is "csv", which is never rounded, or "text", "markdown" or "latex", which have `digits`.
    """
    chart = _build_table_chart(sweeps, flags, table_format)
    notes = [format_caption(chart, with_warnings=False)]
    warnings = [*collect_result_notes(sweeps), *chart.warnings]
    failure_counts = chart.points["failed"]
    if count := failure_counts.sum():
        warnings.append(
            make_diagnostic("table_failed_fits", count=count, point_count=(failure_counts > 0).sum())
        )
    if count := chart.points["empty"].sum():
        warnings.append(make_diagnostic("table_empty_fits", count=count))
    if rate:
        rates, exclusion_notes, rate_warnings = estimate_rates(chart, rate)
        frame, rows = build_rate_frame(chart, rates), tabulate_rates(chart, rates)
        notes += [make_diagnostic("rate_definition", formula=rate), *exclusion_notes]
        warnings += rate_warnings
    elif chart.plot.contour:
        frame, rows = build_contour_frame(chart), tabulate_contours(chart)
        warnings += collect_contour_notes(chart)
    else:
        frame, rows = build_chart_frame(chart), tabulate_chart(chart)
    text = format_frame_csv(frame) if table_format == "csv" else _FORMATTERS[table_format](rows, digits)
    return FormattedTable(text, notes, warnings)
