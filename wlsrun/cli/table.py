"""`wlsrun table`: print the numbers of a figure."""

from pathlib import Path
from typing import Any

import click

from wlsrun.cli import chart_options, options
from wlsrun.diagnostics import log_note, log_warning
lazy from wlsrun.plotting import format_sweep_table
lazy from wlsrun.sweep import read_results


@click.command("table")
@click.argument("directories", metavar="DIR...", type=options.PATH_TYPE, nargs=-1, required=True)
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "csv", "markdown", "latex"], False),
    default="text",
    help="Default: text.",
)
@chart_options.add_chart_options
@click.option("--name", metavar="NAME", help="A figure of the config, in place of -x and -y.")
@click.option("--rate", metavar="FORMULA", help="Print each line's slope of ln y against this, as 'log(n)'.")
@click.option("--digits", type=click.IntRange(1, 17), default=3, metavar="N", help="Default: 3. CSV has all.")
def command(
    directories: tuple[Path, ...], form: str, rate: str | None, digits: int, **option_values: Any
) -> None:
    """Print the numbers of a figure, or the rates of its lines.

    The options choose them as they do for plot. For example:

    \b
      wlsrun table DIR -x n -y error --by sampler --format latex
      wlsrun table DIR -x n -y error --rate 'log(n)'
    """
    sweeps = [read_results(directory) for directory in directories]
    table = format_sweep_table(sweeps, chart_options.drop_unset_options(option_values), form, rate, digits)
    click.echo(table.text, nl=False)
    for note in table.notes:
        log_note(note)
    for warning in table.warnings:
        log_warning(warning)
