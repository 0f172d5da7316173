"""Running a sweep from Python."""

import inspect
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
lazy import pandas as pd

from wlsrun.config import dump_config_yaml, parse_config_source, require_reloadable, reset_user_code
from wlsrun.diagnostics import collect_warnings, forward_messages
from wlsrun.errors import InputError
from wlsrun.io import expand_temporary_paths
from wlsrun.sweep import Experiment, SweepOptions, SweepResults, open_experiment, plan_experiment
from wlsrun.sweep import run_sweep as run_experiment

_NOTES_AS_WARNINGS = {"edited_inputs_recomputed", "rows_removed_from_tables"}  # since stored rows change


def _get_import_reference(function: Any) -> str:
    """Return the "file:name" by which workers load `function`, or raise InputError if they cannot."""
    name, module = getattr(function, "__name__", ""), sys.modules.get(getattr(function, "__module__", ""))
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    namespace = namespace if namespace.get(name) is function else getattr(module, "__dict__", {})
    if (
        namespace.get(name) is not function
        or namespace["__name__"] == "__main__"
        or not namespace.get("__file__", "").endswith(".py")
    ):
        raise InputError(
            f"a sweep's workers cannot load {name or function!r} from a file of its own. Define it at the "
            'top of a module, and pass it or its name, as in {"python": "model.py:simulate"}.'
        )
    require_reloadable(function, (namespace["__name__"], name))
    module_name = namespace["__name__"]
    location = module_name if namespace.get("__package__") else os.path.relpath(namespace["__file__"])
    return f"{location}:{name}"


def _to_yaml_value(value: Any, key: object = None) -> Any:
    """Return `value`, which stands under `key`, as the plain data of a config."""
    if isinstance(value, Mapping):
        return {str(name): _to_yaml_value(item, name) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return list(map(_to_yaml_value, value))
    if callable(value):
        return _get_import_reference(value) if key == "python" else {"python": _get_import_reference(value)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"a config cannot hold a {type(value).__name__}. Use numbers, text, lists and mappings."
        )
    return value


def _build_experiment(config: Any, overrides: Sequence[str]) -> Experiment:
    if isinstance(config, str | os.PathLike):
        return open_experiment(Path(config), overrides)
    if not isinstance(config, Mapping):
        raise InputError(f"the config is a {type(config).__name__}. Give a path or a mapping.")
    text = dump_config_yaml({"name": "sweep"} | _to_yaml_value(config))
    reset_user_code()
    source = parse_config_source(text, "config", overrides)
    source.locations.clear()  # the user has seen no lines
    return plan_experiment(source, Path.cwd())


def run_sweep(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    update: bool = False,
    fresh: bool = False,
    retry_failed: bool = False,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Do what `wlsrun sweep` does, and return the table of results.csv. A failed fit is a row and a warning.

    Parameters
    ----------
    config
        A YAML file, a mapping with its keys, or the directory of a sweep, whose Python is then run. The paths
        in a mapping are relative to the current directory.
    out
        The directory that keeps the work and the tables, so that the same call resumes. Without it, a sweep's
        directory is resumed in place, and the work of a config is kept only after an error.
    overrides
        As for `--set`, such as ["repetitions=3"].
    jobs, scheduler, update, fresh, retry_failed
        As the flags of these names.
    progress
        Gets each line that the command would print as it works. Try `print`.

    Examples
    --------
    >>> import wlsrun
    >>> keys = {"domain": "annulus", "function": "y1 * y2", "index_set": "TD", "orders": [1, 2]}
    >>> table = wlsrun.run_sweep(keys | {"repetitions": 2, "cv_points": 100}, jobs=1)
    >>> list(table.query("error < 1e-12").k)
    [2, 2]
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs is {jobs!r}. Give a whole number from 1.")
    write_line = progress or (lambda _: None)
    with forward_messages(write_line), collect_warnings(_NOTES_AS_WARNINGS) as planning_warnings:
        experiment = _build_experiment(config, [overrides] if isinstance(overrides, str) else overrides)
    require_reloadable(
        [item.plan.resolved_config.resolver.get_callables() for item in experiment.requested_variants]
    )
    is_kept = bool(out or experiment.origin_directory)
    directory = Path(out or experiment.origin_directory or tempfile.mkdtemp(prefix="wlsrun-sweep-"))
    options = SweepOptions(jobs, scheduler=scheduler, fresh=fresh, update=update, retry_failed=retry_failed)
    try:
        with forward_messages(write_line), collect_warnings(_NOTES_AS_WARNINGS) as run_warnings:
            results = run_experiment(experiment, directory, options, lambda *_: nullcontext(lambda: None))
    except BaseException as error:
        if not is_kept and any(directory.glob("units/*/*.unit")):
            is_kept = True
            error.add_note(f"Finished work is kept. To resume, pass out={str(directory)!r}.")
        raise
    finally:
        if not is_kept:
            shutil.rmtree(directory, ignore_errors=True)
    assert isinstance(results, SweepResults)
    for message in [
        *experiment.notices,
        *planning_warnings,
        *run_warnings,
        *results.run_record["warnings"],
        *results.run_record["failures"],
    ]:
        warnings.warn(expand_temporary_paths(message), stacklevel=2)
    return results.table
