"""`wlsrun analyse`: print the statistics and sensitivities of a model."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from wlsrun.cli import options
from wlsrun.cli.console import (
    MAX_LISTED_OUTPUTS,
    format_with_error,
    print_paragraph,
    print_table,
    select_evenly_spaced,
)
from wlsrun.diagnostics import log_warning
lazy from wlsrun.surrogate import (
    FeasibleRegionAnalysis,
    build_analysis_summary,
    format_percentage,
    load,
    unpack_surrogate,
)

_LEGEND = """
alone     the share of the output's variance that the parameter explains by itself (first-order index)
in total  the share that all the other parameters together cannot explain (total index)
±         the error of sampling, which leaves out the model's own error"""
_DEPENDENCE_LEGEND = (
    "The domain makes parameters depend on each other, so one may explain more alone than in total."
)
OutputSummary = Mapping[str, Any]


def _format_sensitivity(output: OutputSummary, kind: str, parameter: str) -> str | None:
    """Return the Sobol' index of `parameter` as a percentage. `kind` is "first_order" or "total"."""
    if not output[kind] or output[kind][parameter] is None:
        return None
    error = output[f"{kind}_standard_error"][parameter]
    return f"{output[kind][parameter]:z.2%}" + (f" ± {error:.2%}" if error else "")


def _format_statistics(output: OutputSummary) -> dict[str, str]:
    """Return the moments and quantiles of `output` as text, by label."""
    variance = output["variance"]
    variance_error = output["variance_standard_error"]
    deviation = variance and math.sqrt(variance)
    deviation_error = variance_error / (2 * deviation) if deviation and variance_error else None
    statistics = {
        "mean": format_with_error(output["mean"], output["mean_standard_error"]),
        "std dev": format_with_error(deviation, deviation_error),
        "variance": format_with_error(variance, variance_error),
    }
    for level, value in output["quantiles"].items():
        label = "median" if float(level) == 0.5 else f"{float(level):.0%} quantile"
        statistics[label] = format_with_error(value, output["quantiles_standard_error"][level])
    if output["failing_share"]:
        statistics["runs fail in"] = f"{output['failing_share']:.1%} of the domain, which is left out"
    return statistics


def _print_output(name: str, output: OutputSummary) -> None:
    click.echo(f"\n{name} ({output['unit']})" if output.get("unit") else f"\n{name}")
    for label, text in _format_statistics(output).items():
        click.echo(f"  {label:<14}{text}")
    indices = output["total"] or output["first_order"]
    ranked_parameters = sorted(output["first_order"], key=lambda parameter: -(indices[parameter] or 0))
    rows = [
        {
            "parameter": parameter,
            "alone": _format_sensitivity(output, "first_order", parameter),
            "in total": _format_sensitivity(output, "total", parameter),
        }
        for parameter in ranked_parameters
    ]
    click.echo()
    print_table(rows, list(rows[0]))


def _print_probability(estimate: Mapping[str, Any]) -> None:
    low, high = estimate["probability_range"]
    probability = format_with_error(estimate["probability"], estimate["probability_standard_error"])
    line = f"P({estimate['condition']}) = {probability}"
    line += f", or {low:.3g} to {high:.3g} allowing for the model's error"
    if estimate["failing_share"]:
        line += f", over the {1 - estimate['failing_share']:.1%} of the domain that runs"
    click.echo(f"\n{line}")


def _has_dependent_parameters(output: OutputSummary) -> bool:
    """Return whether a first-order index significantly exceeds its total index, which implies dependence."""
    for parameter, total_index in (output["total"] or {}).items():
        if total_index is None:
            continue
        error = output["first_order_standard_error"][parameter] + output["total_standard_error"][parameter]
        if output["first_order"][parameter] - total_index > 1e-4 + 4 * error:
            return True
    return False


def _print_output_overview(outputs: Mapping[str, OutputSummary]) -> None:
    """Print one row each for an evenly spaced selection of many `outputs`."""
    rows = []
    for name, output in select_evenly_spaced(list(outputs.items()), MAX_LISTED_OUTPUTS):
        indices = output["first_order"]
        dominant = max(indices, key=lambda parameter: indices[parameter] or 0)
        rows.append(
            {
                "output": name,
                "mean": output["mean"],
                "5% quantile": output["quantiles"]["0.05"],
                "95% quantile": output["quantiles"]["0.95"],
                "chief parameter": dominant if indices[dominant] else None,
                "its share of the variance": format_percentage(indices[dominant])
                if indices[dominant]
                else None,
            }
        )
    click.echo(
        f"\nThese are {len(rows)} of {len(outputs)} outputs. --json has all, with their sampling errors."
    )
    print_table(rows, list(rows[0]))


@click.command("analyse")
@click.argument("model", type=options.PATH_TYPE)
@click.option(
    "--probability",
    "conditions",
    metavar="CONDITION",
    multiple=True,
    help="Such as 'stress > 250'. May be repeated.",
)
@click.option(
    "--samples", type=click.IntRange(100, 10**8), metavar="N", help="Random points. Default: up to 200,000."
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Of those points. Default: 0.")
@options.basis_option
@options.json_option
def command(
    model: Path,
    conditions: tuple[str, ...],
    samples: int | None,
    seed: int | None,
    basis: str | None,
    as_json: bool,
) -> None:
    """Print moments, quantiles, sensitivities and probabilities.

    All are of the model, under its domain's own measure. ± is the sampling error, if there is any.
    """
    options.configure_threads(1)
    surrogate = load(model, basis=options.load_basis(basis))
    analysis = FeasibleRegionAnalysis(*unpack_surrogate(surrogate), samples, seed)
    summary = build_analysis_summary(surrogate, analysis, conditions)
    for warning in summary["warnings"]:
        log_warning(warning)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    print_paragraph(summary["verdict"])
    for probability in summary.get("probabilities", []):
        _print_probability(probability)
    if len(summary["outputs"]) > MAX_LISTED_OUTPUTS:
        _print_output_overview(summary["outputs"])
        return
    for name, output in summary["outputs"].items():
        _print_output(name, output)
    click.echo(_LEGEND)
    if any(map(_has_dependent_parameters, summary["outputs"].values())):
        click.echo(f"\n{_DEPENDENCE_LEGEND}")
