"""The append-only log of the evaluations of a design or an adaptive run.

A line is an evaluation, or a header that states the settings and the parameters of the lines after it.
"""

import errno
import fcntl
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from pydantic_core import from_json

from wlsrun.config import ProblemIdentity
from wlsrun.core import Array
from wlsrun.errors import InputError, WlsrunError
from wlsrun.io import append_lines, make_directory, move_to_backup, wrap_read_errors, wrap_write_errors
from wlsrun.surrogate.runs.conventions import LogMetadata
from wlsrun.surrogate.runs.evaluation import (
    Evaluation,
    collect_output_names,
    decode_evaluation,
    encode_evaluation,
)
from wlsrun.surrogate.runs.schema import LOG_FORMAT, decode_log_metadata, decode_signature, encode_log_header
from wlsrun.surrogate.runs.signature import FunctionSignature, remap_points

EVALUATION_LOG_FILE = "evaluations.jsonl"
# A separate file, since on SMB a lock also blocks reading through another descriptor.
_LOCK_FILE = ".wlsrun-lock"
_LOCK_TIMEOUT_SECONDS = 2.5  # long enough for the workers of a killed run to exit


def append_evaluations(
    path: Path, evaluations: Sequence[Evaluation], write_header: Callable[[], None] | None = None
) -> None:
    """Call `write_header`, then append `evaluations` to `path` in one write, which is safe across workers.

    If writing fails, the error's message holds the lines.
    """
    lines = b"".join(map(encode_evaluation, evaluations))
    try:
        if write_header:
            write_header()
        append_lines(path, lines)
    except WlsrunError as error:
        if len(lines) > 1_000_000:  # only a table gives so many at once, and the user has that
            raise
        raise WlsrunError(
            f"{error} To keep these evaluations too, first add these lines to the file:\n\n{lines.decode()}"
        ) from error


