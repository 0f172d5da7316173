"""The report of a model that `adapt` and `fit` print: a verdict, then a row for each output."""

import json
import math
from collections.abc import Mapping
from statistics import median_high
from typing import Any

import click

from wlsrun.cli.console import (
    MAX_LISTED_OUTPUTS,
    format_with_error,
    print_paragraph,
    print_table,
    select_evenly_spaced,
)
from wlsrun.diagnostics import log_note, log_warning
from wlsrun.surrogate import describe_model_accuracy, format_percentage

_CURVE_ROW_COUNT = 5
_WORST_OUTPUT_COUNT = 5
ModelReportData = Mapping[str, Any]


def _format_number(value: float | None, digits: int) -> str:
    """Return `value` with `digits` significant digits. A report stores infinity as None."""
    return "inf" if value is None else f"{value:.{digits}g}"


def _compute_std(output: ModelReportData) -> float | None:
    """Return the standard deviation of `output`, even if its variance overflows or underflows a float."""
    error = output["error_estimate"]
    relative_error = output["relative_error"]
    variance = output["variance"]
    if not variance and error and relative_error and relative_error < 1:
        return error / relative_error
    return None if variance is None else math.sqrt(variance)


def _build_output_row(name: str, output: ModelReportData, shows_noise: bool) -> dict[str, str | None]:
    """Return the table row of `output`. None marks a cell that does not apply."""
    relative_error = output["relative_error"]
    error_percent = output.get("error_percent")
    return {
        "output": f"{name} ({output['unit']})" if output.get("unit") else name,
        "at": None,
        "typical error": _format_number(output["error_estimate"], 2),
        "error / std dev": None if relative_error is None else format_percentage(relative_error),
        "error / value": None if error_percent is None else format_percentage(error_percent / 100),
        "estimate": None if output["estimate_reliable"] else "unreliable",
        "noise": f"{output['noise']:.2g}" if shows_noise and output["noise"] is not None else None,
        "mean": format_with_error(output["mean"], output["mean_standard_error"]),
        "std dev": _format_number(_compute_std(output), 3),
        "method": f"{output['method']}, log scale" if output["scale"] == "log" else output["method"],
    }


def _describe_median_error(outputs: list[ModelReportData]) -> str:
    relative_errors = [output["relative_error"] for output in outputs if output["relative_error"] is not None]
    return (
        f" The median error / std dev is {format_percentage(median_high(relative_errors))}."
        if relative_errors
        else ""
    )


def _select_scalar_outputs(report: ModelReportData) -> list[str]:
    """Return the outputs that are on no curve. If they are many, print a line and return the worst."""
    outputs = report["outputs"]
    curve_outputs = {name for curve in report.get("curves", {}).values() for name in curve["outputs"]}
    names = [name for name in outputs if name not in curve_outputs]
    if len(names) <= MAX_LISTED_OUTPUTS:
        return names
    click.echo(
        f"These are the worst of {len(names)} outputs, and --json has all."
        + _describe_median_error([outputs[name] for name in names])
    )
    return sorted(names, key=lambda name: -(outputs[name]["relative_error"] or 0))[:_WORST_OUTPUT_COUNT]


def _select_curve_points(name: str, curve: ModelReportData, outputs: ModelReportData) -> dict[str, float]:
    """Print a line on `curve`, and return the abscissae of a few of its outputs and of the worst one."""
    abscissae = curve["at"]
    curve_outputs = [outputs[output_name] for output_name in curve["outputs"]]
    click.echo(
        f"{name} is a curve of {len(abscissae):,} points, with {curve['axis']} from {abscissae[0]:.4g} to "
        f"{abscissae[-1]:.4g}.{_describe_median_error(curve_outputs)}"
    )
    indices = range(len(curve_outputs))
    worst_index = max(indices, key=lambda index: curve_outputs[index]["error_estimate"] or 0)
    selected_indices = sorted({worst_index, *select_evenly_spaced(indices, _CURVE_ROW_COUNT)})
    return {curve["outputs"][index]: abscissae[index] for index in selected_indices}


def _print_outputs(report: ModelReportData) -> None:
    """Print the table of outputs, without the columns that apply to none of them."""
    outputs = report["outputs"]
    # In a space of a given order, the least-squares residual is mostly approximation error, not noise.
    is_fixed_space = "order" in report and all(
        output["method"] == "least_squares" for output in outputs.values()
    )
    shows_noise = not is_fixed_space and "stopped_by" not in report
    rows = [_build_output_row(name, outputs[name], shows_noise) for name in _select_scalar_outputs(report)]
    for name, curve in report.get("curves", {}).items():
        for output_name, abscissa in _select_curve_points(name, curve, outputs).items():
            rows.append(
                _build_output_row(output_name, outputs[output_name], shows_noise)
                | {"at": _format_number(abscissa, 4)}
            )
    print_table(rows, [column for column in rows[0] if any(row[column] for row in rows)])


def print_model_report(report: ModelReportData, as_json: bool) -> None:
    """Log the notes and warnings of `report`, and print it as text or as JSON."""
    for note in report.get("notes", []):
        log_note(note)
    for warning in report["warnings"]:
        log_warning(warning)
    if as_json:
        click.echo(json.dumps(report, indent=2))
        return
    print_paragraph(describe_model_accuracy(report))
    click.echo()
    _print_outputs(report)
    noun = "terms" if report["n"] > 1 else "term"
    description = f"The model has {report['n']:,} {noun}."
    if report["cond"] and any(output["method"] == "least_squares" for output in report["outputs"].values()):
        description += f" Its least-squares fit has the condition number {report['cond']:.3g}."
    click.echo(f"\n{description}")
    if any(output["mean_standard_error"] for output in report["outputs"].values()):
        click.echo("The ± of a mean is the error of sampling. The model's own error comes on top of it.")
