"""The units and batches in a directory, whether or not its manifest requests them."""

import copy
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from wlsrun.errors import InputError
from wlsrun.io import format_json, wrap_read_errors, write_atomic
from wlsrun.sweep.store.manifest import Batch
from wlsrun.sweep.store.manifest_schema import BATCH_FORMAT, decode_batch, encode_batch
from wlsrun.sweep.store.unit_file import StoredUnit, decode_unit
from wlsrun.sweep.unit import Unit


def get_unit_path(directory: Path, unit: Unit) -> Path:
    return directory / "units" / f"{unit.name}.unit"


def get_batch_path(directory: Path, batch_name: str) -> Path:
    return directory / "units" / f"{batch_name}.json"


def write_batch_metadata(directory: Path, batch: Batch) -> None:
    """Write `batch` beside its units, so that they can be found when no manifest lists them."""
    path = get_batch_path(directory, batch.name)
    if not path.is_file():
        write_atomic(path, format_json(BATCH_FORMAT.to_document(encode_batch(batch))))


def read_batch_metadata(directory: Path) -> dict[str, Batch]:
    """Return the batches that are described beside their units, by name."""
    batches = []
    for path in sorted(directory.glob("units/*/[0-9]*.json")):
        with suppress(InputError):  # it was damaged or deleted, so its fits are computed again if requested
            batches.append(decode_batch(BATCH_FORMAT.read_json(path)))
    return {batch.name: batch for batch in batches}


class UnitCache:
    """The unit files that exist when it is created. Each is read on demand, at most once."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.repetitions: dict[str, set[int]] = {}  # by batch name
        self._units: dict[Unit, StoredUnit | None] = {}
        with wrap_read_errors(directory / "units"):
            for path in directory.glob("units/*/*.unit"):
                if match := re.fullmatch(r"([0-9a-f]{16}/\d+)-(\d{5,})", f"{path.parent.name}/{path.stem}"):
                    self.repetitions.setdefault(match[1], set()).add(int(match[2]))

    def exclude_batches(self, batch_names: Iterable[str] | None) -> UnitCache:
        """Return a copy without the units of `batch_names`, or without any if that is None."""
        excluded = set(self.repetitions if batch_names is None else batch_names)
        cache = copy.copy(self)
        cache.repetitions = {
            name: self.repetitions[name] for name in self.repetitions if name not in excluded
        }
        cache._units = {}
        return cache

    def has_file(self, unit: Unit) -> bool:
        return unit.repetition in self.repetitions.get(unit.batch, ())

    def has_any_units(self, batch_names: Iterable[str]) -> bool:
        return not self.repetitions.keys().isdisjoint(batch_names)

    def get_unit(self, unit: Unit) -> StoredUnit | None:
        """Return the stored `unit`, or None if it is missing or corrupt."""
        if unit not in self._units and self.has_file(unit):
            path = get_unit_path(self.directory, unit)
            with wrap_read_errors(path), suppress(FileNotFoundError):
                self._units[unit] = decode_unit(path.read_bytes(), unit, path)
        return self._units.get(unit)
