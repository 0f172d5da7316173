"""Reports on the progress of a long factorization."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ProgressListener = Callable[[int, int], None]  # points done, and points in all
_listener = ContextVar[ProgressListener | None]("listener", default=None)


@contextmanager
def track_progress(listener: ProgressListener | None) -> Iterator[None]:
    """Within the block, pass each report of progress to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(done: int, total: int) -> None:
    """Report that `done` of `total` points have been factorized."""
    if listener := _listener.get():
        listener(done, total)
