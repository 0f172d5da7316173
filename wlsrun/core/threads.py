"""Threads inside one fit. Tasks are fixed and results come in order, so the thread count moves no digit."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@functools.cache
def _get_controller() -> ThreadpoolController:
    return ThreadpoolController()


def limit_blas_threads() -> AbstractContextManager[object]:
    """Limit BLAS to one thread from now on, or until the end of a `with` block."""
    return _get_controller().limit(limits=1, user_api="blas")


@functools.cache
def _get_thread_pool(threads: int) -> ThreadPoolExecutor:
    # MKL, and OpenBLAS built with OpenMP, keep a limit for each thread.
    return ThreadPoolExecutor(threads, initializer=limit_blas_threads)


def map_in_threads[T, U](task: Callable[[T], U], items: Iterable[T], threads: int) -> Iterator[U]:
    """Yield `task(item)` in order, running a few tasks ahead. A task must not itself use several threads."""
    if threads == 1:
        yield from map(task, items)
        return
    running: deque[Future[U]] = deque()
    for item in items:
        running.append(_get_thread_pool(threads).submit(task, item))
        if len(running) > threads + 1:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
