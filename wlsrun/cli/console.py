"""What commands print: data on standard output, progress and messages on standard error."""

import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click
lazy from tqdm import tqdm

MAX_LISTED_OUTPUTS = 12  # with more outputs, a report lists only a selection
_INITIAL_LOG_DELAY_SECONDS = 5.0
_MAX_LOG_INTERVAL_SECONDS = 120.0


def print_message(message: str) -> None:
    """Print `message` on standard error."""
    click.echo(message, err=True)


def exit_on_errors(messages: Sequence[str]) -> None:
    """If there are `messages`, print each as an error and exit with status 1."""
    for message in messages:
        print_message(f"error: {message}")
    if messages:
        sys.exit(1)


def format_duration(seconds: float) -> str:
    """Return `seconds` rounded to about two digits, in seconds, minutes or hours."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


@contextmanager
def show_progress(done: int, total: int, unit: str = "unit") -> Iterator[Callable[[], Any]]:
    """Yield a function that advances the progress by one `unit`, starting from `done` of `total`.

    A terminal gets a progress bar. A log gets plain lines at doubling intervals.
    """
    if sys.stderr.isatty():
        tqdm.monitor_interval = 0  # its monitor thread would prevent forking the workers
        with tqdm(total=total, initial=done, unit=unit, leave=False, dynamic_ncols=True, miniters=1) as bar:
            yield bar.update
        return
    start_time = time.monotonic()
    step_count = 0
    next_report_seconds = _INITIAL_LOG_DELAY_SECONDS

    def advance_progress() -> None:
        nonlocal step_count, next_report_seconds
        step_count += 1
        elapsed = time.monotonic() - start_time
        if elapsed >= next_report_seconds and done + step_count < total:
            next_report_seconds = elapsed + min(elapsed, _MAX_LOG_INTERVAL_SECONDS)
            remaining_time = format_duration(elapsed / step_count * (total - done - step_count))
            print_message(f"{done + step_count} of {total} {unit}s, about {remaining_time} left")

    yield advance_progress


def print_paragraph(text: str, bullet: str = "") -> None:
    """Print `text` wrapped at 100 columns, with a hanging indent after `bullet`."""
    click.echo(textwrap.fill(text, 100, initial_indent=bullet, subsequent_indent=" " * len(bullet)))


def format_with_error(value: float | None, error: float | None) -> str:
    """Return "`value` ± `error`", with `value` rounded to the second significant digit of `error`."""
    if value is None:
        return "-"
    if not error:
        return f"{value:.6g}"
    digit_count = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    return f"{value:.{min(max(digit_count, 1), 9)}g} ± {error:.2g}"


def _format_cell(value: Any) -> str:
    if value is None or str(value) in ("nan", "<NA>"):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e5 else f"{value:.3g}"
    return str(value)


def print_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Print the `columns` of `rows`, right-aligned under their names."""
    lines = [list(columns), *([_format_cell(row.get(name)) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))


def find_varying_columns(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> list[str]:
    """Return the `names` whose value is not the same in all `rows`."""
    return [name for name in names if len({str(row.get(name)) for row in rows}) > 1]


def select_evenly_spaced(items: Sequence[Any], max_count: int) -> list[Any]:
    """Return at most `max_count` evenly spaced `items`, including the last."""
    stride = max(1, math.ceil(len(items) / max_count))
    return list(reversed(items[::-stride]))
