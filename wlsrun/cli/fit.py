"""`wlsrun fit`: fit a model to tables of runs."""

from pathlib import Path

import click

from wlsrun.cli import options
from wlsrun.cli.console import print_message
from wlsrun.diagnostics import log_warning, make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
lazy from wlsrun.cli.model_report import print_model_report
lazy from wlsrun.config import read_config_source, require_single_variant
lazy from wlsrun.surrogate import FitOptions, RunTableFiles, fit_design_directory, fit_run_tables, load_design


@click.command("fit")
@click.argument("source", metavar="DIR|CONFIG", type=options.PATH_TYPE)
@click.argument("values", metavar="[TABLE]...", type=options.PATH_TYPE, nargs=-1)
@click.option("--out", type=options.PATH_TYPE, metavar="DIR", help="With CONFIG: where to write.")
@click.option(
    "--method",
    type=click.Choice(["least_squares", "regularised", "regularized", "auto"], False),
    metavar="NAME",
    help="least_squares, regularised or auto. Default: least_squares for a design of one order, else auto.",
)
@options.columns_option
@click.option("--drop-missing", is_flag=True, help="Fit without the runs that are missing or not finite.")
@options.missing_option
@options.overrides_option
@options.basis_option
@options.json_option
def command(
    source: Path,
    values: tuple[Path, ...],
    out: Path | None,
    method: str | None,
    columns: tuple[str, ...],
    drop_missing: bool,
    missing: tuple[str, ...],
    overrides: tuple[str, ...],
    basis: str | None,
    as_json: bool,
) -> None:
    """Fit a model to a design's results, or to any runs.

    With a design's DIR, the values are kept there, so later tables need hold only the new runs. With a
    CONFIG, the tables hold the parameters and outputs of runs at any points.
    """
    options.configure_threads(1)
    fit_options = FitOptions(method and method.replace("regularized", "regularised"), drop_missing)
    cond_change = ""
    tables = RunTableFiles(values, columns, missing)
    if source.is_file() and (out or source.suffix.lower() in (".yaml", ".yml")):
        if not values or out is None:
            raise InputError("to fit existing runs, give CONFIG, one or more tables, and --out DIR.")
        config_source = require_single_variant(read_config_source(source, overrides))
        report = fit_run_tables(config_source, source.absolute().parent, tables, out, fit_options).report
    else:
        design = load_design(source, options.load_basis(basis))
        if overrides or (out and out.resolve() != source.resolve()):
            raise InputError(
                "--out and --set go with a CONFIG. A design's model is written to its own directory."
            )
        report = fit_design_directory(source, design, tables, fit_options).report
        if report["dropped"] and report["cond"]:
            design_cond = design.build_sample().cond
            cond_change = f" The condition number goes from {design_cond:.3g} to {report['cond']:.3g}."
    if report["dropped"]:
        kind = "rows" if source.is_file() else "ids"
        runs = format_abridged_list(report["dropped"])
        log_warning(make_diagnostic("fit_dropped_runs", kind=kind, runs=runs, cond_change=cond_change))
    print_model_report(report, as_json)
    print_message(f"Wrote the model to {(out or source) / 'model.npz'}.")
