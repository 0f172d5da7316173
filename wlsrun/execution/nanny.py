"""The variables that Dask's nanny gives a worker, and that the user did not ask for."""

import functools
import multiprocessing
import os

import psutil
lazy import dask.config

_HASH_SEED = {"PYTHONHASHSEED": 6640}  # in the nanny's code, and not in its settings


@functools.cache
def find_original_variables() -> dict[str, str | None]:
    """Return the value at the nanny's start, or None, of each variable that has the nanny's default.

    The nanny sets them in itself too, but the system remembers the environment with which it started.
    """
    if (nanny := multiprocessing.parent_process()) is None:
        return {}
    default_config = dask.config.merge(*dask.config.defaults)
    defaults = _HASH_SEED | dask.config.get("distributed.nanny.pre-spawn-environ", {}, config=default_config)
    try:
        original_environment = psutil.Process(nanny.pid).environ()
    except psutil.Error:
        original_environment = {}
    return {
        name: original_environment.get(name)
        for name, value in defaults.items()
        if os.environ.get(name) == str(value)
    }
