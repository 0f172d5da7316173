"""The record in a run directory, which identifies the run and lets its outputs be parsed again."""

import functools
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NotRequired

from pydantic import TypeAdapter
from typing_extensions import TypedDict

from wlsrun.io import write_atomic

RUN_RECORD_FILE, PARAMETERS_FILE = "wlsrun-run.json", "parameters.json"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunRecord:
    """The inputs of one run, and how its process ended."""

    fingerprint: str  # of the program
    parameters: dict[str, int | float | str]
    point: tuple[float, ...]  # as the program got it
    command: tuple[str, ...]
    state: Literal["started", "exited", "timed out", "not started"] = "started"
    status: int | None = None  # once it has exited. Negative for a signal
    timeout: float | None = None
    error: str = ""  # why it was not started, or cannot have a result of its own
    seconds: float | None = None
    unmodified_files: tuple[str, ...] = ()  # the files that it was given and did not write to

    @property
    def has_ended(self) -> bool:
        return self.state != "started"


class _RecordSchema(TypedDict):
    """The stored keys of a `RunRecord`."""

    fingerprint: str
    parameters: dict[str, int | float | str]
    point: tuple[float, ...]
    command: tuple[str, ...]
    state: Literal["started", "exited", "timed out", "not started"]
    status: int | None
    timeout: float | None
    error: str
    seconds: NotRequired[float | None]
    untouched: NotRequired[tuple[str, ...]]


def _encode_record(record: RunRecord) -> _RecordSchema:
    return {
        "fingerprint": record.fingerprint,
        "parameters": record.parameters,
        "point": record.point,
        "command": record.command,
        "state": record.state,
        "status": record.status,
        "timeout": record.timeout,
        "error": record.error,
        "seconds": record.seconds,
        "untouched": record.unmodified_files,
    }


def _decode_record(stored: _RecordSchema) -> RunRecord:
    return RunRecord(
        fingerprint=stored["fingerprint"],
        parameters=stored["parameters"],
        point=stored["point"],
        command=stored["command"],
        state=stored["state"],
        status=stored["status"],
        timeout=stored["timeout"],
        error=stored["error"],
        seconds=stored.get("seconds"),
        unmodified_files=stored.get("untouched", ()),
    )


def write_run_record(directory: Path, record: RunRecord) -> None:
    """Write `record` atomically to the run `directory`."""
    write_atomic(
        directory / RUN_RECORD_FILE, json.dumps({"version": _FORMAT_VERSION, **_encode_record(record)}) + "\n"
    )


@functools.cache
def _get_type_adapter() -> TypeAdapter[_RecordSchema]:
    return TypeAdapter(_RecordSchema)


def read_run_record(directory: Path) -> RunRecord | None:
    """Return the record in `directory`, or None if it is missing, damaged or of another version."""
    try:
        fields = json.loads((directory / RUN_RECORD_FILE).read_bytes())
        has_current_version = isinstance(fields, dict) and fields.get("version") == _FORMAT_VERSION
        return _decode_record(_get_type_adapter().validate_python(fields)) if has_current_version else None
    except OSError, ValueError:
        return None


def mark_interrupted(directory: Path) -> None:
    """Mark the run in `directory` as unfinished, so that it is repeated and not read as a result."""
    if record := read_run_record(directory):
        write_run_record(directory, replace(record, state="started", status=None))
