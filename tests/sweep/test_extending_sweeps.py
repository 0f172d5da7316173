"""Extending a finished sweep computes only the new fits, and keeps the old rows."""

import contextlib
import shutil
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest

from tests.support import list_unit_files, make_rng, read_table_bytes, start_wlsrun, wait_until, write_config
from tests.support.diagnostics import find_diagnostics
from tests.support.sweeps import (
    SAMPLER_SOURCE,
    TINY_CONFIG,
    SimulatedKillError,
    are_rows_preserved,
    read_result_lines,
    read_result_rows,
)
from wlsrun.sweep.results import read_results

FUNCTION = "1 / (1 + 0.2*y1 + 0.1*y2)"
USER_SAMPLER = {"python": "mine.py:draw"}
# Extensions whose tables equal those of a fresh sweep.
EXACT_EXTENSIONS = [
    {"sampler": ["uniform", "christoffel", USER_SAMPLER]},
    {"sampler": ["christoffel", "nested"]},
    {"m_rule": ["2*n", "3*n"]},
    {"index_set": ["HC", "TD"]},
]
OTHER_EXTENSIONS = [
    {"orders": [1, 2, 4]},
    {"orders": [0, 1, 2]},
    {"theta": [5, 9]},
    {"function": ["y1^3", FUNCTION]},
    {"noise": [0, 0.1]},
    {"method": ["least_squares", {"python": "mine.py:fit"}]},
    {"basis": ["legendre", "arnoldi"]},
    {"algorithm": ["thinned", "streaming", "algorithm1"]},
    {"repetitions": 3},
    {"cases": {"same": {}, "ring": {"domain": "annulus"}}},
    {"vary": {"sampler": ["christoffel", "volume"]}},
    {"orders": [1, 2, 3], "theta": [5, 9], "sampler": ["christoffel", "uniform"], "repetitions": 3},
]


@pytest.fixture(autouse=True)
def _write_plugins():
    Path("mine.py").write_text(
        SAMPLER_SOURCE + "fit = lambda y, u, w, space: lambda z: np.full(len(z), u.mean())\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXACT_EXTENSIONS + OTHER_EXTENSIONS, ids=str)
def test_only_new_fits_are_computed_and_restored_fits_are_reused(sweep, extension):
    sweep()
    old = read_result_rows()
    before = read_table_bytes("out")
    sweep(**extension)
    new = read_result_rows()
    extended = read_table_bytes("out")
    assert are_rows_preserved(old, new)
    assert len(sweep.computed_rows) == len(new) - len(old) > 0
    assert find_diagnostics(sweep().err, "rows_removed_from_tables")
    assert (read_table_bytes("out"), sweep.computed_rows) == (before, [])
    sweep(**extension)
    assert (read_table_bytes("out"), sweep.computed_rows) == (extended, [])
    sweep(out="fresh", **extension)
    settings = read_results(Path("out")).fits.settings
    get_settings = itemgetter(*settings)
    assert list(map(get_settings, read_result_rows("fresh"))) == list(map(get_settings, new))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["streaming", "thinned"])
@pytest.mark.parametrize("extension", EXACT_EXTENSIONS, ids=str)
def test_samplers_rules_and_index_sets_give_the_bytes_of_a_fresh_sweep(sweep, extension, algorithm):
    common = {
        "algorithm": algorithm,
        "theta": [5, 12],
        "orders": [1, 2, 4],
        "error_best": True,
        "cv_points": 200,
        "function": [FUNCTION, "y1^3"],
    }
    sweep(**common)
    sweep(**common | extension)
    sweep(out="fresh", **common | extension)
    assert read_table_bytes("out") == read_table_bytes("fresh")


def test_new_repetitions_keep_the_batches_of_the_old_ones(sweep):
    for out, first_step in (("out", {"orders": [1, 2, 6]}), ("other", {"repetitions": 4})):
        for settings in ({}, first_step, {"orders": [1, 2, 6], "repetitions": 4}):
            sweep(out=out, **settings)
    assert read_table_bytes("out") == read_table_bytes("other")


