"""`plot` for a model: selecting its figures, and writing a report that opens with the verdict."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wlsrun.diagnostics import make_diagnostic
from wlsrun.plotting.model import panels
from wlsrun.plotting.page import encode_base64, format_report_cell, render_template, write_report
from wlsrun.plotting.parallel import draw_in_style
from wlsrun.plotting.style import render_images
from wlsrun.surrogate import ModelPlotData, build_analysis_summary, format_percentage, get_band_notes

_MAX_CURVE_ROWS = 10  # per curve, in the summary table
_FigureSpec = tuple[str, str, Callable[[], Figure | None]]  # file stem, caption and draw function


def _iter_accuracy_figures(plot_data: ModelPlotData) -> Iterator[_FigureSpec]:
    caption = "Each run against its prediction from the other runs. A good model keeps to the line."
    yield "held_out", caption, partial(panels.plot_held_out_predictions, plot_data)

    series = plot_data.compute_convergence()
    source = (
        "as the runs came in" if series.is_history else "for random parts of the runs, and last for the model"
    )
    scope = " in the worst output" if len(plot_data.surrogate.outputs) > 1 else ""
    caption = f"The estimated error{scope}, {source}."
    yield "error_vs_evaluations", caption, partial(panels.plot_convergence, series)

    caption = "Where the runs lie"
    if len(plot_data.parameters) > 1:
        caption += ", on the domain in grey"
    if len(plot_data.parameters) > 2:
        caption += ", projected on the chief parameters"
    yield "points", f"{caption}.", partial(panels.plot_evaluation_points, plot_data)

    if len(plot_data.scalar_outputs) > 6:
        caption = "All outputs in their order: spread, error and sensitivities."
        yield "outputs", caption, partial(panels.plot_scalar_outputs, plot_data)


def _iter_curve_figures(plot_data: ModelPlotData) -> Iterator[_FigureSpec]:
    for number, (name, curve) in enumerate(plot_data.curves.items(), 1):
        caption = (
            f"{name} against {curve.axis_label}. Left: the model's median and middle 90% over the domain, "
            "and in grey the model at some of the runs. Then its error, and what each parameter explains."
        )
        yield (
            f"curve_{number}_{_sanitize_name(name)}",
            caption,
            partial(panels.plot_output_curve, plot_data, name),
        )


def _sanitize_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "", name)[:30]


def _iter_output_figures(plot_data: ModelPlotData, output: int) -> Iterator[_FigureSpec]:
    name = plot_data.surrogate.outputs[output]
    dim = len(plot_data.parameters)
    suffix = f"_{output + 1}_{_sanitize_name(name)}" if len(plot_data.surrogate.outputs) > 1 else ""
    boundary = "at the domain's edge"
    if plot_data.runs and plot_data.runs.failed.any():
        boundary += ", and where runs fail"
    caption = "Its distribution over the domain, with the 5%, 50% and 95% quantiles."
    yield f"distribution{suffix}", caption, partial(panels.plot_distribution, plot_data, output)
    caption = (
        "First order is what a parameter explains alone. Total is what all the others leave unexplained."
    )
    first_order, total = plot_data.analysis.first_order_indices, plot_data.analysis.total_indices
    if total and (first_order.values[:, output] > total.values[:, output] + 0.02).any():
        caption += " The first can be the greater, since the domain makes parameters depend on each other."
    yield f"sensitivity{suffix}", caption, partial(panels.plot_sensitivities, plot_data, output)
    if plot_data.is_surface:
        return
    fixed_values = f", with {plot_data.format_fixed_values(output)}" if dim > 2 else ""
    yield (
        f"map{suffix}",
        f"Over two parameters{fixed_values}. It stops {boundary}.",
        partial(panels.plot_response_map, plot_data, output),
    )
    subject = "One parameter at a time, with the others at the grey lines" if dim > 1 else "The model"
    yield (
        f"slices{suffix}",
        f"{subject}. The band should hold the true function at 90% of points. Curves stop {boundary}.",
        partial(panels.plot_slices, plot_data, output),
    )


def _describe_sensitivity(plot_data: ModelPlotData) -> str:
    """Return a sentence on up to three parameters with a first-order index of at least 5%, or ""."""
    mean_indices = np.nan_to_num(plot_data.analysis.first_order_indices.values).mean(axis=1)
    top_parameters = [j for j in np.argsort(-mean_indices, kind="stable")[:3] if mean_indices[j] >= 0.05]
    if len(mean_indices) < 2 or not top_parameters:
        return ""
    listing = ", ".join(
        f"{plot_data.parameters[j].name} {format_percentage(mean_indices[j])}" for j in top_parameters
    )
    average = ", on average over the outputs" if len(plot_data.surrogate.outputs) > 1 else ""
    return f"The share of the variance that a parameter explains alone{average}: {listing}."


def _build_summary_rows(plot_data: ModelPlotData, summary: dict[str, Any]) -> list[dict[str, str]]:
    """Return the rows of the summary table, by column header. Each curve is subsampled."""
    report = plot_data.surrogate.report["outputs"]
    listed_outputs = {*plot_data.scalar_outputs, *plot_data.detailed_outputs}
    for curve in plot_data.curves.values():
        listed_outputs.update(curve.output_indices[:: -(len(curve.output_indices) // _MAX_CURVE_ROWS + 1)])
    has_log_output = any(output["scale"] == "log" for output in report.values())
    rows = []
    for j, (name, statistics) in enumerate(summary["outputs"].items()):
        if j not in listed_outputs:
            continue
        row = {
            "output": plot_data.format_output_label(j),
            "error": format_report_cell(statistics["error_estimate"], 2),
            "error / std": format_report_cell(plot_data.relative_errors[j], 2),
        }
        if has_log_output:
            row["error, %"] = format_report_cell(statistics.get("error_percent"), 2)
        row["mean"] = format_report_cell(statistics["mean"])
        row["std"] = format_report_cell(statistics["variance"] and statistics["variance"] ** 0.5)
        for level in ("0.05", "0.5", "0.95"):
            row[f"{float(level):.0%}"] = format_report_cell(statistics["quantiles"][level])
        row["method"] = report[name].get("method", "least_squares").replace("_", " ")
        if statistics["scale"] == "log":
            row["method"] += ", log scale"
        rows.append(row)
    return rows


def _render_figure(
    draw: Callable[[], Figure | None], formats: Sequence[str]
) -> tuple[dict[str, bytes], float]:
    """Return the images by format and the width in inches of `draw()`, or no images if it returns None."""
    figure = draw()
    return (render_images(figure, formats), figure.get_figwidth()) if figure else ({}, 0)


def write_model_report(
    plot_data: ModelPlotData, title: str, output_directory: Path, formats: Sequence[str], style: str | None
) -> tuple[list[Path], list[str]]:
    """Write the figures in `formats` and the report. Return the written paths, and notes for the user."""
    summary = build_analysis_summary(plot_data.surrogate, plot_data.analysis)
    figure_groups = [
        ("Curves", _iter_curve_figures(plot_data)),
        ("How far to trust it", _iter_accuracy_figures(plot_data)),
    ]
    figure_groups += [
        (
            plot_data.surrogate.outputs[j] + plot_data.format_curve_position(j),
            _iter_output_figures(plot_data, j),
        )
        for j in plot_data.detailed_outputs
    ]
    figure_specs = [(heading, *figure) for heading, figures in figure_groups for figure in figures]
    rendered, style_notes = draw_in_style(
        [partial(_render_figure, draw, formats) for *_, draw in figure_specs], style
    )
    files: dict[str, bytes] = {}
    sections: dict[str, list[dict[str, Any]]] = {}
    for (heading, stem, caption, _), (images, inches) in zip(figure_specs, rendered, strict=True):
        if images:
            files |= {f"{stem}.{image_format}": images[image_format] for image_format in formats}
            entry = {"caption": caption, "png": encode_base64(images["png"]), "inches": inches}
            sections.setdefault(heading, []).append(entry)
    notes: list[str] = [] if plot_data.runs else [make_diagnostic("plot_model_without_runs")]
    notes += get_band_notes(plot_data.surrogate)
    if plot_data.is_surface:
        notes.append(make_diagnostic("plot_surface_domain"))
    html = render_template(
        "model.html",
        title=title,
        verdict=summary["verdict"],
        sensitivity=_describe_sensitivity(plot_data),
        warnings=[*summary["warnings"], *notes],
        rows=_build_summary_rows(plot_data, summary),
        sections=sections.items(),
        omitted_output_count=len(plot_data.surrogate.outputs) - len(plot_data.detailed_outputs),
        sample_count=summary["samples"],
    )
    return write_report(output_directory, files, html), [*notes, *style_notes]
