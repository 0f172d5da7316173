"""The arguments and options that several commands share, and the loading of what they name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wlsrun.cli.console import print_message
from wlsrun.diagnostics import log_note
lazy from wlsrun.config import InputFileResolver, PythonRef, ResolvedConfig, load_config, parse_spec
lazy from wlsrun.core import limit_blas_threads, track_progress
lazy from wlsrun.execution import count_usable_cpus, restore_environment
lazy from wlsrun.sweep import Experiment, load_experiment, make_progress_listener

PATH_TYPE = click.Path(path_type=Path, readable=False)

config_argument = click.argument("config", type=PATH_TYPE)
directory_argument = click.argument("directory", metavar="DIR", type=PATH_TYPE)
overrides_option = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Override a config key. VALUE is YAML; KEY may be dotted.",
)
jobs_option = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Cores to use. Default: all that are allowed.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
allow_failures_option = click.option(
    "--allow-failures", is_flag=True, help="Warn of failed fits, and exit with 0."
)
columns_option = click.option(
    "--column", "columns", metavar="NAME", multiple=True, help="An output to fit. Default: all."
)
missing_option = click.option(
    "--missing",
    metavar="VALUE",
    multiple=True,
    help="A number or a word that marks a failed run, such as -9999.",
)
basis_option = click.option(
    "--basis", metavar="FILE.py:NAME", help="The basis, if it was given in Python. This runs that file."
)


def load_config_with_notes(
    config_path: Path, overrides: tuple[str, ...] = (), sort_categories: bool = False
) -> ResolvedConfig:
    """Load a config, and log a note on each inference made while reading its files."""
    resolved_config = load_config(config_path, overrides, sort_categories)
    for note in resolved_config.resolver.notices:
        log_note(note)
    return resolved_config


def load_experiment_with_notes(config_path: Path, overrides: tuple[str, ...] = ()) -> Experiment:
    """Load a config that may have cases and varied keys, and log the notes on its files."""
    experiment = load_experiment(config_path, overrides)
    for note in experiment.notices:
        log_note(note)
    return experiment


def add_order_override(overrides: tuple[str, ...], order: int | None) -> tuple[str, ...]:
    """Return `overrides` followed by one for the `order` of --order, if that was given."""
    return overrides if order is None else (*overrides, f"orders={order}")


def load_basis(reference: str | None) -> Callable[..., Any] | None:
    """Return the function that `reference` names as FILE.py:NAME, or None without a reference."""
    if not reference:
        return None
    return parse_spec(PythonRef, {"python": reference}).load(InputFileResolver(Path.cwd()))


def configure_threads(jobs: int | None) -> int:
    """Prepare this process to compute, and return the number of threads for `jobs`.

    BLAS is limited to one thread, so that the number of threads changes no result.
    """
    limit_blas_threads()
    restore_environment()  # BLAS is loaded, and the user's code must not inherit our limits
    click.get_current_context().with_resource(track_progress(make_progress_listener(print_message)))
    return jobs or count_usable_cpus()
