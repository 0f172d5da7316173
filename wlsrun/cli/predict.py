"""`wlsrun predict`: evaluate a model at a table of points."""

import sys
from pathlib import Path

import click

from wlsrun.cli import options
from wlsrun.diagnostics import log_note, log_warning
lazy from wlsrun.surrogate import load, write_predictions


@click.command("predict")
@click.argument("model", type=options.PATH_TYPE)
@click.argument("points", metavar="POINTS.csv", type=options.PATH_TYPE)
@click.option("--gradient", is_flag=True, help="Add a column for each derivative, in the parameters' units.")
@click.option("--uncertainty", is_flag=True, help="Add the low and high ends of a 90% band for each value.")
@options.basis_option
def command(model: Path, points: Path, gradient: bool, uncertainty: bool, basis: str | None) -> None:
    """Print a model's values at a table of points, as CSV."""
    options.configure_threads(1)
    surrogate = load(model, basis=options.load_basis(basis))
    notices, warnings = write_predictions(surrogate, points, sys.stdout, gradient, uncertainty)
    for note in notices:
        log_note(note)
    for warning in warnings:
        log_warning(warning)
