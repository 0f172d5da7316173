"""Digests of the data files of units of formats 1 and 2, which record none.

Such units count as computed from each file as it was when first listed here, so a later edit outdates them.
"""

from collections.abc import Mapping
from pathlib import Path

from typing_extensions import TypedDict

from wlsrun.io import FileFormat, format_json, write_atomic

BASELINE_PATH = "units/baseline.json"


class BaselineRecord(TypedDict):
    digests: dict[str, str]  # by file name


_FORMAT = FileFormat("baseline", 1, BaselineRecord)


def read_baseline(directory: Path) -> dict[str, str] | None:
    """Return the digests in the baseline of the sweep in `directory`, or None if it has no baseline."""
    path = directory / BASELINE_PATH
    return _FORMAT.read_json(path)["digests"] if path.is_file() else None


def extend_baseline(directory: Path, digests: Mapping[str, str]) -> None:
    """Add the `digests` of new names to the baseline in `directory`. A stored digest is never replaced."""
    stored_digests = read_baseline(directory)
    merged_digests = {**digests, **(stored_digests or {})}
    if merged_digests != stored_digests:
        write_atomic(directory / BASELINE_PATH, format_json(_FORMAT.to_document({"digests": merged_digests})))
