"""`wlsrun merge`: write the tables of a sweep from its finished units."""

from pathlib import Path

import click

from wlsrun.cli import options
from wlsrun.cli.sweep_report import print_sweep_report
lazy from wlsrun.sweep import merge_sweep


@click.command("merge")
@options.directory_argument
@click.option("--partial", is_flag=True, help="Write the tables even if units are missing, and mark them so.")
@options.allow_failures_option
def command(directory: Path, partial: bool, allow_failures: bool) -> None:
    """Write the tables from finished units. Computes nothing."""
    print_sweep_report(merge_sweep(directory, partial), allow_failures)
