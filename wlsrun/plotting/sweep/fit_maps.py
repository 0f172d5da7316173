"""Selecting the fits of repetition 0 that get maps, and building the figure of each map."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from wlsrun.config import FigureOptions, parse_width_inches
from wlsrun.errors import InputError
from wlsrun.plotting.charts.grouping import factorize_rows, find_distinguishing_keys, get_setting_keys
from wlsrun.plotting.charts.notation import Notation
from wlsrun.plotting.style import make_figure, wrap_to_width
from wlsrun.plotting.sweep.maps import AxisPair, draw_christoffel_map, draw_error_map, draw_sample_map
from wlsrun.sweep import MAX_MAP_AXES, FitMap, FitTable, SweepResults

_DEFAULT_MAX_FITS = 4  # per kind of map, unless the orders are specified
_MAP_KINDS = {  # the file name prefix and the caption
    "samples": ("samples", "Points that define the basis (grey) and points where u was evaluated"),
    "error": ("map", "Pointwise error"),
    "christoffel": (
        "christoffel",
        "The Christoffel function, the sum of the squares of the orthonormal basis",
    ),
}
_MappedFit = tuple[pd.Series, FitMap]


def _select_axis_pairs(fit_map: FitMap, axes: Sequence[int] | None) -> list[AxisPair]:
    """Return each panel's zero-based pair: the one-based `axes`, or else all pairs of the first three."""
    dim = len(fit_map.box)
    if axes is None or dim == 1:
        return list(combinations(range(min(dim, 3)), 2)) or [(0, 0)]
    if max(axes) > dim or axes[0] == axes[1]:
        raise InputError(
            f"maps keep the first {MAX_MAP_AXES} coordinates at most. "
            f"Give two different axes from 1 to {dim}."
        )
    return [(axes[0] - 1, axes[1] - 1)]


def _select_fits(sweep: SweepResults, fits: FitTable, orders: Sequence[int] | None) -> list[_MappedFit]:
    """Return the rows and maps of `fits` at `orders`, or by default at each setting's highest order."""
    k = fits.table["k"]
    max_order = k.groupby(factorize_rows(get_setting_keys(fits, ["k"]))).transform("max")
    is_selected = k == max_order if orders is None else k.isin(orders)
    return [(row, fit_map) for row, fit_map in sweep.read_fit_maps() if is_selected.get(row.name, False)]


def _get_space_key(fit: _MappedFit) -> tuple[int, bytes]:
    return fit[0]["k"], fit[1].log_christoffel.tobytes()


def _deduplicate_by_space(fits: list[_MappedFit]) -> list[_MappedFit]:
    """Return one of `fits` per space, since the sampler and the function do not affect the Christoffel
    function.
    """
    spaces: dict[tuple[int, bytes], _MappedFit] = {}
    for row, fit_map in fits:
        if len(fit_map.log_christoffel):
            spaces.setdefault(_get_space_key((row, fit_map)), (row, fit_map))
    if fits and not spaces:
        raise InputError(
            "this sweep holds no map of the Christoffel function. It needs validation points and a fit that "
            "did not fail. If an earlier release computed the sweep, run it again with --fresh."
        )
    return list(spaces.values())


def _format_name_part(name: str, value: str | float) -> str:
    """Return a setting as part of a file name. A number keeps its sign and decimal point, also in a rule."""
    if not isinstance(value, str):
        return re.sub(r"[^A-Za-z0-9]+", "", name.rpartition(".")[2])[:20] + f"{value:.12g}"
    decimal_point = r"|(?<=\d)\.(?=\d)" if name.endswith("_rule") else ""
    return "".join(re.findall(f"[A-Za-z0-9]{decimal_point}", value))[:30]


def _make_name_suffixes(table: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Return a file name suffix for each fit, from k and the settings `names`.

    Duplicates are numbered over all of `table`, so a suffix does not depend on which fits are drawn.
    """
    texts = []
    for k, *values in table[["k", *names]].itertuples(index=False):
        parts = [
            _format_name_part(name, value)
            for name, value in zip(names, values, strict=True)
            if pd.notna(value)
        ]
        texts.append("_".join([f"k{k}", *parts])[:200])
    suffixes = pd.Series(texts, table.index)
    return suffixes + suffixes.groupby(suffixes).cumcount().map(lambda count: f"_{count}" if count else "")


def _make_map_figure(
    kind: str, row: pd.Series, fit_map: FitMap, pairs: list[AxisPair], title: str, figure_width: str | None
) -> Figure:
    width, height = mpl.rcParams["figure.figsize"]
    if figure_width:
        inches = parse_width_inches(figure_width)
        height = max(height / width * inches / len(pairs), 1.9)
        width = inches / len(pairs)
    legend_height = 0.5 if kind == "samples" else 0
    figure = make_figure(width * len(pairs), height + legend_height)
    axes = figure.subplots(1, len(pairs), squeeze=False)[0]
    for ax, pair in zip(axes, pairs, strict=True):
        if kind == "samples":
            draw_sample_map(ax, row, fit_map, pair)
        elif kind == "error":
            draw_error_map(ax, fit_map, pair)
        else:
            draw_christoffel_map(ax, fit_map, pair)
    figure.suptitle(wrap_to_width(figure, title, figure.get_figwidth() - 0.4, ", "), size="medium")
    return figure


def iter_map_figures(
    sweep: SweepResults, options: FigureOptions, notation: Notation, where: Sequence[str]
) -> Iterator[tuple[str, str, Callable[[], Figure]]]:
    """Yield the file stem, caption and draw function of each map that `options` and `where` select."""
    if options.maps == () or not options.map_of:
        return
    all_selected = _select_fits(sweep, sweep.fits.filter_rows(where), options.maps)
    for kind in dict.fromkeys(options.map_of):
        selected = all_selected
        setting_names = sweep.varying_settings
        candidates = sweep.table.query("repetition == 0")
        if kind == "christoffel" and selected:
            spaces = _deduplicate_by_space(_select_fits(sweep, sweep.fits, list(candidates["k"])))
            candidates = candidates.loc[[row.name for row, _ in spaces]]
            setting_names = find_distinguishing_keys(candidates[["k", *setting_names]], ["k"])
            selected_spaces = {_get_space_key(fit) for fit in _deduplicate_by_space(selected)}
            selected = [fit for fit in spaces if _get_space_key(fit) in selected_spaces]
        suffixes = _make_name_suffixes(candidates, setting_names)
        for row, fit_map in selected[: _DEFAULT_MAX_FITS if options.maps is None else None]:
            if kind == "error" and (not len(fit_map.log_errors) or row["status"] == "function_failed"):
                continue
            prefix, caption = _MAP_KINDS[kind]
            stem = f"{prefix}_{suffixes[row.name]}"
            fit_row = sweep.table.loc[[row.name]]
            title = notation.format_settings(fit_row, ["k", *setting_names], fit_row)
            pairs = _select_axis_pairs(fit_map, options.axes)
            draw = partial(_make_map_figure, kind, row, fit_map, pairs, title, options.width)
            yield stem, f"{caption}, at order {row['k']} in repetition 0.", draw
