"""`wlsrun status`: count the finished units of a sweep, and list the shards to resubmit."""

import json
from pathlib import Path

import click

from wlsrun.cli import options
from wlsrun.cli.console import exit_on_errors
from wlsrun.diagnostics import log_warning
from wlsrun.errors import InputError, format_abridged_list, format_command
lazy from wlsrun.sweep import SweepOptions, SweepStatus, format_array_indices, get_sweep_status, prepare_sweep

_ARRAY_OPTIONS = {
    "slurm": "--array={}",
    "pbs": "-J {}",
    "torque": "-t {}",
    "sge": "-t {}",
    "lsf": '-J "NAME[{}]"',
}


@click.command("status")
@options.directory_argument
@click.option("--shards", type=click.IntRange(1), metavar="N", help="Default: the N of the last --shard run.")
@click.option(
    "--config",
    type=options.PATH_TYPE,
    metavar="FILE",
    help="Count against this config. DIR need not exist yet.",
)
@click.option("--array", is_flag=True, help="Print only the shards to resubmit, as the queue takes them.")
@click.option(
    "--queue",
    type=click.Choice(list(_ARRAY_OPTIONS), False),
    default="slurm",
    show_default=True,
    help="Whose syntax the shards are written in.",
)
@click.option("--check", is_flag=True, help="Exit with 1 if a unit is missing or a fit has failed.")
@options.json_option
def command(
    directory: Path,
    shards: int | None,
    config: Path | None,
    array: bool,
    queue: str,
    check: bool,
    as_json: bool,
) -> None:
    """Show done, missing and failed units, and the shards to resubmit."""
    if config:
        prepared = prepare_sweep(options.load_experiment_with_notes(config), directory, SweepOptions())
        status = get_sweep_status(directory, prepared.store)
    else:
        status = get_sweep_status(directory)
    shard_count = shards or status.store.manifest.shard_count
    pending_shards = set().union(*status.find_pending_shards(shards).values())
    resubmit = format_array_indices(sorted(pending_shards), shard_count, queue) if shard_count else None
    for warning in status.mixed_input_notices:
        log_warning(warning)
    if array:
        if resubmit is None:
            raise InputError(f"{directory} was not run in shards. Give their number with --shards.")
        click.echo(resubmit)
    elif as_json:
        click.echo(json.dumps(status.counts | {"shards": shard_count, "resubmit": resubmit}, indent=2))
    else:
        _print_status(status, shards, queue, resubmit)
    if check and (status.unit_scan.missing or status.failures):
        exit_on_errors(
            ["{missing} unit(s) are missing, and {failed} have failed fits.".format(**status.counts)]
        )


def _print_status(status: SweepStatus, shards: int | None, queue: str, resubmit: str | None) -> None:
    """Print the counts and failures of `status`, and what to do next. `resubmit` lists array indices."""
    shard_count = shards or status.store.manifest.shard_count
    pending_shards_by_array = status.find_pending_shards(shards)
    click.echo(
        "{units} units: {done} done, {missing} missing, {failed} with failed rows".format(**status.counts)
    )
    if corrupt_units := status.unit_scan.corrupt:
        paths = format_abridged_list(map(status.store.get_path, corrupt_units))
        click.echo(f"truncated or corrupt, so missing: {paths}")
    for message in status.failures:
        click.echo(message)
    for warning in status.numerics_notices:
        log_warning(warning)
    if status.unit_scan.missing and len(pending_shards_by_array) > 1:
        for cases, indices in pending_shards_by_array.items():
            state = f"lacks the shards {format_abridged_list(indices, 100)}" if indices else "is done"
            click.echo(f"the array of {cases} {state}")
    elif status.unit_scan.missing and shard_count:
        array_option = _ARRAY_OPTIONS[queue].format(resubmit)
        click.echo(f"resubmit with {array_option} and --shard auto/{shard_count}")
    elif status.unit_scan.missing:
        click.echo("run the sweep again to finish")
    elif not status.mixed_input_notices:
        click.echo(f"complete. For the tables: {format_command('merge', status.store.directory)}")
