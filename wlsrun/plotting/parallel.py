"""Drawing figures on several cores. A fork inherits the libraries, which take longer to load than to use."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from wlsrun.execution import CallableWorkload, LocalBackend, count_usable_cpus, open_executor
from wlsrun.plotting.fonts import collect_missing_glyphs, make_missing_glyph_notes
from wlsrun.plotting.style import use_style

_MAX_PROCESS_COUNT = 4


def run_forked_tasks[T](tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Return the results of `tasks` in order. Each must create its own figure: forks cannot share a font.

    This process runs one slice of `tasks`. It repeats any slice that fails in a worker, to raise its error.
    """
    process_count = (
        min(count_usable_cpus(), _MAX_PROCESS_COUNT, len(tasks) // 3) if sys.platform == "linux" else 1
    )
    if process_count < 2:
        return [task() for task in tasks]

    def run_slice(start: int) -> list[T]:
        return [task() for task in tasks[start::process_count]]

    backend = LocalBackend(process_count - 1, requires_fork=True, runs_user_code=False)
    results: list[Any] = [None] * len(tasks)
    with ExitStack() as stack:
        futures = {}
        with suppress(OSError):  # the system refuses to fork
            executor = stack.enter_context(open_executor(CallableWorkload(run_slice), backend))
            futures = {start: executor.submit(start) for start in range(1, process_count)}
        for start in range(process_count):
            future = futures.get(start)
            has_result = future is not None and future.exception() is None
            results[start::process_count] = futures[start].result() if has_result else run_slice(start)
    return results


def draw_in_style[T](tasks: Sequence[Callable[[], T]], style: str | None) -> tuple[list[T], list[str]]:
    """Run `tasks` under `style`, a style file's text. Return their results, and notes on style and fonts."""
    with use_style(style) as notes:
        outcomes = run_forked_tasks([partial(collect_missing_glyphs, task) for task in tasks])
    missing = {character for _, characters in outcomes for character in characters}
    return [result for result, _ in outcomes], notes + make_missing_glyph_notes(missing)
