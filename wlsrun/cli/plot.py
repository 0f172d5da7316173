"""`wlsrun plot`: draw the figures of a sweep or a model."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from wlsrun.cli import chart_options, options
from wlsrun.cli.chart_options import make_repeatable_option
from wlsrun.diagnostics import log_warning
from wlsrun.errors import InputError
lazy from wlsrun.io import read_text
lazy from wlsrun.plotting import resolve_plot_request, write_model_report, write_sweep_report
lazy from wlsrun.surrogate import ModelPlotData, load
lazy from wlsrun.sweep import read_results


def _is_model_path(path: Path) -> bool:
    """Return whether `path` is a model file, or a directory that has or will have a model."""
    if path.is_file():
        return path.suffix == ".npz"
    return not (path / "run.json").exists() and any(
        (path / name).exists() for name in ("model.npz", "design.npz", "evaluations.jsonl")
    )


def _plot_model(
    path: Path,
    out: Path | None,
    formats: tuple[str, ...],
    style_text: str | None,
    outputs: tuple[str, ...],
    basis: str | None,
    flags: dict[str, Any],
) -> None:
    options.configure_threads(1)
    directory = path.parent if path.is_file() else path
    plot_data = ModelPlotData(
        load(path, basis=options.load_basis(basis)),
        directory,
        outputs,
        flags.get("where", ()),
        flags.get("axes", ()),
    )
    paths, warnings = write_model_report(
        plot_data, directory.resolve().name, out or directory, formats, style_text
    )
    for warning in warnings:
        log_warning(warning)
    click.echo("\n".join(map(str, paths)))


@contextmanager
def _reduce_gc_frequency() -> Iterator[None]:
    """Collect garbage rarely. Scanning the libraries' objects takes a tenth of the time, partly at exit."""
    previous_threshold = gc.get_threshold()
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*previous_threshold)


@click.command("plot")
@click.argument("directories", metavar="DIR...", type=options.PATH_TYPE, nargs=-1, required=True)
@click.option(
    "--out", type=options.PATH_TYPE, metavar="DIR", help="Where to write. Needed to overlay sweeps."
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], False),
    multiple=True,
    help="Default: png.",
)
@chart_options.add_chart_options
@click.option("--name", metavar="NAME", help="Of that figure's files. Default: <y>_vs_<x>.")
@make_repeatable_option("--slope", help="A reference up to a factor. A number is a power of x.")
@click.option(
    "--overlay",
    "overlays",
    type=options.PATH_TYPE,
    metavar="FILE",
    multiple=True,
    help="Add a table's points.",
)
@click.option("--width", metavar="LENGTH", help="Of each whole figure, as 8.5cm or 3.3in.")
@click.option("--title", metavar="TEXT", help="Default: what --where fixes.")
@click.option("--xlabel", metavar="TEXT", help="May hold math between dollars.")
@click.option("--ylabel", metavar="TEXT", help="Likewise.")
@click.option("--xscale", metavar="log|linear", help="Default: by the values.")
@click.option("--yscale", metavar="log|linear", help="Likewise.")
@click.option("--xlim", type=float, nargs=2, metavar="LOW HIGH", help="Default: all the points.")
@click.option("--ylim", type=float, nargs=2, metavar="LOW HIGH", help="Likewise.")
@click.option(
    "--abscissa",
    type=click.Choice(["k", "n", "m", "evaluations"]),
    multiple=True,
    help="Of the standard figures. Default: k and n.",
)
@click.option(
    "--map", "maps", type=int, metavar="K", multiple=True, help="An order to map. Default: the top one."
)
@make_repeatable_option(
    "--map-of", metavar="WHAT", help="samples, error or christoffel. Default: the first two."
)
@click.option("--no-maps", is_flag=True, help="Draw no maps.")
@click.option(
    "--axes", type=click.IntRange(1), nargs=2, metavar="I J", help="The coordinates to project maps on."
)
@click.option("--style", type=options.PATH_TYPE, metavar="FILE", help="A matplotlib style file.")
@make_repeatable_option(
    "--output", "outputs", metavar="NAME", help="Of a model: an output to show in detail."
)
@options.basis_option
@_reduce_gc_frequency()
def command(
    directories: tuple[Path, ...],
    out: Path | None,
    formats: tuple[str, ...],
    no_maps: bool,
    overlays: tuple[Path, ...],
    style: Path | None,
    outputs: tuple[str, ...],
    basis: str | None,
    **option_values: Any,
) -> None:
    """Draw figures and report.html for a sweep or a model.

    A FORMULA is a column of results.csv, or a formula in the columns. For example:

    \b
      wlsrun plot DIR -x m -y error_max --by sampler --where 'k == 10'
      wlsrun plot DIR -x n -y m --colour 'cond <= 3'

    An option repeats where that makes sense, and overrides the config's 'figures' section.
    --where adds to a figure's own conditions.
    """
    flags = chart_options.drop_unset_options(option_values)
    style_text = read_text(style, 10**6) if style else None
    if any(map(_is_model_path, directories)):
        if len(directories) > 1 or set(flags) - {"where", "axes"} or no_maps or overlays:
            raise InputError(
                "a model is plotted alone, and takes only --out, --format, --style, --output, --where, "
                "--axes and --basis."
            )
        _plot_model(directories[0], out, formats or ("png",), style_text, outputs, basis, flags)
        return
    if outputs:
        raise InputError(f"--output is for a model, and {directories[0]} holds none. Leave it out.")
    if len(directories) > 1 and out is None:
        raise InputError("an overlay of several sweeps needs a directory of its own. Give it with --out.")
    if no_maps:
        flags["maps"] = ()
    if style_text:
        flags["style"] = style_text
    sweeps = [read_results(directory) for directory in directories]
    request = resolve_plot_request(sweeps, flags)
    paths, warnings = write_sweep_report(
        sweeps, request, out or directories[0], formats or ("png",), overlays
    )
    for warning in warnings:
        log_warning(warning)
    click.echo("\n".join(map(str, paths)))
