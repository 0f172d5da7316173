"""Messages go to one logger. The command line and the Python functions forward them from there."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager

NOTE = (logging.INFO + logging.WARNING) // 2
_PREFIXES = {NOTE: "note: ", logging.WARNING: "warning: "}

# It stands outside logging's registry, so that the user's code cannot mute a warning on a result by calling
# `logging.disable` or `dictConfig`, or have every line repeated by calling `basicConfig`.
_logger = logging.Logger("wlsrun")
_logger.manager = logging.Manager(logging.RootLogger(logging.NOTSET))
_logger.addHandler(logging.NullHandler())


def log_progress(message: str) -> None:
    """Report what a command is doing."""
    _logger.info(message)


def log_note(message: str) -> None:
    """Report a decision that was made for the user. `message` is usually a `Diagnostic`."""
    _logger.log(NOTE, message)


def log_warning(message: str) -> None:
    """Report a reason to doubt a result. `message` is usually a `Diagnostic`."""
    _logger.warning(message)


class _ThreadHandler(logging.Handler):
    """Passes on the records of the thread that created it, so that concurrent API calls stay separate."""

    def __init__(self, receive: Callable[[logging.LogRecord], object]) -> None:
        super().__init__()
        self._receive, self._thread = receive, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if threading.get_ident() == self._thread:
            self._receive(record)


@contextmanager
def _attach_handler(receive: Callable[[logging.LogRecord], object]) -> Iterator[None]:
    _logger.addHandler(handler := _ThreadHandler(receive))
    try:
        yield
    finally:
        _logger.removeHandler(handler)


def forward_messages(write_line: Callable[[str], object]) -> AbstractContextManager[None]:
    """Within the block, call `write_line` with each message, prefixed by `note: ` or `warning: `."""
    return _attach_handler(lambda record: write_line(_PREFIXES.get(record.levelno, "") + record.getMessage()))


@contextmanager
def collect_warnings(note_codes: Collection[str]) -> Iterator[list[str]]:
    """Yield a list that gains this thread's warnings within the block, and its notes with `note_codes`."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING or getattr(record.msg, "code", None) in note_codes:
            messages.append(record.getMessage())

    with _attach_handler(collect):
        yield messages


@contextmanager
def suppress_messages() -> Iterator[None]:
    """Within the block, discard the messages of this thread."""
    thread = threading.get_ident()

    def is_from_other_thread(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    _logger.addFilter(is_from_other_thread)
    try:
        yield
    finally:
        _logger.removeFilter(is_from_other_thread)
