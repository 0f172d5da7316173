"""The colour, marker and dashes of each line. A setting's value keeps them in all figures of a sweep."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import pandas as pd

from wlsrun.plotting.charts.grouping import rank_rows
from wlsrun.plotting.style import COLOURS, MARKERS

_DASHES = ("-", (0, (4, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1, 1.5)))
_FILLS = ("full", "full", "left", "bottom")  # the second is white
_COLOUR_SETTINGS = ("sampler", "method")  # the usual subjects of comparison, so colours encode them


def _rank_settings(keys: pd.DataFrame, sweep_keys: pd.DataFrame, style_count: int) -> pd.Series:
    """Return the ranks of `keys` among `sweep_keys` if `style_count` suffices, or else among themselves."""
    if set(keys) <= set(sweep_keys):
        ranks = rank_rows(pd.concat([sweep_keys[list(keys)].drop_duplicates(), keys], ignore_index=True))
        if ranks.max() < style_count:
            return ranks.iloc[len(ranks) - len(keys) :].set_axis(keys.index)
    return rank_rows(keys)


def assign_style_indices(
    line_keys: pd.DataFrame, by: Sequence[str], line_settings: pd.DataFrame, sweep_keys: pd.DataFrame
) -> pd.DataFrame:
    """Return the colour, dashes and fill indices of each fit. The colour index also selects the marker.

    `line_keys` distinguishes the lines, `line_settings` has all settings that are constant along a line, and
    `sweep_keys` has the settings of the whole sweep.
    """
    compared = [name for name in _COLOUR_SETTINGS if name in sweep_keys and sweep_keys[name].nunique() > 1]
    if line_keys.columns.empty:
        line_keys = line_settings[[name for name in compared if name in line_settings][:1]]
    names = list(dict.fromkeys([*by, *(name for name in compared if name in line_keys), *line_keys]))
    colour = _rank_settings(line_keys[names[:1]], sweep_keys, len(COLOURS))
    dashes = _rank_settings(line_keys[names[1:]], sweep_keys, len(_DASHES))
    if len(names) > 1 and dashes.max() < len(_DASHES):
        return pd.DataFrame({"colour": colour, "dashes": dashes, "fill": dashes})
    colour = rank_rows(line_keys) if len(names) > 1 else colour
    return pd.DataFrame({"colour": colour, "dashes": colour, "fill": colour % 2})


def get_line_style(points: pd.DataFrame, is_joined: bool = True) -> dict[str, Any]:
    """Return the `Line2D` options for `points`. Markers and dashes repeat the colour, for greyscale."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    colour_index, dash_index, fill = (int(points[name].iloc[0]) for name in ("colour", "dashes", "fill"))
    colour = colours[colour_index % len(colours)]
    return {
        "color": colour,
        "marker": MARKERS[colour_index % len(MARKERS)],
        "markersize": mpl.rcParams["lines.markersize"] * (1 if is_joined else 1.4),
        "linestyle": _DASHES[(dash_index + colour_index // len(MARKERS)) % len(_DASHES)]
        if is_joined
        else "none",
        "markerfacecolor": "white" if fill == 1 else colour,
        "markerfacecoloralt": "white",
        "fillstyle": _FILLS[fill],
    }
