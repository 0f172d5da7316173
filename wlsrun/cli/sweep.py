"""`wlsrun sweep`: run the missing units of a sweep, or print its plan."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from wlsrun.cli import options
from wlsrun.cli.console import (
    format_duration,
    print_message,
    print_table,
    show_progress,
)
from wlsrun.cli.sweep_report import (
    find_distinguishing_settings,
    format_setting_values,
    print_sweep_report,
    report_failures,
)
from wlsrun.diagnostics import log_note, log_warning
from wlsrun.errors import InputError, format_command, quote_command
from wlsrun.execution import skip_gc_during_imports
lazy from wlsrun.config import UntrustedCodeError
lazy from wlsrun.execution import get_usable_memory
lazy from wlsrun.sweep import PreparedSweep, estimate_sweep_cost, has_inputs_index, read_inputs_index

_SIZE_COLUMNS = ("k", "n", "m_tilde", "m")


@click.command("sweep")
@click.argument("config", metavar="CONFIG|DIR", type=options.PATH_TYPE)
@click.option(
    "--out", type=options.PATH_TYPE, metavar="DIR", help="Default: results/<name>, or the DIR that was given."
)
@options.overrides_option
@options.jobs_option
@click.option(
    "--dry-run", is_flag=True, help="Print sizes, what is left to do, and its cost. Writes nothing."
)
@click.option("--fresh", is_flag=True, help="Delete the sweep in DIR and start again.")
@click.option("--update", is_flag=True, help="Compute again what an edit has changed. The old work is kept.")
@click.option(
    "--depfile", type=options.PATH_TYPE, metavar="FILE", help="Write a Make rule that lists the files used."
)
@click.option("--retry-failed", is_flag=True, help="Also compute again the units that have failed rows.")
@options.allow_failures_option
@click.option(
    "--shard", metavar="I/N", help="Run shard I of N, from 1. With auto/N, I is the job array's index."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
def command(
    config: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    jobs: int | None,
    dry_run: bool,
    fresh: bool,
    update: bool,
    depfile: Path | None,
    retry_failed: bool,
    allow_failures: bool,
    shard: str | None,
    scheduler: str | None,
) -> None:
    """Run what is missing of a sweep, and write its tables.

    Given the DIR of a sweep, go on from the copies of its config and files, or with --out replay it. That
    runs the Python and the programs in DIR, except with --dry-run.
    """
    with skip_gc_during_imports():
        from wlsrun.sweep import (
            SweepOptions,
            SweepStatus,
            open_experiment,
            parse_shard,
            prepare_sweep,
            run_sweep,
        )

    parsed_shard = None if shard is None else parse_shard(shard, os.environ)
    sweep_options = SweepOptions(jobs, parsed_shard, scheduler, fresh, update, retry_failed, depfile)
    with _reject_untrusted_code(config):
        experiment = open_experiment(config, overrides, dry_run)
    for note in experiment.notices:
        log_note(note)
    name = re.sub(r"[^\w.-]+", "_", experiment.config.name).strip(".")[:100] or "sweep"
    directory = out or experiment.origin_directory or Path("results", name)
    if dry_run:
        options.configure_threads(1)
        with _reject_untrusted_code(config):
            _print_plan(prepare_sweep(experiment, directory, sweep_options))
        return
    result = run_sweep(experiment, directory, sweep_options, show_progress)
    if not isinstance(result, SweepStatus):
        print_sweep_report(result, allow_failures)
    elif parsed_shard:
        for warning in result.numerics_notices:
            log_warning(warning)
        merge_command = format_command("merge", directory)
        print_message(
            f"shard {parsed_shard.index} of {parsed_shard.count} is done. After the last one: {merge_command}"
        )
        report_failures(result.failures, allow_failures)


@contextmanager
def _reject_untrusted_code(path: Path) -> Iterator[None]:
    """Turn a dry run's need for the code in the results directory at `path` into an InputError."""
    try:
        yield
    except UntrustedCodeError as error:
        directory = path if path.is_dir() else path.parent
        config = (
            directory / read_inputs_index(directory).config_path if has_inputs_index(directory) else "CONFIG"
        )
        raise InputError(
            f"the sizes of this sweep depend on {error}, and --dry-run runs no code from {directory}. "
            f"{quote_command('status', directory)} counts its units. If you trust the code, run "
            f"{quote_command('sweep', config, '--out', directory, '--dry-run')}."
        ) from None


def _print_plan(prepared: PreparedSweep) -> None:
    """Print the sizes of every fit, the work that remains, and its estimated cost."""
    for warning in prepared.store.manifest.notices:
        log_warning(warning)
    for note in prepared.notes:
        log_note(note)
    rows = list(prepared.experiment.iter_fit_settings())
    column_names = dict.fromkeys(name for row in rows for name in row)
    settings = find_distinguishing_settings(
        rows, (name for name in column_names if name not in _SIZE_COLUMNS)
    )
    print_table(format_setting_values(rows, settings), [*settings, *_SIZE_COLUMNS])

    total_count = len(prepared.units)
    pending_count = len(prepared.pending_units)
    batches = prepared.pending_batches
    fit_count = sum(len(batches[unit.batch][1].fits) for unit in prepared.pending_units)
    click.echo(f"\nunits of work: {pending_count}, with {fit_count:,} fits")
    if done_count := total_count - pending_count:
        directory = prepared.store.directory
        click.echo(f"{done_count} of {total_count} units are done in {directory}; {pending_count} left")
    if pending_count:
        _print_cost(prepared)
    prepared.check_preconditions()


def _print_cost(prepared: PreparedSweep) -> None:
    cost = estimate_sweep_cost(prepared)
    table_clause = f", and {cost.table_bytes / 1e6:,.0f} MB for the tables" if cost.table_bytes else ""
    click.echo(
        f"memory: about {prepared.worker_memory / 1e6:,.0f} MB per worker{table_clause}, "
        f"of {get_usable_memory() / 1e6:,.0f} MB free"
    )
    click.echo(
        f"time: roughly {format_duration(cost.seconds)} on {cost.worker_count} worker(s), "
        "plus start-up and the time of your own code"
    )
