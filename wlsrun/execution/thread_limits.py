"""Thread limits that BLAS reads from the environment as it loads. User code must not inherit them."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module

_SAVED_VALUES_VARIABLE = "WLSRUN_USERS_VALUES"  # holds the user's values of `_THREAD_LIMITS`, as JSON
_ACCELERATE_VARIABLE = "VECLIB_MAXIMUM_THREADS"  # Apple's BLAS can be limited in no other way
_THREAD_LIMITS = {
    "OPENBLAS_NUM_THREADS": "1",  # saves starting idle threads
    _ACCELERATE_VARIABLE: "1",
}


def set_environment_variables(values: Mapping[str, str | None]) -> dict[str, str | None]:
    """Set `values` in the environment, where None unsets a variable, and return the previous values."""
    previous_values = {name: os.environ.get(name) for name in values}
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return previous_values


def set_thread_limits() -> None:
    """Limit any BLAS that loads from now on to one thread, and save the user's values."""
    if _SAVED_VALUES_VARIABLE not in os.environ:
        os.environ[_SAVED_VALUES_VARIABLE] = json.dumps(set_environment_variables(_THREAD_LIMITS))


def restore_environment() -> None:
    """Undo `set_thread_limits`. Call it once BLAS is loaded."""
    if saved := os.environ.pop(_SAVED_VALUES_VARIABLE, None):
        set_environment_variables(json.loads(saved))
        if sys.platform == "darwin":  # Accelerate may read it at any time. `os.environ` does not show this
            os.putenv(_ACCELERATE_VARIABLE, "1")


def load_blas_and_restore_environment() -> None:
    """If the limits are set, load NumPy's and SciPy's BLAS under them, and then restore the user's values."""
    if _SAVED_VALUES_VARIABLE in os.environ:
        import_module("scipy.linalg")
        restore_environment()


@contextmanager
def apply_limits_to_children() -> Iterator[None]:
    """Make Python processes that start in the block load BLAS under the limits."""
    set_thread_limits()
    try:
        yield
    finally:
        restore_environment()


def get_original_environment() -> dict[str, str]:
    """Return a copy of the environment with the user's values in place of the limits."""
    values = {
        **os.environ,
        **json.loads(os.environ.get(_SAVED_VALUES_VARIABLE, "{}")),
        _SAVED_VALUES_VARIABLE: None,
    }
    return {name: value for name, value in values.items() if value is not None}
