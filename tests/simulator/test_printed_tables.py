"""Tables in a program's output: their pages, their counters and their cells."""

import pytest

from tests.simulator.support import parse_run

PAGE = "\f\nIndex   time            v(out)\n------------------------------\n"


def read_curve_values(stdout):
    return list(
        parse_run(stdout, {"v": {"column": "v(out)", "against": "time", "at": [0, 3]}}).values.values()
    )


@pytest.mark.parametrize(
    "stdout",
    [
        f"{PAGE}0\t0\t5\t\n1\t1\t6\t\n{PAGE}2\t1\t6\t\n3\t3\t8\t\n",
        f"{PAGE}0\t0\t5\t\n1\t1\t6\t\n{PAGE}2\t1\t6\t\n3\t1\t6\t\n{PAGE}4\t3\t8\t\n",
        "time v(out)\n0 5\n1 6\ntime v(out)\n1 6\n3 8\n",
        "time v(out)\n0 5\n3 8\ntime v(out)\n3 8\n",
    ],
)
def test_page_may_end_between_rows_that_print_the_same_time(stdout):
    assert read_curve_values(stdout) == [5, 8]


@pytest.mark.parametrize("first", ["0\t0\t1\n1\t3\t2\n", "0\t0\t1\n1\t1\t2\n", "0\t0\t1\n"])
def test_restarted_abscissa_begins_a_new_table(first):
    assert read_curve_values(f"{PAGE}{first}{PAGE}0\t0\t5\n1\t3\t8\n") == [5, 8]


@pytest.mark.parametrize("counter", ["Iter", '"Inner_Iter"', "OuterIter", "Iteration No.", "nonlinear iters"])
def test_history_of_iterations_is_a_curve_only_by_request(counter):
    history = f"{counter},  CD\n0, 2\n1, 1.5\n2, 1.25\n"
    assert "Give the output a 'column' for a curve" in parse_run(history, ["CD"]).errors["CD"]
    assert list(parse_run(history, {"CD": {"column": "CD"}}).values.values()) == [2, 1.5, 1.25]


@pytest.mark.parametrize("axis", ["Time_Iter", "liter", "Jupiter", "time"])
def test_other_axes_count_no_iterations(axis):
    assert list(parse_run(f"{axis},CD\n0,2\n1,1.5\n2,1.25\n", ["CD"]).values.values()) == [2, 1.5, 1.25]


@pytest.mark.parametrize(
    "stdout",
    [
        'label,u,v\n"case 1, fine",1.5,2.5\n',
        'label,u,v\n"a; b | c: ""d"", e",1.5,2.5\n',
        '"size, mm","u","v"\n"3","1.5","2.5"\n',
        'label u v\n"case 1, fine" 1.5 2.5\n',
        'label;u;v\n"a;b";1.5;2.5\n',
        "u\t\tv\n1.5\t\t2.5\t\n",
        "u,\tv\n1.5,\t2.5\n",
        "u\t|\tv\n1.5\t|\t2.5\n",
    ],
)
def test_cells_are_split_as_in_an_input_table(stdout):
    assert parse_run(stdout, ["u", "v"]).values == {"u": 1.5, "v": 2.5}
