"""A chart reports the fits that it omits or pools."""

import numpy as np
import pytest

from tests.support.charts import (
    SAMPLER_NAMES,
    build_chart,
    draw_test_chart,
    make_results_table,
    read_chart_csv,
)
from wlsrun.config.fields import parse_spec
from wlsrun.config.figures import PlotSpec
from wlsrun.errors import InputError
from wlsrun.plotting.charts.chart import make_chart
from wlsrun.plotting.charts.chart_text import format_caption
from wlsrun.sweep.table.query import FitTable


def build_two_sweep_chart(where):
    tables = {"plain": make_results_table(), "noisy": make_results_table(noise=[0, 0.1], function=["a"])}
    return make_chart(
        FitTable.from_sweeps({name: FitTable.from_frame(table) for name, table in tables.items()}),
        parse_spec(PlotSpec, {"where": where}),
    )


def test_noise_defaults_to_zero_when_sweeps_are_combined():
    assert build_two_sweep_chart("noise == 0").line_labels == ["plain", "noisy"]


def test_a_condition_on_a_column_that_a_sweep_lacks_is_reported():
    [warning] = build_two_sweep_chart("function == 'a'").warnings
    assert (warning.code, warning.fields) == (
        "chart_sweep_filtered",
        {"sweep": "plain", "column": "function"},
    )


@pytest.mark.parametrize("x", ["n", "m", "evaluations"])
def test_pooling_fits_with_different_x_is_an_error(x):
    with pytest.raises(InputError, match=f"{x} changes with domain.dim"):
        build_chart(make_results_table(**{"domain.dim": [2, 3]}), x=x, over="domain.dim")


def test_a_point_that_lacks_a_pooled_value_is_reported():
    table = make_results_table(**{"domain.dim": [2, 3]})
    assert not build_chart(table, x="k", over="domain.dim").warnings
    [warning] = build_chart(table[table["n"] < 50], x="k", over="domain.dim").warnings
    assert warning.code == "chart_incomplete_pooling"
    assert warning.fields == {"count": 1, "point_count": 3, "settings": "domain.dim"}


def test_a_condition_on_a_result_shows_in_the_title_and_is_counted():
    chart = build_chart(
        make_results_table(sampler=SAMPLER_NAMES), where="sampler == 'uniform' and evaluations < m"
    )
    assert chart.title.startswith("uniform, $")
    assert "<" in chart.title
    [warning] = chart.warnings
    assert (warning.code, warning.fields) == ("chart_repetitions_filtered", {"count": 6, "fit_count": 15})


def test_a_caption_counts_only_the_fits_that_have_a_value():
    table = make_results_table()
    table.loc[:1, ["status", "error"]] = "method_failed", np.nan
    assert list(read_chart_csv(table)["counted"]) == [3, 5, 5]
    assert "mean of 3 to 5 repetitions" in format_caption(build_chart(table))


def test_duplicate_fit_from_two_rules_counts_once_in_a_diagram():
    table = make_results_table(m_rule=["2*n", "2*n+0"]).assign(error=1.0)
    assert list(read_chart_csv(table, x="n", y="m", colour="cond <= 3")["fits"]) == [5, 5, 5]


def test_repetition_on_x_gives_one_point_per_repetition():
    table = make_results_table(k=[2])
    np.testing.assert_array_equal(build_chart(table, x="repetition").points["value"], table["error"])


def test_marks_of_two_lines_do_not_overlap():
    figure, *_ = draw_test_chart(make_results_table(sampler=SAMPLER_NAMES).assign(status="ill_conditioned"))
    heights = [line.get_ydata()[0] for line in figure.axes[0].lines if line.get_marker() == "X"]
    assert len(set(heights)) == 2


def test_a_point_with_an_infinite_x_is_marked_at_its_height():
    table = make_results_table()
    table.loc[table["k"] == 3, ["cond", "error"]] = np.inf, 1e6
    figure, legend, _ = draw_test_chart(table, x="cond")
    (mark,) = (line for line in figure.axes[0].lines if line.get_marker() == ">")
    assert list(mark.get_ydata()) == [1e6]
    assert figure.axes[0].get_ylim()[1] > 1e6
    assert "infinite x" in legend


def test_a_rule_that_is_a_number_needs_no_quotes():
    fits = FitTable.from_frame(make_results_table(m_rule=["2*n", "20"]))
    assert set(fits.filter_rows(["m_rule == 20"]).table["m_rule"]) == {"20"}
