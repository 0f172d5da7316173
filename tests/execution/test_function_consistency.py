"""A worker sees the same function as the caller, or the call is refused."""

import ctypes
import ctypes.util
import importlib
import math
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import wlsrun
from tests.support import SMALL_CONFIG, write_config, write_files
from tests.support.sweeps import TINY_CONFIG, read_result_rows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MODEL = """
import tempfile
import numpy as np
import caller_settings
from contextvars import ContextVar
lazy from caller_factor import FACTOR
TABLE, STATE, MODE = None, {"gain": 1, "calls": 0}, ContextVar("mode", default=1)
SCALE, OPTIONS, CACHE, WORK = 1.0, {"shift": 0}, {}, tempfile.mktemp()
generator, call_count = np.random.default_rng(0), 0
def simulate(points):
    global call_count, TABLE
    if len(points) != 3:
        TABLE, STATE["calls"] = TABLE or FACTOR * STATE["gain"] * MODE.get(), 1
    call_count += 1
    CACHE[len(points)] = generator.random(), WORK
    return SCALE * caller_settings.GAIN * points[:, 0] ** 3 + OPTIONS["shift"]
"""
ADAPT_OPTIONS = {"parameters": {"a": [0, 1]}, "budget": 12, "jobs": 2}


@pytest.fixture
def model(monkeypatch):
    write_files(
        {"caller_model.py": MODEL, "caller_settings.py": "GAIN = 1\n", "caller_factor.py": "FACTOR = 1"}
    )
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr("wlsrun.config.code.caller_state._verified", set())
    yield importlib.import_module("caller_model")
    for name in ("caller_model", "caller_settings", "caller_factor"):
        sys.modules.pop(name, None)


def test_adapt_workers_inherit_module_variables(model):
    model.SCALE = 10.0
    assert wlsrun.adapt(model.simulate, parallel=True, **ADAPT_OPTIONS)([1.0]) == pytest.approx(10, rel=1e-3)


def test_adapt_workers_can_call_an_unpicklable_function():
    exp = ctypes.CDLL(ctypes.util.find_library("m")).exp
    exp.restype, exp.argtypes = ctypes.c_double, [ctypes.c_double]
    surrogate = wlsrun.adapt(lambda y: exp(y[0]), vectorized=False, parallel=True, **ADAPT_OPTIONS)
    assert surrogate([1.0]) == pytest.approx(math.e, rel=1e-3)


def test_forked_workers_do_not_share_the_offset_of_an_open_file():
    np.arange(1000.0).tofile("table.bin")

    def simulate(y):
        table.seek(8 * (index := int(y[0] * 999)))
        time.sleep(0.02)  # the other worker seeks meanwhile
        return np.frombuffer(table.read(8))[0] - index + y[0]

    with Path("table.bin").open("rb", buffering=0) as table:
        surrogate = wlsrun.adapt(simulate, vectorized=False, parallel=True, **ADAPT_OPTIONS)
    assert surrogate([0.5]) == pytest.approx(0.5, abs=1e-6)


def test_a_pool_within_a_forked_worker_starts_as_it_does_in_the_caller():
    write_files(
        {
            "driver.py": "import wlsrun\nfrom concurrent.futures import ProcessPoolExecutor\nGAIN = 1\n"
            "def get_gain():\n    return GAIN\n"
            "def simulate(y):\n    with ProcessPoolExecutor(1) as pool:\n"
            "        return pool.submit(get_gain).result() * y\n"
            "if __name__ == '__main__':\n    GAIN = 10\n"
            "    direct_value = simulate(1)\n"
            f"    model = wlsrun.adapt(simulate, parallel=True, **{ADAPT_OPTIONS})\n"
            "    print(direct_value, round(model([1.0])[0]))\n"
        }
    )
    assert subprocess.check_output([sys.executable, "driver.py"], text=True) == "1 1\n"


def test_a_callable_that_holds_a_pool_is_not_forked():
    with ThreadPoolExecutor(1) as pool, pytest.raises(wlsrun.InputError, match="holds a pool"):
        wlsrun.adapt(lambda y: pool.submit(np.sum, y).result(), parallel=True, **ADAPT_OPTIONS)


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("model.SCALE = 10.0", "caller_model.SCALE"),
        ("model.TABLE = 10", "caller_model.TABLE"),
        ("model.STATE['gain'] = 10", "caller_model.STATE"),
        ("import caller_factor; caller_factor.FACTOR = 10", "caller_factor.FACTOR"),
        ("model.MODE.set(10)", "caller_model.MODE"),
        ("model.OPTIONS['shift'] = 1", "caller_model.OPTIONS"),
        ("model.caller_settings.GAIN = 2", "caller_settings.GAIN"),
        ("Path('caller_model.py').write_text(MODEL.replace('** 3', '** 5'))", "caller_model.simulate"),
    ],
)
def test_sweep_rejects_a_function_that_differs_from_its_source_file(model, statement, name):
    exec(statement)
    with pytest.raises(wlsrun.InputError, match=f"^{name} has another value"):
        wlsrun.run_sweep(SMALL_CONFIG | TINY_CONFIG | {"function": model.simulate})


@pytest.mark.parametrize("reference", ["caller_model:simulate", "caller_model.py:simulate"])
def test_a_named_function_is_refused_if_the_caller_has_changed_its_module(model, reference):
    model.caller_settings.GAIN = 2
    with pytest.raises(wlsrun.InputError, match=r"caller_settings\.GAIN"):
        wlsrun.adapt({"python": reference, "parallel": True}, **ADAPT_OPTIONS)
    with pytest.raises(wlsrun.InputError, match=r"caller_settings\.GAIN"):
        wlsrun.run_sweep(SMALL_CONFIG | TINY_CONFIG | {"function": {"python": reference}})


def test_changed_caches_counters_and_generators_are_accepted(model):
    model.simulate(np.ones((3, 2)))
    table = wlsrun.run_sweep(SMALL_CONFIG | TINY_CONFIG | {"function": model.simulate, "orders": 3}, jobs=1)
    assert table.error.max() < 1e-12


def test_every_adapt_worker_loads_a_named_function(run):
    """A fork would share the pool's queues, and its lazy imports would go unrecorded."""
    script = (
        "import os\nlazy import helper\nLOADED_IN = os.getpid()\n"
        "u = lambda y: helper.GAIN * y[:, 0] * (LOADED_IN == os.getpid())\n"
    )
    write_files({"model.py": script, "helper.py": "GAIN = 3\n"})
    arguments = (
        "adapt",
        write_config(function={"python": "model.py:u", "parallel": True}),
        "--out",
        "out",
        "-j2",
    )
    run(*arguments, "--budget", 10)
    assert wlsrun.load("out")([[0.5, 0.5]], warn=False) == pytest.approx(1.5, rel=1e-3)
    write_files({"helper.py": "GAIN = 100\n"})
    assert "helper.py has changed" in run(*arguments, "--budget", 12, status=2).err


def test_failed_lazy_import_of_the_function_is_a_load_error(run):
    write_files(
        {"model.py": "lazy from solver import u", "solver.py": "import library_that_is_not_installed"}
    )
    message = run("sweep", write_config(function={"python": "model.py:u"}), status=2).err
    assert "loading model.py raised ModuleNotFoundError" in message


def test_a_function_may_have_undefined_annotations_and_return_a_frozendict(sweep):
    write_files(
        {"model.py": "def u(y1: Missing, y2: Missing) -> Missing:\n    return frozendict(u=y1 * y2)\n"}
    )
    sweep(function={"python": "model.py:u"}, orders=2)
    assert float(read_result_rows()[0]["error"]) < 1e-12
