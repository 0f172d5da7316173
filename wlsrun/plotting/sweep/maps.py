"""Maps of one fit: its sample, pointwise error and Christoffel function, projected if d > 2."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wlsrun.plotting.style import COLOURS, escape_label, set_level_ticks
from wlsrun.sweep import FitMap

_LOG_ERROR_LABEL = r"$\log_{10} |u - u_T|$"
_LOG_CHRISTOFFEL_LABEL = r"$\log_{10}\,\widetilde{k}$"
AxisPair = tuple[int, int]


def _get_axis_label(fit_map: FitMap, axis: int) -> str:
    return escape_label(fit_map.labels[axis]) if fit_map.labels else f"$y_{{{axis + 1}}}$"


def _get_axis_scale(fit_map: FitMap, axis: int) -> str:
    return "log" if axis in fit_map.log_axes else "linear"


def _configure_axes(ax: Axes, fit_map: FitMap, pair: AxisPair) -> None:
    ax.set(xlabel=_get_axis_label(fit_map, pair[0]), ylabel=_get_axis_label(fit_map, pair[1]))
    width, height = np.diff(fit_map.box[list(pair)]).ravel()
    is_isotropic = width / 2 < height < 2 * width and not (fit_map.log_axes or fit_map.categories)
    ax.set_aspect("equal" if is_isotropic else "auto")
    ax.locator_params(nbins=5)
    for axis, set_scale in zip(pair, (ax.set_xscale, ax.set_yscale), strict=True):
        if axis in fit_map.log_axes:
            set_scale("log")
    _label_category_axes(ax, fit_map, pair)


def _label_category_axes(ax: Axes, fit_map: FitMap, coordinates: tuple[int, ...]) -> None:
    for axis, plot_axis in zip(coordinates, (ax.xaxis, ax.yaxis), strict=False):
        if categories := fit_map.categories.get(axis):
            set_level_ticks(plot_axis, range(len(categories)), categories)


def _format_count_label(shown_count: int, total_count: int, symbol: str) -> str:
    return (f"{shown_count:,} of " if shown_count < total_count else "") + f"${symbol}$ = {total_count:,}"


def draw_sample_map(ax: Axes, row: pd.Series, fit_map: FitMap, pair: AxisPair = (0, 1)) -> None:
    """Draw the m̃ background points and m samples over the coordinates `pair`, as histograms if d = 1."""
    background = fit_map.background[: row["m_tilde"]]
    labels = [_format_count_label(len(background), row["m_tilde"], r"\widetilde{m}"), f"$m$ = {row['m']:,}"]
    if len(fit_map.sample) < row["evaluations"]:
        labels[1] = _format_count_label(len(fit_map.sample), row["m"], "m")
    if len(fit_map.box) == 1:
        low, high = fit_map.box[0]
        edges = (np.geomspace(low, high, 41) if fit_map.log_axes else np.linspace(low, high, 41)).tolist()
        ax.hist(background[:, 0], edges, density=True, color="0.7", label=labels[0])
        if len(fit_map.sample):
            ax.hist(
                fit_map.sample[:, 0], edges, density=True, histtype="step", color=COLOURS[1], label=labels[1]
            )
        ax.set(
            xlabel=_get_axis_label(fit_map, 0), xscale=_get_axis_scale(fit_map, 0), ylabel="density of points"
        )
        ax.set_yscale(_get_axis_scale(fit_map, 0))
        _label_category_axes(ax, fit_map, (0,))
    else:
        size = float(np.clip(2000 / max(len(fit_map.sample), 1), 1.5, 7))
        layers = ((background, 0.5, "0.25"), (fit_map.sample, size, COLOURS[1]))
        for (points, area, colour), label in zip(layers, labels, strict=True):
            x, y = points[:, pair].T
            ax.scatter(x, y, s=area, c=colour, lw=0, rasterized=True, label=label)
        _configure_axes(ax, fit_map, pair)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
        ncols=2,
        markerscale=2.5,
        handletextpad=0.2,
        columnspacing=0.8,
    )


def _draw_field(
    ax: Axes, fit_map: FitMap, pair: AxisPair, values: np.ndarray, label: str, limits: tuple[float, float]
) -> None:
    """Draw the (N,) `values` at `fit_map.points` over the coordinates `pair`, with colours in `limits`."""
    if len(fit_map.box) == 1:
        order = np.argsort(fit_map.points[:, 0], kind="stable")
        ax.plot(fit_map.points[order, 0], values[order], ".", ms=1.5, rasterized=True)
        ax.set(xlabel=_get_axis_label(fit_map, 0), xscale=_get_axis_scale(fit_map, 0), ylabel=label)
        _label_category_axes(ax, fit_map, (0,))
        return
    low, high = limits
    if fit_map.raster_mask.size:
        image = np.full(fit_map.raster_mask.shape, np.nan)
        image[fit_map.raster_mask] = values
        left, right, bottom, top = fit_map.box[list(pair)].ravel()
        image = image if pair == (0, 1) else image.T
        mappable = ax.imshow(
            image,
            origin="lower",
            extent=(left, right, bottom, top),
            vmin=low,
            vmax=high,
            interpolation="nearest",
        )
    else:
        order = np.argsort(values, kind="stable")  # the largest values on top
        size = float(np.clip(30_000 / len(values), 3, 25))
        x, y = fit_map.points[order][:, pair].T
        mappable = ax.scatter(x, y, c=values[order], s=size, lw=0, vmin=low, vmax=high, rasterized=True)  # type: ignore[assignment]
    _configure_axes(ax, fit_map, pair)
    extend = "max" if values.max() > high else "neither"
    if values.min() < low:
        extend = "min"
    ax.figure.colorbar(mappable, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label, extend=extend)


def draw_error_map(ax: Axes, fit_map: FitMap, pair: AxisPair = (0, 1)) -> None:
    """Draw the logarithm of the pointwise error over the coordinates `pair`."""
    errors = fit_map.log_errors
    low = min(np.quantile(errors, 0.02), errors.max() - 1)  # sign changes would stretch the scale
    _draw_field(ax, fit_map, pair, errors, _LOG_ERROR_LABEL, (low, errors.max()))


def draw_christoffel_map(ax: Axes, fit_map: FitMap, pair: AxisPair = (0, 1)) -> None:
    """Draw the logarithm of the Christoffel function over the coordinates `pair`."""
    values = fit_map.log_christoffel
    high = np.quantile(values, 0.99)  # the peaks in corners would stretch the scale
    _draw_field(ax, fit_map, pair, values, _LOG_CHRISTOFFEL_LABEL, (values.min(), high))
