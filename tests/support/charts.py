"""Tables whose every value is known, and their charts."""

import io
from itertools import product

import pandas as pd

from tests.support import make_rng
from wlsrun.config.fields import parse_spec
from wlsrun.config.figures import PlotSpec
from wlsrun.plotting.charts.chart import make_chart
from wlsrun.plotting.charts.chart_text import format_chart_csv
from wlsrun.plotting.charts.drawing import make_chart_figure
from wlsrun.plotting.style import use_style
from wlsrun.sweep.table.query import FitTable

SAMPLER_NAMES, M_RULES = ["uniform", "christoffel"], ["2*n", "4*n", "8*n"]


def make_results_table(k=(1, 2, 3), m_rule=("2*n",), repetitions=5, **others):
    """Random errors. κ depends on neither the function nor the repetition."""
    axes = {"k": k, "m_rule": m_rule, "sampler": ["uniform"], **others, "repetition": range(repetitions)}
    table = pd.DataFrame(product(*axes.values()), columns=list(axes))
    table.insert(1, "n", (table["k"] + 1) ** table.get("domain.dim", 2))
    m = table["n"] * table["m_rule"].str[0].astype(int)
    error, cond = make_rng().lognormal(size=len(table)), table["n"] / m * 10 + (table["sampler"] == "uniform")
    return table.assign(m=m, evaluations=m - table["repetition"] // 2, status="ok", error=error, cond=cond)


def build_chart(table, **keys):
    return make_chart(FitTable.from_frame(table), parse_spec(PlotSpec, keys))


def read_chart_csv(table, **keys):
    return pd.read_csv(io.StringIO(format_chart_csv(build_chart(table, **keys))))


def draw_test_chart(table, **keys):
    with use_style():
        figure, notes = make_chart_figure(build_chart(table, **keys))
    legend = [text.get_text() for legend in figure.legends for text in legend.texts]
    return figure, legend, notes
