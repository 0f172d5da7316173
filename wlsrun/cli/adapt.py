"""`wlsrun adapt`: choose and evaluate runs sequentially."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from wlsrun.cli import options
from wlsrun.cli.console import print_message
from wlsrun.errors import InputError
lazy from wlsrun.cli.model_report import print_model_report
lazy from wlsrun.methods import ErrorTolerance
lazy from wlsrun.surrogate import AdaptOptions, RunTableFiles, run_adapt

_STOP_MESSAGES = {
    "tolerance": "adapt was stopped by the tolerance, which the model meets after {spent} of {budget} runs.",
    "budget": "adapt was stopped by the budget of {budget} runs{unmet}. To go on, raise --budget.",
    "domain": "adapt stopped after {spent} runs, since every point of the domain has been run.",
    "basis": "adapt stopped after {spent} runs, since the domain's points allow no larger model{unmet}.",
    "waiting": "Run the {waiting} points in {points}. Then repeat this command with --values TABLE.",
}


@click.command("adapt")
@options.config_argument
@click.option(
    "--budget",
    type=click.IntRange(1),
    required=True,
    metavar="M",
    help="The most runs, counting failed ones and those that DIR holds already.",
)
@click.option(
    "--out",
    type=options.PATH_TYPE,
    required=True,
    metavar="DIR",
    help="The directory for the runs and model.npz.",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    default=0.0,
    metavar="T",
    help="Stop once each output's typical (RMS) error is at most T.",
)
@click.option(
    "--relative-tolerance",
    type=click.FloatRange(0),
    default=0.0,
    metavar="R",
    help="Stop once that error is at most R times the output's standard deviation.",
)
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Runs of a program or a parallel function to keep going. Default: 1, or all of Dask's threads.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Evaluate on this Dask scheduler.")
@click.option(
    "--batch",
    "batch_size",
    type=click.IntRange(1),
    metavar="N",
    help="Points per call of the function, or in points.csv if there is none.",
)
@click.option(
    "--values",
    type=options.PATH_TYPE,
    multiple=True,
    metavar="TABLE",
    help="Runs made elsewhere. More tables may follow.",
)
@click.argument("more_values", metavar="", type=options.PATH_TYPE, nargs=-1)
@click.option(
    "--failed",
    "failed_ids",
    type=click.IntRange(1),
    multiple=True,
    metavar="ID",
    help="A listed point whose run failed.",
)
@options.columns_option
@options.missing_option
@options.overrides_option
@click.option("--retry-failed", is_flag=True, help="Run the failed points again.")
@click.option("--fresh", is_flag=True, help="Set the stored runs aside and start again.")
@click.option("--reuse", is_flag=True, help="Keep the stored runs although the config or its files changed.")
@options.json_option
def command(
    config: Path,
    out: Path,
    overrides: tuple[str, ...],
    as_json: bool,
    more_values: tuple[Path, ...],
    **settings: Any,
) -> None:
    """Choose runs one after another, until a budget or a tolerance is reached.

    With a function in CONFIG, wlsrun makes the runs. Without one, it lists the next ones in DIR/points.csv,
    and takes their results through --values.
    """
    if more_values and not settings["values"]:
        raise InputError(
            f"'{more_values[0]}' follows the config. If it is a table of runs, put --values before it."
        )
    tables = RunTableFiles(
        settings.pop("values") + more_values, settings.pop("columns"), settings.pop("missing")
    )
    tolerance = ErrorTolerance(settings.pop("tolerance"), settings.pop("relative_tolerance"))
    adapt_options = AdaptOptions(tolerance=tolerance, tables=tables, **settings)
    with redirect_stdout(sys.stderr):  # keeps what the user's function prints out of the report
        resolved_config = options.load_config_with_notes(config, overrides, sort_categories=True)
        threads = options.configure_threads(1 if adapt_options.jobs else None)
        result = run_adapt(resolved_config, out, adapt_options, threads)
    if result.surrogate:
        print_model_report(result.surrogate.report, as_json)
    elif as_json:
        click.echo(
            json.dumps({**result.provenance, "evaluations": 0, "outputs": {}, "warnings": []}, indent=2)
        )
    unmet = ", and the tolerance is not met" if tolerance else ""
    stop_message = _STOP_MESSAGES[result.provenance["stopped_by"]].format(
        **result.provenance, unmet=unmet, waiting=result.pending_count, points=out / "points.csv"
    )
    if result.surrogate:
        print_message(f"Wrote the model to {out / 'model.npz'}.")
    print_message(stop_message)
    sys.exit(1 if result.provenance["stopped_by"] == "basis" else 0)
