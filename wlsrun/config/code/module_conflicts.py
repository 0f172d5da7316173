"""Detect scripts in different directories that import different modules of the same name."""

from collections.abc import Iterable
from pathlib import Path

from wlsrun.config.code.import_tracking import list_imported_names
from wlsrun.errors import InputError


def _find_module_sources(directory: Path, name: str) -> list[Path]:
    """Return the source files of the module or package `name` in `directory`."""
    module = directory / f"{name}.py"
    return [module] if module.is_file() else sorted((directory / name).rglob("*.py"))


def _read_module_sources(directory: Path, name: str) -> dict[Path, bytes]:
    return {path.relative_to(directory): path.read_bytes() for path in _find_module_sources(directory, name)}


def _find_transitive_imports(script: Path) -> set[str]:
    """Return the top-level names that `script` imports, directly or through its sibling modules."""
    names: set[str] = set()
    pending = [script]
    while pending:
        new_names = {name.partition(".")[0] for name in list_imported_names(pending.pop())} - names
        names |= new_names
        pending += [path for name in new_names for path in _find_module_sources(script.parent, name)]
    return names


def find_sibling_imports(script: Path) -> list[Path]:
    """Return the files in the directory of `script` that its import statements may load, transitively."""
    return [
        path
        for name in sorted(_find_transitive_imports(script))
        for path in _find_module_sources(script.parent, name)
    ]


def require_distinct_modules(scripts: Iterable[Path]) -> None:
    """Raise InputError if a script imports a sibling module that differs in another script's directory."""
    unique_scripts = sorted(set(scripts))
    directories = sorted({script.parent for script in unique_scripts})
    if len(directories) < 2:
        return
    for script in unique_scripts:
        for name in sorted(_find_transitive_imports(script)):
            sources = _read_module_sources(script.parent, name)
            if not sources:
                continue
            for directory in directories:
                if _read_module_sources(directory, name) not in (sources, {}):
                    raise InputError(
                        f"{script} imports {name}, and both {script.parent} and {directory} have a module of "
                        "that name. Python would load only one of them. Rename one."
                    )
