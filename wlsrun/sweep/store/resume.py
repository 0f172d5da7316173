"""Resuming: matching the requested fits with the stored ones.

For each repetition of a group, a fit comes from the first of these that has it:

1. the unit that the manifest lists for it, finished or not, so that no row or shard changes;
2. any other finished unit;
3. a new batch. That keeps the scope which the fit has in its other repetitions.

A stored row does not count if a file that it used has been edited, or if its program receives a new one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

from wlsrun.sweep.store.batching import plan_new_batches
from wlsrun.sweep.store.keys import collect_content_keys, match_fit_keys
from wlsrun.sweep.store.manifest import Batch, BatchPart, RequestedFits, StoredVariant
from wlsrun.sweep.store.requested_fits import RequestedVariant
from wlsrun.sweep.store.unit_cache import UnitCache
from wlsrun.sweep.store.unit_file import StoredUnit
from wlsrun.sweep.unit import Unit
from wlsrun.tracing import ABSENT_DIGEST

RowIndexMap = dict[int, int]  # the row in a batch, by the index of a requested fit


@dataclass(frozen=True)
class ResumeState:
    """The stored work from which a sweep may resume."""

    unit_cache: UnitCache
    batches: dict[str, Batch] = field(default_factory=dict)
    variants: list[StoredVariant] = field(default_factory=list)  # of the manifest
    is_replayed: bool = False  # the manifest's batches apply although their units are absent
    baseline: dict[str, str] | None = None  # the digests of data files, for units that record none

    def find_predecessor(self, new: StoredVariant) -> StoredVariant | None:
        """Return the variant that `new` continues.

        That has the same fits, or else the same title, or else the most fits in common.
        """

        def score_similarity(old: StoredVariant) -> tuple[bool, bool, int]:
            common_count = len(new.content_keys & old.content_keys)
            return old.keys == new.keys, bool(common_count) and old.title == new.title, common_count

        same_title = [old for old in self.variants if old.title == new.title]
        for old in same_title:
            if old.keys == new.keys:
                return old
        candidates = same_title if new.title in self._started_titles else self.variants
        return max(candidates, key=score_similarity, default=None)

    @cached_property
    def _started_titles(self) -> set[str]:
        return {batch.title for name, batch in self.batches.items() if self.unit_cache.has_any_units([name])}

    @cached_property
    def _batch_names_by_content(self) -> dict[str, list[str]]:
        batch_names: dict[str, list[str]] = {}
        for name, batch in self.batches.items():
            for content_key in collect_content_keys(batch.keys):
                batch_names.setdefault(content_key, []).append(name)
        return batch_names

    def find_batches(self, keys: Iterable[str]) -> list[Batch]:
        """Return the batches, sorted by name, that have a fit with the content of one of `keys`."""
        names: set[str] = set()
        for content_key in collect_content_keys(keys):
            names.update(self._batch_names_by_content.get(content_key, ()))
        return [self.batches[name] for name in sorted(names)]


@dataclass(frozen=True)
class ResumedVariant:
    """A variant with a source for each of its rows."""

    variant: StoredVariant
    batches: dict[str, Batch]
    edited_files: set[str]  # the files whose edits cause stored fits to be computed again


class _GroupSourceResolver:
    """Finds the batch parts that supply the rows of one group."""

    def __init__(
        self,
        requested: RequestedVariant,
        group_index: int,
        resume_state: ResumeState,
        predecessor: StoredVariant | None,
        should_retry: bool,
        should_update: bool,
    ) -> None:
        self.requested = requested
        self.group_index = group_index
        self.resume_state = resume_state
        self.should_retry = should_retry
        self.should_update = should_update
        self.keys = requested.stored_variant.fits[group_index].keys
        self.unit_cache = resume_state.unit_cache
        self.batches: dict[str, Batch] = {}  # those that its parts refer to
        self.edited_files: set[str] = set()
        self._are_requested = set(self.keys).issuperset
        self._candidate_batches = {batch.name: batch for batch in resume_state.find_batches(self.keys)}
        self._row_indices = {
            name: match_fit_keys(self.keys, batch.keys) for name, batch in self._candidate_batches.items()
        }
        self._previous_fits = predecessor.fits if predecessor else []
        self._new_batch_cache: dict[tuple[frozenset[int], bool], list[tuple[Batch, RowIndexMap]]] = {}

    @cached_property
    def _unchanged_fits(self) -> RequestedFits | None:
        """The predecessor's group that has exactly the requested fits, if any."""
        for fits in self._previous_fits:
            if len(fits.keys) == len(self.keys) and self._are_requested(fits.keys):
                return fits
        return None

    @cached_property
    def _manifest_parts(self) -> list[tuple[BatchPart, RowIndexMap]]:
        """The predecessor's parts that still apply, each with the rows that it supplies."""
        keeps_unstarted_batches = self._unchanged_fits or self.resume_state.is_replayed
        old_groups = [self._unchanged_fits] if self._unchanged_fits else self._previous_fits
        manifest_parts = []
        for old_fits in old_groups:
            parts = [
                part
                for part in old_fits.parts
                if part.batch in self._candidate_batches
                and (keeps_unstarted_batches or self.unit_cache.has_any_units([part.batch]))
            ]
            old_indices = match_fit_keys(self.keys, old_fits.keys) if parts else {}
            for part in parts:
                old_rows = part.map_row_indices(len(old_fits.keys))
                rows = {new: old_rows[old] for new, old in old_indices.items() if old in old_rows}
                manifest_parts.append((part, rows))
        return manifest_parts

    @cached_property
    def _started_batches(self) -> list[Batch]:
        """The batches with units, by priority: first those in the manifest, then those of this variant."""
        listed_names = {part.batch for part, _ in self._manifest_parts}
        title = self.requested.stored_variant.title
        batches = (
            batch for name, batch in self._candidate_batches.items() if self.unit_cache.has_any_units([name])
        )
        return sorted(batches, key=lambda batch: (batch.name not in listed_names, batch.title != title))

    @cached_property
    def _original_batches(self) -> dict[int, Batch]:
        """The batch of each fit that has one in some repetition, by the fit's index."""
        batches: dict[int, Batch] = {}
        for batch in reversed(self._started_batches):
            batches |= dict.fromkeys(self._row_indices[batch.name], batch)
        for part, rows in self._manifest_parts:
            batches |= dict.fromkeys(rows, self._candidate_batches[part.batch])
        return batches

    @cached_property
    def _computable_batches(self) -> dict[str, Batch]:
        """The batches that may get new units.

        One with fits or orders that are no longer requested is computed only to restore the same rows.
        """
        scope = self.requested.plan.groups[self.group_index].scope
        batches = {}
        for name, batch in self._candidate_batches.items():
            if self._are_requested(batch.keys) and (
                self._unchanged_fits or batch.scope.restrict_to(scope) == batch.scope
            ):
                batches[name] = self.requested.assign_batch(batch, self.group_index)
            elif self._unchanged_fits and self.requested.matches_batch_files(batch):
                batches[name] = batch
        return batches

    def _get_recorded_digests(self, batch: Batch, stored: StoredUnit) -> dict[str, str]:
        """Return the digests of the inputs of `stored`. Its batch and the baseline have any that it lacks."""
        digests = stored.input_digests
        if not stored.records_modules:
            digests = batch.input_digests | digests
        if not stored.has_data_digests and self.requested.loads_files:
            digests = (self.resume_state.baseline or {}) | digests
        return digests

    def _filter_reusable_rows(
        self, batch: Batch, stored: StoredUnit, rows: RowIndexMap, edits_by_fit: dict[int, set[str]]
    ) -> RowIndexMap:
        """Return the `rows` of `stored` that need no recomputation. Add outdating files to `edits_by_fit`."""
        digests = self._get_recorded_digests(batch, stored)
        edited_files = self.requested.find_edited_files(digests)
        knows_data_files = stored.has_data_digests or self.resume_state.baseline is not None
        # If all fits of the batch are requested, --retry-failed runs the whole unit again instead.
        retries_single_rows = self.should_retry and not self._are_requested(batch.keys)
        reusable_rows = {}
        for fit_index, row_index in rows.items():
            has_failed = row_index in stored.failed_rows
            names = {name for name in edited_files if stored.has_affected_rows(name, [row_index])}
            if self.requested.plan.programs and knows_data_files:
                names |= self.requested.find_new_program_inputs(self.group_index, fit_index, digests)
            if has_failed and not self.should_update:  # a file that was missing calls for --retry-failed
                names = {name for name in names if digests.get(name) != ABSENT_DIGEST}
            if names and not (has_failed and self.should_retry):
                edits_by_fit.setdefault(fit_index, names)  # older versions of the row differ in more files
            if not names and not (has_failed and retries_single_rows):
                reusable_rows[fit_index] = row_index
        return reusable_rows

    def _resolve_repetition(self, repetition: int) -> dict[str, RowIndexMap]:
        """Return the rows that each batch supplies in `repetition`, by the batch's name."""
        rows_by_batch: dict[str, RowIndexMap] = {}
        missing_fits = set(range(len(self.keys)))
        edits_by_fit: dict[int, set[str]] = {}

        def take_rows(batch: Batch, rows: RowIndexMap) -> None:
            new_rows = {fit_index: row for fit_index, row in rows.items() if fit_index in missing_fits}
            if new_rows:
                rows_by_batch[batch.name] = rows_by_batch.get(batch.name, {}) | new_rows
                self.batches[batch.name] = self._computable_batches.get(batch.name, batch)
                missing_fits.difference_update(new_rows)

        for part, rows in self._manifest_parts:
            if not part.start <= repetition < part.stop:
                continue
            batch = self._candidate_batches[part.batch]
            is_computable = part.batch in self._computable_batches
            must_read = self.requested.loads_files or self.should_retry or not is_computable
            stored = self.unit_cache.get_unit(Unit(batch.name, repetition)) if must_read else None
            if stored:
                take_rows(batch, self._filter_reusable_rows(batch, stored, rows, edits_by_fit))
            elif is_computable:
                take_rows(batch, rows)
        for batch in self._started_batches:
            rows = self._row_indices[batch.name]
            if missing_fits.isdisjoint(rows):
                continue
            if stored := self.unit_cache.get_unit(Unit(batch.name, repetition)):
                take_rows(batch, self._filter_reusable_rows(batch, stored, rows, edits_by_fit))
        if missing_fits:
            for fit_index in missing_fits:
                self.edited_files.update(edits_by_fit.get(fit_index, ()))
            for batch, rows in self._plan_batches(frozenset(missing_fits), repetition):
                take_rows(self._assign_unused_name(batch, repetition), rows)
        return rows_by_batch

    def _plan_batches(self, missing_fits: frozenset[int], repetition: int) -> list[tuple[Batch, RowIndexMap]]:
        """Return new batches for the fits with the indices `missing_fits`, with the rows of each."""
        listed_units = (
            Unit(part.batch, repetition)
            for part, _ in self._manifest_parts
            if part.start <= repetition < part.stop
        )
        is_restoring = bool(self._unchanged_fits) and not all(map(self.unit_cache.get_unit, listed_units))
        cache_key = missing_fits, is_restoring
        if cache_key not in self._new_batch_cache:
            originals = {fit_index: self._original_batches.get(fit_index) for fit_index in missing_fits}
            batches = plan_new_batches(self.requested, self.group_index, originals, is_restoring)
            self._new_batch_cache[cache_key] = [
                (batch, self._match_rows_in_scope(batch, batches)) for batch in batches
            ]
        return self._new_batch_cache[cache_key]

    def _match_rows_in_scope(self, batch: Batch, new_batches: list[Batch]) -> RowIndexMap:
        """Return the rows that `batch` supplies.

        Two of `new_batches` may compute one nested curve. A fit then comes from that with its original scope.
        """
        overlapping_scopes = {
            other.scope for other in new_batches if not set(other.keys).isdisjoint(batch.keys)
        }
        other_scopes = overlapping_scopes - {batch.scope}
        originals = self._original_batches
        return {
            fit_index: row_index
            for fit_index, row_index in match_fit_keys(self.keys, batch.keys).items()
            if fit_index not in originals or originals[fit_index].scope not in other_scopes
        }

    def _assign_unused_name(self, batch: Batch, repetition: int) -> Batch:
        """Return `batch` with the first number that has no unit, since outdated units are kept."""
        directory = batch.name.partition("/")[0]
        names = (f"{directory}/{number}" for number in count())
        unused_name = next(name for name in names if not self.unit_cache.get_unit(Unit(name, repetition)))
        return replace(batch, name=unused_name)

    def resolve_parts(self) -> list[BatchPart]:
        """Return the parts, sorted by their first fits and then by their repetitions."""
        last_parts: dict[tuple[str, tuple[int, ...]], BatchPart] = {}  # by batch name and row indices
        parts: dict[tuple[int, int], BatchPart] = {}  # by first fit and first repetition
        for repetition in range(self.requested.stored_variant.repetitions):
            for name, rows in self._resolve_repetition(repetition).items():
                row_indices = [rows.get(fit_index, -1) for fit_index in range(len(self.keys))]
                is_whole_batch = row_indices == list(range(len(self.batches[name].keys)))
                source = name, tuple(row_indices)
                previous = last_parts.get(source)
                start = previous.start if previous and previous.stop == repetition else repetition
                part = BatchPart(name, start, repetition + 1, None if is_whole_batch else row_indices)
                last_parts[source] = part
                parts[min(rows), start] = part
        return [parts[key] for key in sorted(parts)]


def resume_variant(
    requested: RequestedVariant,
    resume_state: ResumeState,
    should_retry: bool = False,
    should_update: bool = False,
) -> ResumedVariant:
    """Assign each row of `requested` to a batch. The two flags are --retry-failed and --update."""
    variant = requested.stored_variant
    predecessor = resume_state.find_predecessor(variant)
    group_fits = []
    batches: dict[str, Batch] = {}
    edited_files: set[str] = set()
    for group_index, fits in enumerate(variant.fits):
        resolver = _GroupSourceResolver(
            requested, group_index, resume_state, predecessor, should_retry, should_update
        )
        group_fits.append(replace(fits, parts=resolver.resolve_parts()))
        batches |= resolver.batches
        edited_files |= resolver.edited_files
    return ResumedVariant(replace(variant, fits=group_fits), batches, edited_files)
