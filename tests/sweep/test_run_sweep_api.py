"""Running sweeps from Python with `wlsrun.run_sweep`."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.support import SMALL_CONFIG, write_config
from tests.support.diagnostics import expect_diagnostic, make_pattern
from tests.support.sweeps import TINY_CONFIG, read_result_lines

CONFIG = SMALL_CONFIG | TINY_CONFIG


def test_path_mapping_and_directory_give_the_table_of_the_command(sweep):
    sweep()
    expected = pd.read_parquet("out/results.parquet")
    mapping = CONFIG | {"orders": np.arange(1, 3), "theta": (5.0,)}
    for config in ("small.yaml", mapping, Path("out")):
        pd.testing.assert_frame_equal(wlsrun.run_sweep(config), expected)
    assert sorted(path.name for path in Path().iterdir()) == ["out", "small.yaml"]


def test_directory_of_a_mapping_extends_and_replays(sweep):
    wlsrun.run_sweep(CONFIG, "out")
    table = wlsrun.run_sweep(CONFIG, "out", overrides=["repetitions=3"])
    assert len(table) == len(sweep.computed_rows) == 6
    with pytest.raises(wlsrun.InputError, match="seed was 0 and is now 1"):
        wlsrun.run_sweep(CONFIG | {"seed": 1}, "out")
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()


@pytest.mark.usefixtures("sweep")
def test_two_studies_in_one_process_load_separate_modules():
    errors = []
    for gain in (1, 4):
        Path(f"{gain}").mkdir()
        Path(f"{gain}/settings.py").write_text(f"GAIN = {gain}\n")
        Path(f"{gain}/model.py").write_text("import settings\nu = lambda y: settings.GAIN * y[:, 0] ** 3\n")
        config = write_config(f"{gain}/c.yaml", **TINY_CONFIG, function={"python": "model.py:u"})
        errors.append(wlsrun.run_sweep(config).error)
    assert list(errors[1]) == list(4 * errors[0])


@pytest.mark.usefixtures("sweep")
def test_failed_fits_are_rows_and_a_warning():
    with expect_diagnostic("fits_failed", status="function_failed"):
        table = wlsrun.run_sweep(CONFIG | {"function": "log(y1 - 9)"})
    assert set(table.status) == {"function_failed"}


@pytest.mark.parametrize(
    ("config", "expected_message"),
    [(SMALL_CONFIG | {"function": lambda y: y}, "top of a module"), (3, "a path")],
)
def test_config_that_workers_cannot_load_is_rejected(config, expected_message):
    with pytest.raises(wlsrun.InputError, match=expected_message):
        wlsrun.run_sweep(config)


@pytest.mark.slow
def test_script_can_pass_an_imported_function():
    Path("physics.py").write_text("def u(y):\n    return y[:, 0] * y[:, 1]\n")
    Path("study.py").write_text(
        f"import wlsrun, physics\nt = wlsrun.run_sweep({CONFIG} | dict(function=physics.u), jobs=1)\n"
        "print(list(t.error < 1e-12))\n"
    )
    assert subprocess.check_output([sys.executable, "study.py"], text=True) == "[False, True, False, True]\n"


@pytest.mark.slow
def test_imported_function_can_be_swept_again_after_a_module_edit(monkeypatch):
    Path("caller_gain.py").write_text("GAIN = 1\n")
    model = "import caller_gain\ndef u(y):\n    return caller_gain.GAIN * y[:, 0] ** 3\n"
    Path("swept_model.py").write_text(model)
    monkeypatch.syspath_prepend(Path.cwd())
    config = CONFIG | {"function": importlib.import_module("swept_model").u}
    errors = [wlsrun.run_sweep(config, "out", jobs=1).error for _ in range(3)][-1]
    Path("caller_gain.py").write_text("GAIN = 4\n")
    with pytest.raises(wlsrun.InputError, match=r"caller_gain\.py has changed"):
        wlsrun.run_sweep(config, "out")
    with pytest.warns(UserWarning, match=make_pattern("edited_inputs_recomputed")):
        assert list(wlsrun.run_sweep(config, "out", jobs=1, update=True).error) == list(4 * errors)
    assert {"caller_gain", "swept_model"} <= set(sys.modules)
