"""How the tables of a replay compare with those of the original."""

from pathlib import Path

from wlsrun.diagnostics import log_note, log_progress, log_warning, make_diagnostic
from wlsrun.errors import InputError, quote_command
from wlsrun.sweep.comparison.points import compare_sweeps
from wlsrun.sweep.comparison.verdict_rules import VERDICT_ROUNDING
from wlsrun.sweep.results import SweepResults, read_results


def log_replay_comparison(origin: Path, replayed: SweepResults) -> None:
    """Log how the tables of `replayed` compare with those in `origin`, if they can be compared."""
    if origin.samefile(replayed.directory):
        return
    old_path = origin / "results.csv"
    new_path = replayed.directory / "results.csv"
    if old_path.is_file() and old_path.read_bytes() == new_path.read_bytes():
        log_progress(f"{new_path} has the same bytes as {old_path}.")
        return
    try:
        rows = compare_sweeps(read_results(origin), replayed).rows
    except InputError:
        return
    differing_count = sum(row["verdict"] != VERDICT_ROUNDING for row in rows)
    if not differing_count:
        log_note(make_diagnostic("replay_agrees_to_rounding", path=new_path, origin=origin))
        return
    log_warning(
        make_diagnostic(
            "replay_differs",
            differing_count=differing_count,
            value_count=len(rows),
            path=new_path,
            origin=origin,
            command=quote_command("compare", origin, replayed.directory),
        )
    )
