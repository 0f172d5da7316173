"""Starting processes quickly, and workers safely."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Literal
lazy import fcntl
lazy import multiprocessing

lazy import psutil
lazy from threadpoolctl import threadpool_limits

type StartMethod = Literal["fork", "spawn"]


@contextmanager
def skip_gc_during_imports() -> Iterator[None]:
    """Suspend garbage collection in the block, and freeze the long-lived objects that its imports create."""
    module_count, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > module_count:
            gc.freeze()
        if was_enabled:
            gc.enable()


def choose_start_method(requires_fork: bool, has_loaded_user_code: bool) -> StartMethod:
    """Return "fork" if `requires_fork` or if a fork is safe at this moment, and otherwise "spawn".

    A fork has the libraries loaded already. It is safe only on Linux and without other threads. If
    `has_loaded_user_code`, it would also share that code's open files, connections and pools.
    """
    is_safe = not has_loaded_user_code and sys.platform == "linux" and psutil.Process().num_threads() == 1
    return "fork" if requires_fork or is_safe else "spawn"


def restore_start_method(method: str | None) -> None:
    """In a worker, let the user's code start processes by the caller's `method`, and not by the worker's."""
    multiprocessing.set_start_method(method, force=True)
    if forkserver := sys.modules.get("multiprocessing.forkserver"):
        forkserver._forkserver.__init__()  # a fork cannot use its parent's server


def reset_forked_state() -> None:
    """In a fork, stop sharing the state that would make the user's code hang or misread."""
    threadpool_limits(1, user_api="openmp")  # GNU OpenMP would wait for the parent's threads
    for file in psutil.Process().open_files():
        flags = fcntl.fcntl(file.fd, fcntl.F_GETFL)
        if file.fd > 2 and flags & os.O_ACCMODE != os.O_WRONLY and not flags & os.O_APPEND:
            with suppress(OSError):  # all copies of a descriptor have one offset
                descriptor = os.open(file.path, flags & os.O_ACCMODE)
                if os.path.sameopenfile(descriptor, file.fd):
                    os.lseek(descriptor, os.lseek(file.fd, 0, os.SEEK_CUR), os.SEEK_SET)
                    os.dup2(descriptor, file.fd, inheritable=os.get_inheritable(file.fd))
                os.close(descriptor)


@contextmanager
def mask_main_module() -> Iterator[None]:
    """Hide `__main__` in the block, so that a spawned process does not run the user's script again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
