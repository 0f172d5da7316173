"""Every file that can change a row is an input of that row, and no file that the code writes is."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import wlsrun
from tests.support import write_config, write_files
from tests.support.sweeps import TINY_CONFIG, read_result_rows

HEADER = """
import ctypes, glob, multiprocessing, os, sqlite3, subprocess, sys, tempfile
from concurrent import futures
from pathlib import Path
lazy import numpy as np  # child processes also load this file
HERE = Path(__file__).parent
lazy import helper
def read_in_child(_=None):
    return helper.GAIN * float((HERE / "gain.txt").read_text())
"""
FUNCTION = "\ndef u(y):\n    return read_gain() * y[:, 0] ** 3\n"
READERS = {
    "pathlib": "read_gain = lambda: float((HERE / 'gain.txt').read_text())",
    "import time": "GAIN = np.loadtxt(HERE / 'gain.txt')\nread_gain = lambda: GAIN",
    "current directory": "read_gain = lambda: float(open('gain.txt').read())",
    "read and write mode": "read_gain = lambda: float(open('gain.txt', 'r+').read())",
    "thread": "read_gain = lambda: futures.ThreadPoolExecutor().submit(np.loadtxt, 'gain.txt').result()",
    "native library": "from pyarrow import csv\n"
    "read_gain = lambda: float(csv.read_csv(str(HERE / 'gain.txt')).column_names[0])",
    "program": "read_gain = lambda: float(subprocess.check_output(['cat', 'gain.txt'], cwd=HERE))",
    "shell": "read_gain = lambda: float(subprocess.getoutput('cat < gain.txt'))",
    "script": "read_gain = lambda: float(subprocess.check_output(['sh', HERE / 'read.sh']))",
    "program on PATH": "read_gain = lambda: float(subprocess.check_output('solver'))",
    "include of a deck": "read_gain = lambda: float(subprocess.getoutput('cat $(cut -c10- deck.cir)'))",
    "include of a generated deck": "def read_gain():\n    with tempfile.TemporaryDirectory() as directory:\n"
    "        Path(directory, 'deck').write_text(f'.include {HERE}/gain.txt')\n"
    "        return float(subprocess.getoutput(f'cat $(cut -c10- {directory}/deck)'))",
    "derived cache": "read_gain = lambda: 1 if os.path.getmtime('gain.txt') == 1 else 4",
}
POOLS = {
    method: f"futures.ProcessPoolExecutor(1, multiprocessing.get_context('{method}'))"
    for method in ("fork", "forkserver", "spawn")
}
FUNCTIONS = [{"name": "mine", "python": "model.py:u"}, {"name": "plain", "formula": "y2^3"}]
SETTINGS = {"function": FUNCTIONS, "orders": 1, "repetitions": 1}


@pytest.fixture(autouse=True)
def _write_inputs(_use_empty_directory, monkeypatch):
    write_files({"gain.txt": "1\n", "helper.py": "GAIN = 1\n", "deck.cir": ".include gain.txt"})
    write_files({"read.sh": 'cat "$(dirname "$0")/gain.txt"'})
    os.utime("gain.txt", (1, 1))
    write_files({"bin/solver": '#!/bin/sh\ncat "$(dirname "$0")/../gain.txt"'})
    Path("bin/solver").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}/bin:{os.environ['PATH']}")


def write_model(code):
    Path("model.py").write_text(HEADER + code + FUNCTION)


def read_errors():
    return [float(row["error"]) for row in read_result_rows()]


def assert_edit_scales_error(sweep, name, text, **settings):
    """Check that an edit stops the sweep, and that --update then multiplies the first error by 4."""
    sweep(**settings)
    assert "nothing to compute" in sweep(**settings).err
    first, *others = read_errors()
    write_files({name: text})
    assert "has changed" in sweep(status=2, **settings).err
    sweep("--update", **settings)
    assert read_errors() == pytest.approx([4 * first, *others], rel=1e-4)  # awk prints 6 digits


@pytest.mark.parametrize("reader", READERS)
def test_data_file_is_an_input_of_the_rows_whose_code_reads_it(sweep, reader):
    write_model(READERS[reader])
    assert_edit_scales_error(sweep, "gain.txt", "4\n", **SETTINGS)
    assert [row["function"] for row in sweep.computed_rows] == ["mine"]


@pytest.mark.parametrize(
    "code",
    [
        "read_gain = lambda: float(open('new.txt').read()) if (HERE / 'new.txt').exists() else 1",
        "read_gain = lambda: float(open('new.txt').read()) if os.path.isfile('new.txt') else 1",
        "def read_gain():\n    try:\n        return float(open('new.txt').read())\n"
        "    except OSError:\n        return 1",
        "read_gain = lambda: np.prod([np.loadtxt(path) for path in HERE.glob('*.txt')])",
        "read_gain = lambda: np.prod([np.loadtxt(name) for name in glob.glob('ne*.txt')])",
        "read_gain = lambda: np.prod([np.loadtxt(name) for name in os.listdir() if name.endswith('.txt')])",
    ],
    ids=["exists", "isfile", "except", "Path.glob", "glob", "listdir"],
)
def test_new_file_is_an_input_if_the_code_searched_for_it(sweep, code):
    write_model(code)
    assert_edit_scales_error(sweep, "new.txt", "4\n", **SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("pool", POOLS)
def test_modules_and_data_of_child_processes_are_inputs(sweep, pool):
    write_model(
        f"def read_gain():\n    with {POOLS[pool]} as pool:\n"
        "        return pool.submit(read_in_child).result()"
    )
    sweep(**SETTINGS)
    assert Path("out/wlsrun-inputs/helper.py").is_file()
    write_files({"gain.txt": "2\n", "helper.py": "GAIN = 2.0\n"})
    message = sweep(status=2, **SETTINGS).err
    assert "gain.txt has changed" in message
    assert "helper.py has changed" in message


@pytest.mark.parametrize(
    "statement",
    [
        "open('log.txt', 'a').write('call')",
        "Path('log.txt').write_text(Path('log.txt').read_text() + '1')",
        "os.system('date +%N > log.txt'); open('log.txt').read()",
        "subprocess.run(['sh', '-c', 'date +%N > log.$0', 'txt']); open('log.txt').read()",
        "np.loadtxt(shutil.copy('gain.txt', tempfile.mkdtemp(dir='.')))",
        "os.system('false && echo warning >> log.txt')",
        "subprocess.run(['true', 'solver.log'])",
        "subprocess.run(['sh', 'warn.sh'])",
        "tempfile.NamedTemporaryFile(dir='.').close()",
        "import warnings; warnings.warn('the source line is read', stacklevel=9)",
    ],
)
def test_outputs_and_scratch_files_are_not_inputs(sweep, statement):
    write_files(
        {"log.txt": "old", "solver.log": "old", "warn.sh": 'false && echo >> "$(dirname "$0")/log.txt"'}
    )
    write_model(f"import shutil\ndef read_gain():\n    {statement}\n    return np.loadtxt('gain.txt')")
    sweep(**SETTINGS | {"repetitions": 2})
    write_files({"log.txt": "edited", "solver.log": "edited", "gain.txt": "4\n"})
    assert "settings: file gain.txt has changed. Nothing" in sweep(status=2, **SETTINGS).err


def test_flag_file_is_an_input_although_never_opened(sweep):
    write_files({"flag": ""})
    write_model("read_gain = lambda: 1 + os.path.exists('flag')")
    sweep(**SETTINGS)
    Path("flag").unlink()
    assert "flag has changed" in sweep(status=2, **SETTINGS).err


@pytest.mark.parametrize(("name", "text"), [("data/a.csv", "gain\n4\n"), ("data/b.csv", "gain\n3\n")])
def test_dataset_directory_is_an_input(sweep, name, text):
    write_files({"data/a.csv": "gain\n1\n"})
    reader = "dataset.dataset('data', format='csv').to_table()['gain'].to_numpy().sum()"
    write_model(f"from pyarrow import dataset\nread_gain = lambda: {reader}")
    assert_edit_scales_error(sweep, name, text, **SETTINGS)


def test_symlink_is_an_input_although_the_code_resolves_it(sweep):
    write_files({"other.txt": "4"})
    Path("link.txt").symlink_to("gain.txt")
    write_model("read_gain = lambda: float((HERE / 'link.txt').resolve().read_text())")
    sweep(**SETTINGS)
    Path("link.txt").unlink()
    Path("link.txt").symlink_to("other.txt")
    assert "link.txt has changed" in sweep(status=2, **SETTINGS).err


def test_database_opened_by_uri_is_an_input(sweep):
    def set_gain(gain):
        with closing(sqlite3.connect("gain.db")) as database:
            database.execute(f"pragma user_version = {gain}")

    set_gain(1)
    query = "sqlite3.connect('file:gain.db?mode=ro', uri=True).execute('pragma user_version').fetchone()[0]"
    write_model(f"read_gain = lambda: {query}")
    sweep(**SETTINGS)
    set_gain(4)
    assert "gain.db has changed" in sweep(status=2, **SETTINGS).err


@pytest.mark.slow
@pytest.mark.parametrize("command", [["sweep"], ["adapt", "--budget", 10]])
def test_cache_read_at_import_and_written_by_calls_is_not_an_input(run, command):
    write_files({"cache.txt": ""})
    write_model("open('cache.txt').read()\nread_gain = lambda: open('cache.txt', 'a').write('1')")
    config = write_config(**TINY_CONFIG, function={"python": "model.py:u", "parallel": True})
    run(*command, config, "--out", "out", "-j2")
    assert re.search("nothing to compute|reusing 10", run(*command, config, "--out", "out", "-j2").err)


def test_unit_is_not_stored_if_unlisted_data_changes_while_it_runs(sweep):
    write_model(READERS["pathlib"])
    sweep.after_first_unit = lambda: Path("gain.txt").write_text("4\n")
    assert "gain.txt changed while" in sweep(status=1, **SETTINGS | {"repetitions": 2}).err
    assert len(list(Path("out").rglob("*.unit"))) == 1


def test_missing_directory_of_another_machine_does_not_stop_a_sweep(sweep, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    write_model(f"read_gain = lambda: np.loadtxt({str(shutil.copy('gain.txt', scratch))!r})")
    sweep(**SETTINGS)
    shutil.rmtree(scratch)
    assert "nothing to compute" in sweep(**SETTINGS).err


MULTIPLY = 'awk -v y="$y" \'{print $1 * y ^ 3}\' "$gain"'
PROGRAMS = {
    "sibling": ("sh sim.sh {y1} gain.node", f'y=$1 gain="${{2%.node}}.txt"; {MULTIPLY}'),
    "include": ("sh sim.sh {y1} deck.inp", f'y=$1 gain="$(dirname "$2")/$(cut -d" " -f2 "$2")"; {MULTIPLY}'),
    "beside the script": ("sh sim.sh {y1}", f'y=$1 gain="$(dirname "$0")/gain.txt"; {MULTIPLY}'),
    "sourced script": (
        "sh sim.sh {y1}",
        "D=$(dirname \"$0\"); sh $D/read.sh | awk -v y=$1 '{print $1 * y ^ 3}'",
    ),
    "absolute path": ("sh sim.sh {y1} --gain=HERE/gain.txt", f'y=$1 gain="${{2#*=}}"; {MULTIPLY}'),
    "include of an absolute path": (
        "sh sim.sh {y1} HERE/deck.inp",
        f'y=$1 gain="$(dirname "$2")/$(cut -c9- "$2")"; {MULTIPLY}',
    ),
    "variable": ("sh sim.sh {y1} gain", f'y=$1 D=$(dirname "$0"); gain="$D/$2.txt"; {MULTIPLY}'),
    "project root": (
        "sh scripts/run.sh {y1}",
        f'y=$1 R=$(cd "$(dirname "$0")/.." && pwd); gain=$R/gain.txt; {MULTIPLY}',
    ),
    "python": (f"{sys.executable} sim.py {{y1}}", ""),
}


def write_program(name):
    command, script = PROGRAMS[name]
    python = (
        "import os, sys\ngain = open(os.path.join(os.path.dirname(__file__), 'gain' + '.txt')).read()\n"
        "print(float(gain) * float(sys.argv[1]) ** 3)"
    )
    write_files(
        {
            "sim.sh": script,
            "scripts/run.sh": script,
            "sim.py": python,
            "gain.node": "",
            "deck.inp": "include gain.txt",
        }
    )
    return {"command": command.replace("HERE", str(Path.cwd()))}


@pytest.mark.parametrize("name", PROGRAMS)
def test_file_that_a_program_uses_is_an_input(sweep, name):
    settings = {"function": write_program(name), "orders": 0, "repetitions": 1, "cv_points": 2}
    assert_edit_scales_error(sweep, "gain.txt", "4\n", **settings)


def test_include_from_home_at_the_end_of_a_large_deck_is_an_input(sweep, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    write_files({"home/big.lib": "* comment\n" * 120_000 + ".include inner.lib", "home/inner.lib": "1"})
    write_files({"deck": ".include ~/big.lib"})
    settings = {"function": {"command": "echo {y1}", "templates": "deck"}, "orders": 0, "cv_points": 2}
    sweep(**settings)
    write_files({"home/inner.lib": "2"})
    assert "inner.lib has changed" in sweep(status=2, **settings).err


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("ldd")), reason="needs cc and ldd")
def test_shared_library_beside_a_binary_is_an_input(sweep):
    def build_library(gain):
        write_files({"gain.c": f"int gain = {gain};"})
        subprocess.run(["cc", "-shared", "-fPIC", "gain.c", "-o", "libgain.so"], check=True)

    build_library(1)
    write_files({"main.c": '#include <stdio.h>\nextern int gain;\nint main() { printf("%d\\n", gain); }'})
    subprocess.run(["cc", "main.c", "-L.", "-lgain", "-Wl,-rpath,$ORIGIN", "-o", "sim"], check=True)
    settings = {"function": {"command": "./sim {y1}"}, "orders": 0, "cv_points": 2}
    sweep(**settings)
    build_library(4)
    assert "libgain.so has changed" in sweep(status=2, **settings).err


def test_documents_and_earlier_edits_are_not_reported(sweep):
    write_files({"wing.dat": "", "wing.a": "1", "wing.b": "1", "README.md": ""})
    write_files({"sim.sh": 'echo "usage: see README.md" >&2; echo $1'})
    settings = {"function": {"command": "sh sim.sh {y1} wing.dat"}, "orders": 0, "cv_points": 2}
    sweep(**settings)
    write_files({"wing.a": "2"})
    sweep("--update", **settings)
    write_files({"wing.b": "2", "wing.png": "", "README.md": "edited"})
    assert "settings: file wing.b has changed. Nothing" in sweep(status=2, **settings).err


def test_new_sibling_file_outdates_the_rows_of_its_program(sweep):
    write_files({"mesh.node": "1", "sim.sh": f'y=$1 gain=$(ls "${{2%.node}}".* | tail -n 1); {MULTIPLY}'})
    settings = {"function": [{"command": "sh sim.sh {y1} mesh.node"}, "y2"], "orders": 0, "repetitions": 1}
    assert_edit_scales_error(sweep, "mesh.override", "4\n", cv_points=2, **settings)
    assert len(sweep.computed_rows) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("fork_workers")
@pytest.mark.parametrize("name", ["sibling", "beside the script", "python", None])
def test_edit_stops_adapt(run, name):
    write_model(READERS["pathlib"])
    config = write_config(function=write_program(name) if name else {"python": "model.py:u"})
    run("adapt", config, "--budget", 8, "--out", "out", "-j1")
    assert "reusing 8" in run("adapt", config, "--budget", 8, "--out", "out").err
    Path("gain.txt").write_text("4\n")
    assert "gain.txt has changed" in run("adapt", config, "--budget", 9, "--out", "out", status=2).err


def test_adapt_discards_evaluation_if_callable_data_changes_during_it():
    calls = []

    def simulate(y):
        calls.append(y)
        return float(Path("gain.txt").read_text()) * y[:, 0]

    def update_data_after_first_fit(_):
        if calls:
            Path("gain.txt").write_text("4\n")

    with pytest.raises(wlsrun.InputError, match=r"gain\.txt has changed"):
        wlsrun.adapt(simulate, "annulus", 60, out="out", progress=update_data_after_first_fit)
    call_count = len(calls)
    Path("gain.txt").write_text("1\n")
    model = wlsrun.adapt(simulate, "annulus", call_count + 1, out="out")
    assert len(calls) == call_count + 1
    assert model([0.5, 0.5]) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("fork_workers")
def test_run_is_repeated_if_script_data_changes_during_it(run):
    """The third run edits the file, as a user might."""
    edit = f'[ "$(basename "$PWD")" = 00003 ] && echo 4 > "{Path.cwd()}/gain.txt"; '
    config = write_config(function=write_program("beside the script"))
    Path("sim.sh").write_text(edit + Path("sim.sh").read_text())
    assert "gain.txt has changed" in run("adapt", config, "--budget", 8, "--out", "out", "-j1", status=2).err
    assert len(Path("out/evaluations.unverified.jsonl").read_text().splitlines()) == 1
    Path("gain.txt").write_text("1\n")
    assert "reusing 2 stored" in run("adapt", config, "--budget", 8, "--out", "out", "-j1").err


@pytest.mark.slow
def test_subinterpreter_imports_the_script_and_its_modules_are_inputs(sweep):
    Path("model.py").write_text(
        "from concurrent.futures import InterpreterPoolExecutor\nlazy import helper\n"
        "def get_gain():\n    return helper.GAIN\n"
        "def read_gain():\n    with InterpreterPoolExecutor(1) as pool:\n"
        "        return pool.submit(get_gain).result()" + FUNCTION
    )
    assert_edit_scales_error(sweep, "helper.py", "GAIN = 4.0\n", **SETTINGS)


def test_child_python_runs_user_sitecustomize(run, monkeypatch):
    write_files(
        {"site/sitecustomize.py": "import sys; sys.gain = 7", "sim.py": "import sys; print(sys.gain)"}
    )
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    config = write_config(**TINY_CONFIG, function={"command": [sys.executable, "sim.py"]})
    assert "value = 7" in run("try", config, "--out", "out").out
