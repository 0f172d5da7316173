"""An edit to any local module that the user's code loads is detected."""

import shutil
from pathlib import Path

import pytest

from tests.support import ROOT, start_wlsrun, write_config
from wlsrun.config.load import load_config

MODEL = """
import runpy
from pathlib import Path
import outer_package
def u(y):
    from bare_directory import constants
    offset = runpy.run_path(str(Path(__file__).with_name("by_path.py")))["X"]
    return constants.X * outer_package.X * y[:, 0] + offset
"""
MODULES = ["bare_directory/constants.py", "its_sibling.py", "by_path.py"]


def write_model():
    files = dict.fromkeys([*MODULES, "unused.py"], "X = 1\n")
    files |= {"m.py": MODEL, "outer_package/__init__.py": "from its_sibling import X\n"}
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    return write_config(function={"python": "m.py:u"}, repetitions=1)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["sweep"], ["adapt", "--tolerance", 0, "--budget", 26]])
def test_only_edits_to_loaded_modules_are_detected(command):
    arguments = *command, write_model(), "--out", "o"
    assert "error" not in start_wlsrun(*arguments).communicate()[1].replace("estimated error", "")
    for name in (*MODULES, "unused.py"):
        Path(name).write_text("X = 2\n")
    message = start_wlsrun(*arguments).communicate()[1]
    assert [name for name in (*MODULES, "unused.py") if f"file {name} has changed" in message] == MODULES


def test_worker_files_include_lazy_imports():
    resolved_config = load_config(Path(write_model()))
    resolved_config.load_function()
    worker_files = {
        str(path.relative_to(Path.cwd())) for path in resolved_config.resolver.list_worker_files()
    }
    assert worker_files == {*MODULES, "m.py", "outer_package/__init__.py"}


@pytest.mark.usefixtures("sweep")
def test_format_1_sweep_resumes_and_detects_edited_modules(run):
    shutil.copytree(ROOT / "tests/formats/1/with_modules", ".", dirs_exist_ok=True)
    assert (
        "1 of 2 units are done"
        in run("sweep", "problem.yaml", "--out", "sweep", "--set", "repetitions=2").err
    )
    Path("released_helper.py").write_text("SLOPE = 3\n")
    assert "released_helper.py has changed" in run("sweep", "problem.yaml", "--out", "sweep", status=2).err