def test_every_row_of_an_extended_sweep_has_the_right_map(sweep):
    sweep(orders=[1, 4], sampler=["christoffel"])
    sweep(orders=[1, 2, 4], sampler=["uniform", "christoffel"])
    pairs = read_results(Path("out")).read_fit_maps()
    assert len(pairs) == 6
    for row, fit_map in pairs:
        assert len(fit_map.sample) == row.evaluations
        assert np.sqrt(np.mean(100**fit_map.log_errors)) == pytest.approx(
            row.error, rel=0.9
        )  # on other points


def test_stored_function_is_not_called_again(sweep):
    Path("costly.py").write_text("def u(y):\n    open('calls', 'a').write('x')\n    return y[:, 0]\n")
    sweep(function={"python": "costly.py:u"})
    calls = Path("calls").read_text()
    sweep(function=[{"python": "costly.py:u"}, "y2"])
    assert Path("calls").read_text() == calls


@pytest.mark.slow
def test_value_is_identified_by_content_and_not_by_name(sweep):
    sweep(function={"name": "f", "formula": "y1 * y2"}, sampler=USER_SAMPLER | {"name": "a"})
    errors = [row["error"] for row in read_result_rows()]
    Path("mine.py").rename("other.py")
    renamed = {"function": {"name": "g", "formula": "y1*y2"}, "index_set": {"type": "TD", "name": "total"}}
    sweep(sampler={"python": "other.py:draw", "name": "b"}, **renamed)
    assert sweep.computed_rows == []
    get_columns = itemgetter("function", "sampler", "index_set", "error")
    assert list(map(get_columns, read_result_rows())) == [("g", "b", "total", error) for error in errors]


@pytest.mark.slow
def test_one_sampler_under_two_names_gets_two_draws(sweep):
    samplers = [USER_SAMPLER | {"name": "a"}, USER_SAMPLER | {"name": "b"}]
    sweep(sampler=samplers[0])
    sweep(sampler=samplers)
    sweep(sampler=samplers, out="fresh")
    assert read_result_lines() == read_result_lines("fresh")
    assert len({row["error"] for row in read_result_rows()}) == 8


@pytest.mark.slow
def test_renamed_sampler_keeps_its_rows_when_its_old_name_returns(sweep):
    sweep(sampler=USER_SAMPLER | {"name": "a"})
    sweep(sampler=USER_SAMPLER | {"name": "b"})
    old = read_result_rows()
    sweep(sampler=[USER_SAMPLER | {"name": "b"}, USER_SAMPLER | {"name": "a"}])
    assert are_rows_preserved(old, read_result_rows())


def test_cases_that_share_fits_keep_separate_rows(sweep):
    cases = {"low": {"orders": [1, 2]}, "high": {"orders": [1, 2, 6]}}
    sweep(cases=cases)
    old = read_result_rows()
    assert len(sweep.computed_rows) == 10
    sweep("--set", "cases=low", cases=cases)
    sweep(cases=cases | {"low": {"orders": [1, 2, 6]}})
    assert are_rows_preserved(old, read_result_rows())
    assert sweep.computed_rows == []


@pytest.mark.parametrize("settings", [{"algorithm": "thinned"}, {"sampler": "nested"}], ids=str)
def test_higher_top_order_is_a_new_curve_where_orders_share_points(sweep, settings):
    sweep(orders=[1, 3], **settings)
    old = read_result_rows()
    sweep(orders=[1, 2, 3], **settings)
    assert len({row["m_tilde"] for row in read_result_rows()}) == 1
    assert are_rows_preserved([row for row in old if row["k"] == "1"], read_result_rows())
    assert "take the points of the top order" in sweep(orders=[1, 2, 3, 4], status=2, **settings).err
    sweep("--update", orders=[1, 2, 3, 4], **settings)
    sweep(orders=[1, 2, 3, 4], out="fresh", **settings)
    assert read_result_lines() == read_result_lines("fresh")


def test_removed_order_is_not_computed(sweep):
    sweep.unit_limit = 1
    with pytest.raises(SimulatedKillError):
        sweep(orders=[1, 2, 9])
    sweep.unit_limit = -1
    sweep()
    sweep(out="fresh")
    assert read_result_lines()[3:] == read_result_lines("fresh")[3:]


