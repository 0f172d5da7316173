"""The files of a design or an adaptive run."""

from pathlib import Path

from wlsrun.core import Array, Integers
from wlsrun.io import FileLedger, format_csv_table
from wlsrun.migrations import EARLIER_LEDGERS
from wlsrun.problem import Parameters
from wlsrun.surrogate.designs.serialization import DESIGN_FILE
from wlsrun.surrogate.runs.log import EVALUATION_LOG_FILE

MODEL_FILE = "model.npz"
HISTORY_FILE = "history.csv"
FAILURES_FILE = "failures.csv"
POINTS_FILE = "points.csv"
ALL_POINTS_FILE = "all_points.csv"


def format_points_csv(points: Array, rows: Integers, parameters: Parameters) -> str:
    """Return the CSV text of the given `rows` of `points`. Row i has the id i + 1."""
    decoded_points = parameters.decode_rows(points[rows])
    table_rows = ([row + 1, *point] for row, point in zip(rows.tolist(), decoded_points, strict=True))
    return format_csv_table(["id", *parameters.column_names], table_rows)


def open_file_ledger(directory: Path) -> FileLedger:
    """Return the ledger of `directory`. It rejects unlisted files unless a design or a log is there."""
    has_state = (directory / DESIGN_FILE).is_file() or (directory / EVALUATION_LOG_FILE).is_file()
    return FileLedger(directory, EARLIER_LEDGERS, rejects_unlisted=not has_state)
