"""The files that `sweep` and `plot` write."""

from pathlib import Path

from wlsrun.io import FileLedger
from wlsrun.migrations import EARLIER_LEDGERS

TABLE_FILENAMES = ("results.csv", "results.parquet", "summary.csv", "timings.csv", "maps.npz", "run.json")
REPORT_FILENAME = "report.html"


def open_output_files(directory: Path) -> FileLedger:
    """Return the ledger of `directory`, which rejects unlisted files unless that holds a sweep."""
    has_sweep = (directory / "units").is_dir() or (directory / "run.json").is_file()
    return FileLedger(directory, EARLIER_LEDGERS, rejects_unlisted=not has_sweep)
