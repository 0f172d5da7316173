"""The options that select a figure's data, which `plot` and `table` share."""

import re
from collections.abc import Callable
from typing import Any

import click

from wlsrun.errors import InputError


def make_repeatable_option(*names: str, metavar: str = "FORMULA", help: str) -> Callable[[Any], Any]:
    """Return a click option that may be given several times."""
    return click.option(*names, metavar=metavar, multiple=True, help=help)


def _parse_labels(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    """Parse the NAME=TEXT `pairs`. NAME may be a formula, so a comparison's = is not the separator."""
    labels = {}
    for pair in pairs:
        name, *text = re.split(r"(?<![<>!=])=(?!=)", pair, maxsplit=1)
        if not text:
            raise InputError(f"--label {pair} has no text. Write it as in --label 'uniform=Monte Carlo'.")
        labels[name.strip()] = text[0].strip()
    return labels or None


def _require_single_x(_: click.Context, __: click.Parameter, formulas: tuple[str, ...]) -> str | None:
    if len(formulas) > 1:
        raise InputError(
            "a figure has one -x. Run the command once for each, or list them under 'figures.plots'."
        )
    return formulas[0] if formulas else None


_CHART_OPTIONS = [
    click.option(
        "-x",
        metavar="FORMULA",
        multiple=True,
        callback=_require_single_x,
        help="One figure, against this. Default: n.",
    ),
    make_repeatable_option("-y", help="What that figure shows. Default: error."),
    click.option(
        "--colour", "--color", metavar="FORMULA", help="Colour a diagram over x and y, as by 'cond <= 3'."
    ),
    make_repeatable_option("--contour", metavar="SHARE", help="Where that diagram reaches a share, as 0.9."),
    make_repeatable_option("--by", help="A line for each value. Whatever else varies makes lines too."),
    make_repeatable_option("--split", help="A panel for each value."),
    make_repeatable_option("--where", help="Only the fits that meet a condition, as 'k == 10'."),
    make_repeatable_option("--over", metavar="SETTING", help="Pool its values with the repetitions."),
    click.option("--statistic", metavar="NAME", help="mean (default), median, geometric_mean, min or max."),
    click.option("--band", metavar="PERCENT", help="Of the repetitions, or std or none. In a figure: 90."),
    make_repeatable_option("--reference", help="A curve to compare with, as 'noise*sqrt(n/m)'."),
    click.option(
        "--label",
        "labels",
        metavar="NAME=TEXT",
        multiple=True,
        callback=_parse_labels,
        help="Your label for a column, formula or word.",
    ),
]


def add_chart_options(command: Any) -> Any:
    """Decorate `command` with the shared options."""
    for option in reversed(_CHART_OPTIONS):
        command = option(command)
    return command


def drop_unset_options(option_values: dict[str, Any]) -> dict[str, Any]:
    """Return the `option_values` that were given on the command line."""
    return {key: value for key, value in option_values.items() if value not in (None, ())}