def test_dry_run_reports_pending_units_and_errors(sweep):
    sweep()
    before = sorted(Path("out").rglob("*"))
    printed = sweep("--dry-run", sampler=["christoffel", "uniform"], repetitions=3).out
    assert "units of work: 3, with 8 fits" in printed
    assert "2 of 5 units are done" in printed
    assert "seed was 0 and is now 1" in sweep("--dry-run", seed=1, status=2).err
    assert "units of work: 2" in sweep("--dry-run", "--fresh").out
    assert sorted(Path("out").rglob("*")) == before


def iter_extensions(seed):
    """Yield settings, each with up to two additional values."""
    rng = make_rng(seed)
    settings = {"orders": [2], "theta": [5], "sampler": ["christoffel"], "function": [FUNCTION]}
    unused = {
        "orders": [1, 3, 4],
        "theta": [8],
        "sampler": ["uniform", USER_SAMPLER, "nested"],
        "function": ["y1^3"],
    }
    settings["repetitions"] = 2
    for _ in range(5):
        yield dict(settings)
        for key in rng.choice([*unused, "repetitions"], 2).tolist():
            if key == "repetitions":
                settings[key] += 1
            elif unused[key]:
                settings[key] = [*settings[key], unused[key].pop(rng.integers(len(unused[key])))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_randomly_interrupted_extension_equals_an_uninterrupted_one(sweep, seed):
    rng = make_rng(seed)
    for settings in iter_extensions(seed):
        sweep.unit_limit = -1
        sweep(out="reference", **settings)
        for unit_limit in (*rng.integers(0, 3, 2).tolist(), -1):
            sweep.unit_limit = unit_limit
            with contextlib.suppress(SimulatedKillError):
                sweep(**settings)
        assert read_table_bytes("out") == read_table_bytes("reference")
    sweep(config="out", out="replayed")
    assert read_table_bytes("replayed") == read_table_bytes("reference")


def test_extending_an_unfinished_sweep_gives_the_same_tables(sweep):
    sweep(out="reference")
    sweep.unit_limit = 1
    with pytest.raises(SimulatedKillError):
        sweep()
    sweep.unit_limit = -1
    for out in ("reference", "out"):
        sweep(out=out, orders=[1, 2, 5])
    assert read_table_bytes("out") == read_table_bytes("reference")


@pytest.mark.slow
def test_killed_extension_gives_the_same_tables(sweep):
    sweep(repetitions=20)
    shutil.copytree("out", "reference")
    extension = {"repetitions": 30, "orders": [1, 2, 5], "sampler": ["christoffel", "volume"]}
    sweep(out="reference", **extension)
    for new_unit_count in make_rng().integers(1, 15, 3):
        process = start_wlsrun("sweep", write_config(**TINY_CONFIG | extension), "--out", "out", "-j1")
        target_count = len(list_unit_files("out")) + new_unit_count
        wait_until(lambda target_count=target_count: len(list_unit_files("out")) >= target_count)
        process.kill()
        process.communicate()
    sweep(**extension)
    assert read_table_bytes("out") == read_table_bytes("reference")


def test_shards_of_an_extended_sweep_keep_their_numbers(sweep, run):
    sweep(repetitions=3)
    shutil.copytree("out", "reference")
    extension = {"repetitions": 4, "orders": [1, 2, 3], "sampler": ["christoffel", "uniform"]}
    sweep(out="reference", **extension)
    for shard in (3, 1):
        sweep("--shard", f"{shard}/3", **extension)
    assert run("status", "out", "--array").out == "2\n"
    sweep("--shard", "2/3", **extension)
    run("merge", "out")
    assert read_table_bytes("out") == read_table_bytes("reference")


def test_damaged_unit_is_restored_with_the_same_rows_after_a_value_was_removed(sweep):
    sweep(orders=[1, 2, 6], function=[FUNCTION, "y1^3"])
    sweep()
    before = read_table_bytes("out")
    list_unit_files("out")[0].write_bytes(b"")
    assert find_diagnostics(sweep().err, "corrupt_units_recomputed")
    assert read_table_bytes("out") == before
