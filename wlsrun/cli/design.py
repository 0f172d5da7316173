"""`wlsrun design`: write the points at which to run a simulator."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from wlsrun.cli import options
from wlsrun.cli.console import print_message, print_paragraph
from wlsrun.diagnostics import log_note, log_warning
from wlsrun.errors import InputError, format_command
lazy from wlsrun.surrogate import (
    build_stability_report,
    extend_design,
    get_design_cost_notices,
    get_stability_warnings,
    load_design_for_extension,
    make_budget_design,
    make_design,
    save_design,
)


def _print_design_report(report: Mapping[str, Any]) -> None:
    new_clause = f", of which {report['new']:,} are new" if report["new"] < report["evaluations"] else ""
    click.echo(f"The design has {report['evaluations']:,} points{new_clause}.")
    if "order" in report:
        source = f"{report['m_tilde']:,} random points of" if report["m_tilde"] else "all of"
        print_paragraph(
            f"They determine the {report['n']:,} terms of order {report['order']}. The {report['sampler']} "
            f"sampler chose them from {source} the domain. The fit's condition "
            f"number will be {report['cond'] or math.inf:.3g}; anything up to a few tens is good."
        )


@click.command("design")
@click.argument("config", type=options.PATH_TYPE, required=False)
@click.option("--order", type=click.IntRange(0), metavar="K", help="Needed unless the config has one order.")
@click.option(
    "--budget",
    type=click.IntRange(4, 100_000),
    metavar="M",
    help="Exactly M points, with no order to choose.",
)
@click.option(
    "--out", type=options.PATH_TYPE, metavar="DIR", help="Where to write. With --extend, its DIR by default."
)
@click.option(
    "--extend",
    type=options.PATH_TYPE,
    metavar="DIR",
    help=(
        "Raise the order or the budget of this design, and list the points that have no values. CONFIG "
        "defaults to the design's."
    ),
)
@options.overrides_option
@click.option("--fresh", is_flag=True, help="Replace a different design in DIR, and delete its model.")
@options.json_option
@options.jobs_option
def command(
    config: Path | None,
    order: int | None,
    budget: int | None,
    out: Path | None,
    extend: Path | None,
    overrides: tuple[str, ...],
    fresh: bool,
    as_json: bool,
    jobs: int | None,
) -> None:
    """Write DIR/points.csv: where to run a simulator."""
    directory = out or extend
    if directory is None or not (config or extend):
        raise InputError("give CONFIG and --out DIR for a new design, or --extend DIR for an existing one.")
    if budget and order is not None:
        raise InputError("--budget and --order both decide the points. Keep one.")
    threads = options.configure_threads(jobs)
    overrides = options.add_order_override(overrides, order)
    if extend:
        old_design, resolved_config = load_design_for_extension(extend, config, overrides)
        design = (
            make_budget_design(resolved_config, budget, old_design)
            if budget
            else extend_design(resolved_config, old_design, threads)
        )
    elif config:
        resolved_config = options.load_config_with_notes(config, overrides)
        design = (
            make_budget_design(resolved_config, budget) if budget else make_design(resolved_config, threads)
        )
    pending_count = save_design(directory, design, resolved_config, fresh, extend)
    sample = design.build_sample()
    settings = design.settings
    report = {
        "order": settings.order,
        "sampler": settings.sampler,
        "m_tilde": settings.m_tilde,
        **settings.coverage,
        "m": settings.m,
        **build_stability_report(sample),
        "new": len(design.points) - design.first_new_index,
    }
    if settings.budget is not None:
        report = {"budget": settings.budget} | {key: report[key] for key in ("evaluations", "new")}
    if as_json:
        click.echo(json.dumps(report, indent=2))
    else:
        _print_design_report(report)
    for warning in [*settings.notices, *get_stability_warnings(sample)]:
        log_warning(warning)
    for note in get_design_cost_notices(design):
        log_note(note)
    if pending_count:
        next_command = format_command("fit", directory, "VALUES.csv")
        print_message(f"Run the {pending_count} points in {directory / 'points.csv'}, then: {next_command}")
    else:
        print_message(f"Every point has its values already. Next: {format_command('fit', directory)}")
