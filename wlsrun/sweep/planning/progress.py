"""Progress lines for a long factorisation, at increasing intervals."""

import time
from collections.abc import Callable

from wlsrun.core import ProgressListener

_INITIAL_DELAY_SECONDS = 3.0
_MAX_INTERVAL_SECONDS = 120.0


def make_progress_listener(write_line: Callable[[str], None], prefix: str = "") -> ProgressListener:
    """Return a listener that passes lines starting with `prefix` to `write_line`, at doubling intervals."""
    start_time = time.monotonic()
    next_report_seconds = _INITIAL_DELAY_SECONDS
    previous_done = 0

    def report_progress(done: int, total: int) -> None:
        nonlocal start_time, next_report_seconds, previous_done
        if done < previous_done:  # another factorisation has started
            start_time = time.monotonic()
            next_report_seconds = _INITIAL_DELAY_SECONDS
        previous_done = done
        elapsed = time.monotonic() - start_time
        if elapsed >= next_report_seconds and done < total:
            next_report_seconds = elapsed + min(elapsed, _MAX_INTERVAL_SECONDS)
            write_line(f"{prefix}factoring: {done / total:.0%} of {total:,} points after {elapsed:.0f} s")

    return report_progress
