import ast
import functools
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT
from wlsrun import core
from wlsrun.cli import cli

# Imports run only to earlier rows. Packages in one row do not import each other.
ROWS = [
    "errors diagnostics version",
    "core execution",
    "problem",
    "methods io",
    "tracing migrations",
    "simulator",
    "config",
    "sweep surrogate",
    "plotting",
    "api cli",
]
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row.split()}
FORBIDDEN = {
    "core": {"pandas", "pydantic", "yaml", "pathlib"},
    "problem": {"pandas", "yaml"},
    "methods": {"pandas", "yaml", "pathlib"},
    "plotting": {"scipy", "wlsrun.methods", "wlsrun.core", "wlsrun.problem"},
    "cli": {"numpy", "scipy", "wlsrun.problem"},
}
OWNERS = {"click": "cli", "matplotlib": "plotting", "distributed": "execution"}


def iter_imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_package_has_a_rank():
    assert {path.stem for path in (ROOT / "wlsrun").glob("[a-z]*") if path.suffix != ".typed"} == set(RANK)


@pytest.mark.parametrize("package", RANK)
def test_imports_run_one_way(package):
    banned = {f"wlsrun.{name}" for name, rank in RANK.items() if rank >= RANK[package] and name != package}
    banned |= FORBIDDEN.get(package, set()) | {name for name, owner in OWNERS.items() if owner != package}
    paths = [*(ROOT / "wlsrun").glob(f"{package}.py"), *(ROOT / "wlsrun" / package).rglob("*.py")]
    found = {name for path in paths for name in iter_imports(path)}
    assert found or package == "version"
    assert [name for name in found for prefix in banned if f"{name}.".startswith(f"{prefix}.")] == []


@functools.cache
def list_external_imports():
    """Return what each module imports from the other top-level packages, as dotted names."""
    return [
        (path.relative_to(ROOT), name)
        for path in (ROOT / "wlsrun").rglob("*.py")
        for name in iter_imports(path)
        if name.startswith("wlsrun.") and name.split(".")[1] != path.relative_to(ROOT).parts[1]
    ]


def test_packages_are_used_only_through_their_init():
    for path, name in list_external_imports():
        parts = name.split(".")
        is_submodule = len(parts) == 3 and (
            ROOT.joinpath(*parts).is_dir() or ROOT.joinpath(*parts).with_suffix(".py").exists()
        )
        assert len(parts) <= 3, f"{path} imports {name}"
        assert not is_submodule or name == "wlsrun.core.theory", f"{path} imports {name}"


@pytest.mark.parametrize("package", sorted(set(RANK) - {"errors", "version", "cli"}))
def test_a_package_exports_lazily_and_only_what_is_used(package):
    nodes = ast.parse((ROOT / "wlsrun" / package / "__init__.py").read_text("utf-8")).body
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    assert all(node.is_lazy for node in imports)
    exported = {f"wlsrun.{package}.{alias.name}" for node in imports for alias in node.names}
    public = {f"wlsrun.core.{name}" for name in core.__all__}
    assert exported
    assert exported - public <= {name for _, name in list_external_imports()}


def test_no_command_imports_another():
    commands = {command.callback.__module__ for command in cli.commands.values()}
    for module in commands:
        found = iter_imports(ROOT / f"{module.replace('.', '/')}.py")
        assert [name for name in found if {name, name.rpartition(".")[0]} & commands] == []


@pytest.mark.parametrize("arguments", [["--help"], ["sweep", "--help"]])
def test_help_does_not_import_the_numerical_stack(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "wlsrun", *arguments]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "click" in loaded
    assert not {"numpy", "scipy", "pandas", "matplotlib", "pydantic"} & set(loaded)


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall("site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def run_python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)

    assert run_python("-c", "import wlsrun; print(wlsrun.__file__)").startswith(str(tmp_path / "site"))
    run_python("-m", "wlsrun", "init")
    run_python("-m", "wlsrun", "sweep", "cheese.yaml", "--set", "repetitions=1", "--set", "orders=2")
    run_python("-m", "wlsrun", "plot", "results/cheese", "--no-maps", "--abscissa", "k")
    assert Path("results/cheese/report.html").is_file()
