"""`AdaptiveSearch` through its ask and tell interface."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import write_config
from wlsrun.config.load import load_config
from wlsrun.config.spaces.adaptive import build_default_sampling
from wlsrun.methods.adaptive.assessment import ErrorTolerance
from wlsrun.methods.adaptive.search import AdaptiveSearch, SearchProblem
from wlsrun.methods.run_table import RunTable
from wlsrun.surrogate.model.stored_domain import build_stored_domain


@pytest.fixture
def create_search():
    resolved_config = load_config(Path(write_config(domain="box")))
    domain = build_stored_domain(resolved_config)
    problem = SearchProblem(
        sampling=build_default_sampling(resolved_config),
        frame=domain.build_frame(),
        nodes=domain.quadrature_nodes,
    )

    def build_run_table(points, values):
        return RunTable.from_arrays(
            resolved_config.parameters, np.array(points), ["value"], np.reshape(values, (-1, 1))
        )

    return lambda budget, **options: AdaptiveSearch(problem, build_run_table, budget, **options)


def run_search(search):
    search.update()
    while not search.poll_tolerance() and (points := search.ask(search.count_until_update)):
        for point in points:
            search.tell(point, np.exp(point.sum() / 4))
        search.update()
    return search.get_runs()


def test_pending_points_are_distinct_and_count_against_the_budget(create_search):
    search = create_search(5)
    points = search.ask(3) + search.ask(3)
    assert len(np.unique(points, axis=0)) == len(points) == 5
    assert search.ask() == []
    search.cancel(points[3:])
    assert len(np.unique(points + search.ask(3), axis=0)) == 7


def test_retry_is_first_and_neither_charged_nor_refunded(create_search):
    search = create_search(2)
    failed, outside = np.eye(2)
    search.resume([], retry=[failed], unusable=[outside])
    assert np.array_equal(search.ask(4), [failed])
    search.cancel([failed])
    assert search.get_stop_reason() == "budget"


def test_resumed_search_selects_the_same_points(create_search):
    expected = run_search(create_search(25))
    resumed = create_search(25)
    resumed.resume(zip(expected.points[:18], expected.values[:18, 0], strict=True))
    assert np.array_equal(run_search(resumed).points, expected.points)


def test_tolerance_stops_the_search_unless_a_point_is_pending(create_search):
    search = create_search(60, tolerance=ErrorTolerance(absolute=1e-2))
    assert run_search(search).point_count < 60
    assert search.get_stop_reason() == "tolerance"
    search.ask()
    assert search.get_stop_reason() is None
