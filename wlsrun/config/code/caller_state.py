"""Check that a worker, which loads a function from its file, gets the same function as the caller.

It does not if the caller has changed a module's variable, or holds a module from before an edit.
"""

import hashlib
import importlib
import multiprocessing
import pickle
import random
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import redirect_stdout, suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from wlsrun.config.code import import_tracking, loaded
from wlsrun.config.code.reachable import (
    find_accumulators,
    find_reachable_objects,
    is_user_class,
    is_user_function,
    is_user_module,
)
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.execution import mask_main_module

type GlobalVariableKey = tuple[str, str]  # the name of a module, and that of one of its globals

_MAX_DEPTH = 8
_RNG_TYPES = (np.random.Generator, np.random.RandomState, random.Random)  # their state changes with use

_verified: set[tuple[GlobalVariableKey, str]] = set()  # variables whose digest a new process reproduced


def _normalize_value(value: Any, depth: int = 0) -> Any:
    """Return plain data that is equal for equal values in two processes."""

    def normalize_items(items: Iterable[Any]) -> list[Any]:
        return [_normalize_value(item, depth + 1) for item in items]

    if isinstance(value, _RNG_TYPES) or depth > _MAX_DEPTH:
        return type(value).__name__
    if isinstance(value, str | bytes | int | float | complex | None):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, dict | frozendict | list | tuple):
        return normalize_items(value if isinstance(value, list | tuple) else value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, normalize_items(value)))
    if isinstance(value, ContextVar):
        return normalize_items([value.get() if value in copy_context() else ...])
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, _normalize_value(value.co_consts, depth)]
    if isinstance(value, FunctionType) and is_user_function(value):
        return normalize_items([value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)])
    if is_user_class(value):
        return _normalize_value(
            {
                name: attribute
                for name, attribute in vars(value).items()
                if name == "__call__" or name[:2] != "__"
            },
            depth,
        )
    if is_user_class(type(value)) and hasattr(value, "__dict__"):
        return normalize_items([type(value), vars(value)])
    with suppress(Exception):  # pickling runs the object's own code
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    return type(value).__name__


def _hash_value(value: Any) -> str:
    return hashlib.sha256(repr(_normalize_value(value)).encode()).hexdigest()


def _hash_variables(
    variables: Sequence[GlobalVariableKey], directories: Sequence[str]
) -> dict[GlobalVariableKey, str]:
    """Return the digests of those `variables` whose modules can be imported."""
    sys.path += directories
    sys.dont_write_bytecode = True
    digests = {}
    for module_name, name in variables:
        with suppress(Exception, SystemExit), redirect_stdout(sys.stderr):  # the workers report such errors
            module = importlib.import_module(module_name)
            digests[module_name, name] = _hash_value(getattr(module, name, ...))
    return digests


def _hash_in_new_process(variables: Sequence[GlobalVariableKey]) -> dict[GlobalVariableKey, str]:
    """Return the digests of `variables` in a spawned process, or none if that process crashes."""
    directories = [str(_get_module_path(module).parent) for module, _ in variables]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, suppress(BrokenExecutor):
        with mask_main_module():
            future = pool.submit(_hash_variables, variables, directories)
        return future.result()
    return {}


def _get_module_path(module: str) -> Path:
    return Path(str(sys.modules[module].__file__))


def _is_caller_module(name: str) -> bool:
    """Return whether `name` is an importable user module that the calling program loaded itself."""
    is_importable = name != "__main__" and not name.startswith(loaded.__name__)
    return (
        is_importable
        and is_user_module(sys.modules.get(name))
        and not import_tracking.is_loaded_by_wlsrun(_get_module_path(name))
    )


def _hash_unverified_variables(
    values: dict[GlobalVariableKey, Any], counters: set[str]
) -> dict[GlobalVariableKey, str]:
    """Return the digests of the caller's variables in `values`, except for `counters` and verified ones."""
    digests = {
        key: _hash_value(value)
        for key, value in values.items()
        if _is_caller_module(key[0]) and key[1] not in counters
    }
    return {key: digest for key, digest in digests.items() if (key, digest) not in _verified}


def require_reloadable(function: Any, variable: GlobalVariableKey | None = None) -> None:
    """Raise InputError if `function`, which is the global `variable`, would differ in a new process.

    The function's counters and caches are ignored, as are variables that differ at each import.
    """
    reachable = find_reachable_objects(function)
    accumulators = list(map(find_accumulators, reachable.functions))
    counters = {name for names, _ in accumulators for name in names}
    containers = {name for _, names in accumulators for name in names}
    values = reachable.globals | ({variable: function} if variable else {})

    caller_digests = _hash_unverified_variables(values, counters)
    fresh_digests = _hash_in_new_process(list(caller_digests)) if caller_digests else {}
    _verified.update(caller_digests.items() & fresh_digests.items())
    empty_digest = _hash_value([])  # a cache starts as an empty container
    differing_keys = [
        key
        for key, digest in fresh_digests.items()
        if digest != caller_digests[key] and not (key[1] in containers and digest == empty_digest)
    ]
    repeated_digests = _hash_in_new_process(differing_keys) if differing_keys else {}
    if names := [".".join(key) for key in differing_keys if repeated_digests.get(key) == fresh_digests[key]]:
        raise InputError(
            f"{format_abridged_list(names)} has another value in this process than its file gives it. "
            "Workers load the file, so they would compute another function. Put the value in the file. If it "
            "is a cache, or the file was edited, reload the module with importlib.reload."
        )
