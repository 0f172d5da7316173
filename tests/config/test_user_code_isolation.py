"""The user's Python may reuse its arrays, mutate its arguments, start processes, and crash."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import build_plan, compute_sweep_rows, start_wlsrun, write_config
from tests.support.sweeps import TINY_CONFIG, read_result_rows
from wlsrun.sweep.store import unit_file

CODE_TEMPLATE = """
import numpy as np
work = np.empty(10**6)
def reuse_buffer(y, values):
    out = work[: np.size(values)].reshape(np.shape(values))
    out[...] = values
    y[...] = np.nan
    return out
def return_values(y, values):
    return values
def u(y): return WRAPPER(y, np.exp(y[:, 0] * y[:, 1]))
def pointwise(y): return WRAPPER(y, np.exp(y[:1] * y[1]))
def named(y): return {"value": u(y)}
def inside(y): return WRAPPER(y, 1.0 * (y[:, 0] < 0.5))
def density(y): return WRAPPER(y, 2 + y[:, 0])
def basis(y, k): return WRAPPER(y, np.vander(y[:, 0], k + 1))
def draw(space, m, rng):
    return WRAPPER(space.masses, space.points[rng.integers(len(space.points), size=m)]), np.ones(m)
def fit(y, values, weights, space):
    mean = values.mean()
    for array in (y, values, weights):
        WRAPPER(array, 0.0)
    return lambda z: WRAPPER(z, mean + z[:, 0])
"""
KEYS_BY_ROLE = {
    "function": {"function": {"python": "FILE:u"}},
    "pointwise": {"function": {"python": "FILE:pointwise", "vectorized": False}},
    "mapping": {"function": {"python": "FILE:named"}},
    "where": {"where": {"python": "FILE:inside"}, "function": {"python": "FILE:u"}},
    "density": {"density": {"python": "FILE:density"}, "function": {"python": "FILE:u"}},
    "basis": {"basis": {"python": "FILE:basis"}, "function": {"python": "FILE:u"}},
    "sampler": {"sampler": {"python": "FILE:draw", "name": "mine"}, "function": {"python": "FILE:u"}},
    "method": {"method": [{"python": "FILE:fit"}, "least_squares"], "cv_points": 5000},
}


@pytest.mark.parametrize("role", KEYS_BY_ROLE)
def test_reused_buffers_and_mutated_arguments_do_not_change_results(role):
    errors = []
    for wrapper in ("return_values", "reuse_buffer"):
        Path(f"{wrapper}.py").write_text(CODE_TEMPLATE.replace("WRAPPER", wrapper))
        keys = eval(repr(KEYS_BY_ROLE[role]).replace("FILE", f"{wrapper}.py"))
        errors.append(compute_sweep_rows(build_plan(**TINY_CONFIG | keys)).error)
    assert np.isfinite(errors[0]).all()
    assert list(errors[0]) == list(errors[1])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("import ctypes; ctypes.string_at(0)", "crashed with signal 11"),
        ("import os; os._exit(0)", "status 0"),
    ],
)
@pytest.mark.parametrize("command", ["sweep", "try"])
def test_crash_during_import_names_the_file(run, command, line, expected):
    Path("model.py").write_text(line)
    message = run(command, write_config(function={"python": "model.py:u"}), status=1).err
    assert f"{expected} while it loaded model.py" in message


@pytest.mark.slow
def test_crash_names_case_and_code_while_other_case_completes(run):
    Path("mine.py").write_text("import ctypes\ndraw = lambda *_: ctypes.string_at(0)\n")
    config = write_config(**TINY_CONFIG, cases={"bad": {"sampler": {"python": "mine.py:draw"}}, "good": {}})
    message = run("sweep", config, "--out", "out", "-j1", status=1).err
    assert all(
        phrase in message for phrase in ("case bad", "crashed with signal 11", "the sampler mine.py:draw")
    )
    assert "--jobs" not in message
    assert "2 done, 2 missing" in run("status", "out").out


@pytest.mark.slow
def test_function_can_spawn_processes_that_import_its_file():
    Path("my-model.py").write_text(
        "import multiprocessing\ndef one(y):\n    return y[0] * y[1]\n"
        "def u(y):\n    with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "        return pool.map(one, y.tolist())\n"
    )
    keys = {"function": {"python": "my-model.py:u"}, "orders": 2, "repetitions": 1}
    process = start_wlsrun("sweep", write_config(**TINY_CONFIG | keys), "--out", "out", "-j1")
    process.communicate(timeout=100)
    assert float(read_result_rows()[0]["error"]) < 1e-12


def test_processor_is_identified_without_openblas(monkeypatch):
    monkeypatch.setattr(unit_file, "threadpool_info", lambda: [{"user_api": "blas", "internal_api": "mkl"}])
    platforms = []
    for name in ("Xeon", "EPYC"):
        monkeypatch.setattr(Path, "read_text", lambda _, name=name: f"cpu MHz\t: 1\nmodel name\t: {name}\n")
        platforms.append(unit_file.get_platform_info.__wrapped__()["blas"])
    assert platforms == ["mkl Xeon", "mkl EPYC"]
