"""Saving units in a directory that other commands may be writing to.

Two commands can compute units of one name from different versions of a file. The name then goes to the
command that began last, and the other unit is kept under a spare batch number.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io import wrap_read_errors, write_atomic
from wlsrun.sweep.store.sweep_store import MANIFEST_PATH, SweepStore, read_current_manifest
from wlsrun.sweep.store.unit_cache import write_batch_metadata
from wlsrun.sweep.store.unit_file import StoredUnit, decode_unit, rename_unit
from wlsrun.sweep.unit import Unit

_WRITER_COUNT = 8
_SHORT_UNIT_SECONDS = 0.1


def _find_conflicts(first: Mapping[str, str], second: Mapping[str, str]) -> set[str]:
    """Return the names that have different digests in `first` and `second`."""
    return {name for name in first.keys() & second.keys() if first[name] != second[name]}


@dataclass(frozen=True)
class UnitWriter:
    """Saves the units of one command."""

    store: SweepStore
    manifest_stat: os.stat_result  # of the manifest that this command wrote
    initial_units: Mapping[Unit, StoredUnit]  # the units that existed when it began

    def is_latest(self) -> bool:
        """Return whether no other command has begun since this one."""
        with suppress(FileNotFoundError):
            current = (self.store.directory / MANIFEST_PATH).stat()
            written = self.manifest_stat
            return (current.st_ino, current.st_mtime_ns) == (written.st_ino, written.st_mtime_ns)
        return False

    def _read_unit(self, unit: Unit) -> tuple[bytes, StoredUnit | None]:
        """Return the current content of the file of `unit`, raw and decoded."""
        path = self.store.get_path(unit)
        with wrap_read_errors(path), suppress(FileNotFoundError):
            data = path.read_bytes()
            return data, decode_unit(data, unit, path)
        return b"", None

    def _save_under_spare_name(self, unit: Unit, data: bytes) -> None:
        directory = unit.batch.partition("/")[0]
        for batch_number in count():
            spare = Unit(f"{directory}/{batch_number}", unit.repetition)
            if spare == unit:
                continue
            if write_atomic(self.store.get_path(spare), rename_unit(data, spare), replaces=False):
                batch = replace(self.store.manifest.batches[unit.batch], name=spare.batch)
                write_batch_metadata(self.store.directory, batch)
                return

    def _save_unit(self, unit: Unit, data: bytes, computed: StoredUnit) -> StoredUnit:
        """Save `data`, and return the unit that supplies this command's rows: `computed` or an equivalent."""
        write_batch_metadata(self.store.directory, self.store.manifest.batches[unit.batch])
        path = self.store.get_path(unit)
        if write_atomic(path, data, replaces=False):
            return computed
        existing_data, existing = self._read_unit(unit)
        if existing and existing != self.initial_units.get(unit):  # another command has written it
            has_conflict = bool(_find_conflicts(existing.input_digests, computed.input_digests))
            is_latest = self.is_latest()
            if has_conflict:
                self._save_under_spare_name(unit, existing_data if is_latest else data)
            if not is_latest:
                return replace(computed, source=data) if has_conflict else existing
        write_atomic(path, data)
        return computed

    def save_all(
        self, finished: Iterable[tuple[Unit, bytes]], on_unit: Callable[[], None]
    ) -> dict[Unit, StoredUnit]:
        """Save and return the `finished` units, calling `on_unit` for each as it arrives.

        Short units are written concurrently, so that their syncs overlap.
        """
        saved: list[StoredUnit] = []
        pending_writes: deque[Future[StoredUnit]] = deque()
        with ThreadPoolExecutor(_WRITER_COUNT) as executor:
            for unit, data in finished:
                computed = decode_unit(data, unit, self.store.get_path(unit))
                assert computed is not None
                pending_writes.append(executor.submit(self._save_unit, unit, data, computed))
                max_pending = _WRITER_COUNT if computed.seconds < _SHORT_UNIT_SECONDS else 0
                while len(pending_writes) > max_pending:
                    saved.append(pending_writes.popleft().result())
                on_unit()
        saved += [write.result() for write in pending_writes]
        return {stored.unit: stored for stored in saved}

    def require_not_superseded(self, done: Mapping[Unit, StoredUnit]) -> None:
        """Raise InputError if a later command has read another version of a file that `done` depends on."""
        units_with_inputs = {unit: stored for unit, stored in done.items() if stored.input_digests}
        if not units_with_inputs or self.is_latest():
            return
        newer_digests: dict[str, str] = {}
        if manifest := read_current_manifest(self.store.directory):
            for variant in manifest.variants:
                newer_digests |= variant.input_digests
        conflicts: set[str] = set()
        for unit, stored in units_with_inputs.items():
            if unit not in self.initial_units:
                _, existing = self._read_unit(unit)
                existing_digests = existing.input_digests if existing else {}
                conflicts |= _find_conflicts(stored.input_digests, newer_digests | existing_digests)
        if conflicts:
            raise InputError(
                f"{self.store.directory} now holds work from different settings, of a command that began "
                f"later: file {format_abridged_list(sorted(conflicts))} has changed. The tables are left to "
                "that command, and the units of this one are kept. Give each its own --out, or run it again."
            )