class EvaluationLog:
    """The evaluations of the problem that was last declared, one for each point.

    Those that were made with other values of its fixed parameters stay in the file, and count again once
    a problem includes them.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / EVALUATION_LOG_FILE
        self.identity: ProblemIdentity | None = None
        self.signature: FunctionSignature | None = None
        self.metadata = LogMetadata()
        self.corrupt_lines: list[int] = []  # line numbers, from 1
        self._evaluations: dict[bytes, Evaluation] = {}
        self._inactive_groups: list[tuple[FunctionSignature | None, list[Evaluation]]] = []
        self._format_version = 0
        with wrap_read_errors(self.path):
            data = self.path.read_bytes() if self.path.exists() else b""
        for line_number, line in enumerate(data.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            if line := line.strip(b" \t\0"):
                self._parse_line(line_number, line)
        is_truncated_header = len(self.corrupt_lines) == 1 and b'{"kind": "evaluations"'.startswith(data[:22])
        if self.corrupt_lines and self.identity is None and not self._evaluations and not is_truncated_header:
            raise InputError(
                f"{self.path} is not a wlsrun evaluations file. Move it away, or use another --out."
            )

    def _parse_line(self, line_number: int, line: bytes) -> None:
        """Apply a header or an evaluation line, or record `line_number` as corrupt."""
        try:
            record = from_json(line)
            if isinstance(record, dict) and record.get("kind") == LOG_FORMAT.kind:
                header = LOG_FORMAT.parse(self.path, record)
                self._format_version = record["format"]
                self.metadata = decode_log_metadata(header["conventions"])
                self._set_problem(header["identity"], decode_signature(header.get("signature")))
            else:
                self.update_index([decode_evaluation(line, record)])
        except InputError:
            raise
        except ValueError, TypeError, IndexError, RecursionError:
            self.corrupt_lines.append(line_number)

    def _set_problem(self, identity: ProblemIdentity, signature: FunctionSignature | None) -> None:
        """Remap the evaluations to `signature`, and deactivate those that do not belong to it."""
        if signature and signature != self.signature:
            active = list(self)
            groups = [*self._inactive_groups, (self.signature, active)]
            self._evaluations = {}
            self._inactive_groups = []
            for old_signature, evaluations in groups:
                if not evaluations:
                    continue
                points = stack_evaluation_points(evaluations)
                remapped = remap_points(points, old_signature, signature, may_drop=evaluations is active)
                self.update_index(
                    [replace(evaluations[i], point=remapped.points[i]) for i in remapped.valid_indices]
                )
                inactive_indices = np.setdiff1d(np.arange(len(evaluations)), remapped.valid_indices)
                self._inactive_groups.append((old_signature, [evaluations[i] for i in inactive_indices]))
        self.identity, self.signature = identity, signature

    def list_remapped(self, signature: FunctionSignature) -> list[Evaluation]:
        """Return the evaluations that would be active under `signature`, without changing the log."""
        view = copy(self)
        view._set_problem({}, signature)
        return list(view)

    def __iter__(self) -> Iterator[Evaluation]:
        """Iterate over the active evaluations, in the order in which their points were first logged."""
        return iter(self._evaluations.values())

    def __len__(self) -> int:
        return len(self._evaluations)

    def get_evaluation(self, point: Array) -> Evaluation | None:
        """Return the active evaluation at exactly `point`, if any."""
        return self._evaluations.get(point.tobytes())

    @property
    def output_names(self) -> list[str]:
        return collect_output_names(list(self))

    @property
    def inactive_count(self) -> int:
        """The number of logged evaluations that do not belong to the current parameters."""
        return sum(len(evaluations) for _, evaluations in self._inactive_groups)

    def record_problem(self, identity: ProblemIdentity, signature: FunctionSignature | None) -> None:
        """Append a header that declares `identity` and `signature`, unless the last header does."""
        identity = json.loads(json.dumps(identity))
        if (identity, signature, LOG_FORMAT.version) != (self.identity, self.signature, self._format_version):
            document = LOG_FORMAT.to_document(encode_log_header(identity, signature, self.metadata))
            append_lines(self.path, json.dumps(document).encode() + b"\n")
            self._set_problem(identity, signature)
            self._format_version = LOG_FORMAT.version

    def update_metadata(self, metadata: LogMetadata) -> None:
        """Append a header with `metadata`, if it has changed."""
        if metadata != self.metadata:
            self.metadata = metadata
            self._format_version = 0  # forces a new header
            self.record_problem(self.identity or {}, self.signature)

    def record(self, evaluations: Sequence[Evaluation]) -> None:
        """Append `evaluations`. They are on disk when this returns, or else in the error's message."""
        if evaluations:
            append_evaluations(
                self.path, evaluations, lambda: self.record_problem(self.identity or {}, self.signature)
            )
            self.update_index(evaluations)

    def update_index(self, evaluations: Sequence[Evaluation]) -> None:
        """Merge `evaluations`, which are already in the file, into the in-memory index."""
        for new in evaluations:
            old = self._evaluations.get(new.key)
            self._evaluations[new.key] = old.merge(new) if old else new


def stack_evaluation_points(evaluations: Sequence[Evaluation]) -> Array:
    """Return the points of `evaluations`, of shape (N, d)."""
    return np.array([evaluation.point for evaluation in evaluations])


def _try_lock(file: IO[bytes], wait: bool) -> bool:
    """Lock `file`, and return False if another process holds the lock."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some cluster file systems have no locks; appending loses nothing even so
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextmanager
def open_evaluation_log(directory: Path, wait: bool = False) -> Iterator[EvaluationLog]:
    """Yield the log of `directory` under an exclusive lock. With `wait`, there is no timeout."""
    with wrap_write_errors(directory / _LOCK_FILE):
        make_directory(directory)
        file = (directory / _LOCK_FILE).open("ab")
    with file:
        deadline = time.monotonic() + _LOCK_TIMEOUT_SECONDS
        while not _try_lock(file, wait):
            if time.monotonic() > deadline:
                raise WlsrunError(
                    f"another wlsrun is using {directory}, and both would evaluate the same points. "
                    "Wait for it to end, or use another --out."
                )
            time.sleep(0.05)
        yield EvaluationLog(directory)


def rotate_evaluation_log(directory: Path) -> Path | None:
    """Move the log of `directory` to a backup and return its path. An empty log is deleted instead."""
    if not (directory / EVALUATION_LOG_FILE).exists():
        return None
    EvaluationLog(directory)  # rejects a file that is not a log, before a lock file is created
    with open_evaluation_log(directory) as log:
        if len(log) or log.corrupt_lines or log.inactive_count:
            return move_to_backup(log.path, "replaced")
        log.path.unlink()
    return None
