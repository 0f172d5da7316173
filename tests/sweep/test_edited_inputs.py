"""An edited input stops a sweep with an error that names it. --update recomputes only its rows."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import list_unit_files, write_config, write_files
from tests.support.diagnostics import find_diagnostics
from tests.support.sweeps import (
    SAMPLER_SOURCE,
    TINY_CONFIG,
    are_rows_preserved,
    read_result_lines,
    read_result_rows,
)

IMPORTS = {
    "at the top": "import physics\ndef u(y):\n    return physics.GAIN * y[:, 0] ** 3\n",
    "lazily": "def u(y):\n    from physics import GAIN\n    return GAIN * y[:, 0] ** 3\n",
    "by name": "import importlib as i\nu = lambda y: i.import_module('phy' + 'sics').GAIN * y[:, 0] ** 3\n",
}
ADD_SEARCH_PATH = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parents[1] / 'src'))\n"
FUNCTIONS = [{"name": "mine", "python": "model.py:u"}, {"name": "plain", "formula": "y2^3"}]


@pytest.fixture(autouse=True)
def _enter_study(monkeypatch, _use_empty_directory):
    for name in ("study", "src"):
        Path(name).mkdir()
    monkeypatch.chdir("study")
    Path("../src/physics.py").write_text("GAIN = 1\n")


@pytest.mark.slow
@pytest.mark.parametrize("import_style", IMPORTS)
def test_module_in_any_directory_is_an_input_only_of_rows_that_load_it(sweep, import_style):
    Path("model.py").write_text(ADD_SEARCH_PATH + IMPORTS[import_style])
    sweep(function=FUNCTIONS)
    original = read_result_rows()
    units = list_unit_files("out")
    Path("../src/physics.py").write_text("GAIN = 8\n")
    assert "file ../src/physics.py has changed" in sweep(function=FUNCTIONS, status=2).err
    assert read_result_rows() == original
    sweep("--update", function=FUNCTIONS)
    assert [row["function"] for row in sweep.computed_rows] == ["mine"] * 4
    gains = [
        float(new["error"]) / float(old["error"])
        for old, new in zip(original, read_result_rows(), strict=True)
    ]
    assert gains == pytest.approx([8, 8, 1, 1] * 2)
    assert set(units) < set(list_unit_files("out"))
    Path("../src/physics.py").write_text("GAIN = 1\n")
    sweep(function=FUNCTIONS)
    assert (read_result_rows(), sweep.computed_rows) == (original, [])


@pytest.mark.slow
def test_module_is_an_input_of_every_script_that_imports_it(sweep):
    for name in "abc":
        Path(f"{name}.py").write_text(
            ADD_SEARCH_PATH + IMPORTS["at the top"] if name != "c" else "u = lambda y: y[:, 0]"
        )
    cases = {
        name: {"function": {"name": name, "python": f"{name}.py:u"}, "seed": seed}
        for seed, name in enumerate("abc")
    }
    sweep(cases=cases)
    Path("../src/physics.py").write_text("GAIN = 8\n")
    sweep("--fresh", "--set", "cases=a", cases=cases)
    assert "physics.py has changed" in sweep(cases=cases, status=2).err
    sweep("--update", cases=cases)
    assert {row["function"] for row in sweep.computed_rows} == {"b"}


@pytest.mark.slow
def test_module_of_the_same_name_is_an_edit_unless_identical(sweep, monkeypatch):
    Path("model.py").write_text(IMPORTS["at the top"])
    for directory, gain, status in (("src", 1, 0), ("copy", 1, 0), ("other", 2, 2)):
        Path("..", directory).mkdir(exist_ok=True)
        Path("..", directory, "physics.py").write_text(f"GAIN = {gain}\n")
        monkeypatch.syspath_prepend(Path("..", directory).resolve())
        assert ("physics.py has changed" in sweep(function=FUNCTIONS, status=status).err) == bool(status)


def test_generated_code_is_not_a_user_module(sweep):
    Path("model.py").write_text(
        "import runpy, tempfile\nwith tempfile.TemporaryDirectory() as temp:\n"
        "    open(temp + '/made.py', 'w').write('X = 1')\n    runpy.run_path(temp + '/made.py')\n"
        "u = lambda y: y[:, 0]\n"
    )
    sweep(function=FUNCTIONS)
    assert "nothing to compute" in sweep(function=FUNCTIONS).err


@pytest.mark.slow
def test_edited_plugin_stops_the_sweep_and_update_rebuilds_only_its_rows(sweep):
    Path("mine.py").write_text(SAMPLER_SOURCE)
    samplers = ["christoffel", {"name": "mine", "python": "mine.py:draw"}]
    sweep(sampler=samplers)
    Path("mine.py").write_text(SAMPLER_SOURCE.replace("len(space.points)", "len(space.points) - 1"))
    assert "file mine.py has changed" in sweep(sampler=samplers, status=2).err
    [note] = find_diagnostics(sweep("--update", sampler=samplers).err, "rows_removed_from_tables")
    assert "sampler = mine" in note["rows"]
    assert {row["sampler"] for row in sweep.computed_rows} == {"mine"}
    sweep(sampler=samplers, out="fresh")
    assert read_result_lines() == read_result_lines("fresh")


def test_another_formula_under_the_same_name_is_an_edit(sweep):
    sweep(function=[{"name": "f", "formula": "y1^3"}, "y2^3"])
    assert "y1" in sweep(function=[{"name": "f", "formula": "y1^5"}, "y2^3"], status=2).err


def test_update_with_another_seed_keeps_the_old_work(sweep):
    sweep()
    original = read_result_lines()
    sweep("--update", seed=1)
    assert read_result_lines() != original
    sweep()
    assert (read_result_lines(), sweep.computed_rows) == (original, [])


def test_error_for_a_long_list_names_the_differing_entry(sweep):
    functions = [{"name": f"a_rather_long_name_{i}", "formula": f"y1^{i}"} for i in range(6)]
    sweep(function=functions)
    message = sweep(function=functions[:-1], seed=1, status=2).err
    assert 'function has lost {"name": "a_rather_long_name_5"' in message


@pytest.mark.parametrize("command", [["sweep", "-j1"], ["adapt", "--budget", 8]])
@pytest.mark.parametrize("outputs", [None, ["value"]])
@pytest.mark.usefixtures("fork_workers")
def test_new_file_in_a_copied_directory_is_an_edit(sweep, run, command, outputs):
    Path("models").mkdir()
    Path("models/a.txt").write_text("1")
    settings = {
        "function": {"command": "echo value = {y1}", "copy": "models"},
        "outputs": outputs,
        "cv_points": 2,
    }
    arguments = (
        *command,
        write_config(**TINY_CONFIG | settings | {"orders": 1, "repetitions": 1}),
        "--out",
        "out",
    )
    run(*arguments)
    Path("models/b.txt").write_text("2")
    assert "has gained models/b.txt" in run(*arguments, status=2).err


@pytest.mark.slow
def test_retrying_a_failed_fit_keeps_the_other_rows_of_its_unit(sweep):
    Path("model.py").write_text("import os\nu = lambda y: y[:, 0] * os.stat('licence').st_size\n")
    sweep(function=[*FUNCTIONS, "y1"], status=1)
    successful_rows = [row for row in read_result_rows() if row["function"] == "plain"]
    Path("licence").write_text("x")
    sweep("--retry-failed", function=FUNCTIONS)
    assert {row["function"] for row in sweep.computed_rows} == {"mine"}
    assert are_rows_preserved(successful_rows, read_result_rows())
    assert "nothing to compute" in sweep(function=FUNCTIONS).err


def test_depfile_never_replaces_a_user_file(sweep):
    Path("Makefile").write_text("all:\n")
    assert "Choose another --depfile" in sweep("--depfile", "Makefile", status=2).err
    assert Path("Makefile").read_text() == "all:\n"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_watches_the_files_that_the_depfile_lists():
    Path("my $model #1.py").write_text(ADD_SEARCH_PATH + IMPORTS["lazily"])
    write_config(**TINY_CONFIG | {"function": {"python": "my $model #1.py:u"}})
    recipe = f"{sys.executable} -m wlsrun sweep small.yaml -j1 --out out --update --depfile out.d"
    Path("Makefile").write_text(f"out/results.csv:\n\t{recipe}\n-include out.d\n")

    def run_make():
        return subprocess.run(["make"], capture_output=True, text=True, check=True).stdout

    run_make()
    for name in ("../src/physics.py", "my $model #1.py"):
        assert "wlsrun" not in run_make()
        Path(name).write_text(Path(name).read_text() + "# edited\n")
        assert "wlsrun" in run_make()
    assert "small.yaml" in Path("out.d").read_text()


def test_module_beside_a_program_is_an_input_and_is_copied(sweep):
    Path("gain.py").write_text("GAIN = 1\n")
    Path("private.py").write_text("")
    Path("sim.py").write_text("import sys, gain  # not private\nprint(gain.GAIN * float(sys.argv[1]) ** 3)\n")
    settings = {
        "function": {"command": [sys.executable, "-SB", "sim.py", "{y1}"]},
        "orders": 0,
        "cv_points": 1,
    }
    sweep(**settings)
    assert sorted(path.name for path in Path("out").rglob("*.py")) == ["gain.py", "sim.py"]
    Path("gain.py").write_text("GAIN = 2\n")
    assert "gain.py has changed" in sweep(status=2, **settings).err


def test_fixing_a_syntax_error_in_a_lazy_module_is_an_edit(sweep):
    Path("model.py").write_text(ADD_SEARCH_PATH + IMPORTS["lazily"])
    Path("../src/physics.py").write_text("GAIN = = 1\n")
    sweep(function=FUNCTIONS, status=1)
    Path("../src/physics.py").write_text("GAIN = 1\n")
    sweep("--update", function=FUNCTIONS)


DATA_READING_MODEL = "u = lambda y: float(open('gain.txt').read()) * y[:, 0] ** 3\n"


@pytest.mark.parametrize("name", ["gain.txt", "sim.sh"])
def test_unit_is_not_stored_if_a_file_changes_while_it_runs(sweep, name):
    texts = {"gain.txt": "1", "sim.sh": "echo 1$1 | tr -d -", "model.py": DATA_READING_MODEL}
    write_files(texts)
    function = {"python": "model.py:u"} if name == "gain.txt" else {"command": "sh sim.sh {y1:.3f}"}
    settings = {"function": function, "files": "gain.txt", "orders": 0, "cv_points": 2}
    sweep.after_first_unit = lambda: Path(name).write_text(texts[name].replace("1", "9", 1))
    assert f"{name} changed while" in sweep(status=1, **settings).err
    Path(name).write_text(texts[name])
    assert "1 of 2 units" in sweep(**settings).err


@pytest.mark.slow
def test_data_file_affects_only_the_rows_that_run_code(sweep):
    Path("model.py").write_text(DATA_READING_MODEL)
    Path("gain.txt").write_text("1")
    sweep(function=FUNCTIONS[1:])
    sweep(function=FUNCTIONS, files="gain.txt", repetitions=3)
    assert len(sweep.computed_rows) == 8
    Path("gain.txt").write_text("2")
    assert "gain.txt has changed" in sweep(function=FUNCTIONS, files="gain.txt", status=2).err
    sweep("--update", function=FUNCTIONS, files="gain.txt", repetitions=3)
    assert [row["function"] for row in sweep.computed_rows] == ["mine"] * 6


def test_data_file_of_one_case_may_change_without_update(sweep):
    Path("model.py").write_text(DATA_READING_MODEL)
    for gain in ("1", "2"):
        Path("gain.txt").write_text(gain)
        sweep(cases={"a": {"function": FUNCTIONS[0], "files": "gain.txt"}, "b": {}})
    assert {row["function"] for row in sweep.computed_rows} == {"mine"}
