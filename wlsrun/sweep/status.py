"""`wlsrun status` and `wlsrun merge`. They need only the directory, and run none of the user's code."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wlsrun.diagnostics import log_note, log_warning, make_diagnostic
from wlsrun.errors import WlsrunError, quote_command
from wlsrun.io import expand_temporary_paths
from wlsrun.sweep.publishing import publish_results
from wlsrun.sweep.shards import find_shard_indices
from wlsrun.sweep.store.manifest import Manifest
from wlsrun.sweep.store.overwrite_checks import make_removed_row_notes
from wlsrun.sweep.store.rows import (
    RowSelection,
    describe_mixed_inputs,
    iter_failed_rows,
    list_failed_units,
    select_stored_rows,
)
from wlsrun.sweep.store.sweep_store import (
    SweepStore,
    UnitScanResult,
    open_store,
    read_array_manifests,
    read_tables_manifest,
)
from wlsrun.sweep.store.versions import collect_numerics_notices
from wlsrun.sweep.table.failures import describe_failed_rows
lazy from wlsrun.sweep.results import SweepResults


@dataclass(frozen=True)
class SweepStatus:
    """The progress of a sweep, or of one shard."""

    store: SweepStore
    unit_scan: UnitScanResult
    array_manifests: list[Manifest]  # each job array numbers its shards separately

    @cached_property
    def _row_selections(self) -> list[RowSelection]:
        return select_stored_rows(self.store.manifest, self.unit_scan.done)

    @property
    def counts(self) -> dict[str, int]:
        """The number of units in each state."""
        return {
            "units": len(self.store.manifest.units),
            "done": len(self.unit_scan.done),
            "missing": len(self.unit_scan.missing),
            "corrupt": len(self.unit_scan.corrupt),
            "failed": len(list_failed_units(self._row_selections)),
        }

    @property
    def failures(self) -> list[str]:
        """The messages of the failed fits."""
        failed_rows = iter_failed_rows(self._row_selections)
        messages = describe_failed_rows(failed_rows, self.store.manifest.unset_axes)
        return list(map(expand_temporary_paths, messages))

    @property
    def mixed_input_notices(self) -> list[str]:
        return describe_mixed_inputs(self._row_selections, self.store.directory)

    @property
    def numerics_notices(self) -> list[str]:
        """The notices on older numerics in the whole sweep, even if `unit_scan` covers one shard."""
        manifest = self.store.manifest
        if not manifest.has_older_numerics:
            return []
        unit_scan = self.unit_scan
        if len(unit_scan.done) + len(unit_scan.missing) != len(manifest.units):
            unit_scan = self.store.scan_units()
        return collect_numerics_notices(unit_scan.done.values(), manifest)

    def find_pending_shards(self, shard_count: int | None) -> dict[str, list[int]]:
        """Return each job array's unfinished shards, by its cases. `shard_count` overrides the stored one."""
        pending_shards = {}
        for manifest in self.array_manifests:
            cases = ", ".join(manifest.config.get("cases", ()))
            count = shard_count or manifest.shard_count or 1
            pending_shards[cases] = find_shard_indices(self.unit_scan.missing, manifest.units, count)
        return pending_shards


def get_sweep_status(directory: Path, planned_store: SweepStore | None = None) -> SweepStatus:
    """Return the status of `directory` against its stored manifest, or against that of `planned_store`."""
    store = planned_store or open_store(directory)
    unit_scan = store.scan_units()
    array_manifests = [] if planned_store else read_array_manifests(directory)
    return SweepStatus(store, unit_scan, array_manifests or [store.manifest])


def merge_sweep(directory: Path, allows_partial: bool) -> SweepResults:
    """Write and return the tables of the units in `directory`. Missing units need `allows_partial`."""
    store = open_store(directory)
    old_manifest = read_tables_manifest(directory)
    unit_scan = store.scan_units()
    for unit in unit_scan.corrupt:
        log_warning(make_diagnostic("unit_file_corrupt", path=store.get_path(unit)))
    if missing_count := len(unit_scan.missing):
        unit_count = len(store.manifest.units)
        if not (allows_partial and unit_scan.done):
            alternative = ", or merge with --partial" if unit_scan.done else ""
            raise WlsrunError(
                f"{missing_count} of {unit_count} units are missing. Run the sweep again "
                f"({quote_command('status', directory)} lists the shards){alternative}."
            )
        log_warning(
            make_diagnostic("partial_tables_written", missing_count=missing_count, unit_count=unit_count)
        )
    results = publish_results(store, unit_scan)
    for note in make_removed_row_notes(old_manifest.variants if old_manifest else [], store.manifest):
        log_note(note)
    return results
