"""A sweep's manifest: the requested rows, and the batch that holds each.

A batch is some fits of one group that are computed together. A fresh sweep has one for each group, and a
sweep that grows gains more. A fit's draws depend on its batch, so a row is never moved to another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from wlsrun.config import (
    CASE_COLUMN,
    NUMERICS_VERSION,
    FactorizationScope,
    ProblemIdentity,
    VariantLabels,
    get_file_digests,
)
from wlsrun.diagnostics import make_diagnostic
from wlsrun.sweep.store.keys import ContentDigests, collect_content_keys
from wlsrun.sweep.unit import Unit


@dataclass(frozen=True)
class Batch:
    """Fits that are computed together: each of `curves` at each of `orders`."""

    name: str  # DIRECTORY/NUMBER, under units/
    title: str  # of the variant that it was made for
    config: dict[str, Any]  # a config from which it can be computed
    file_digests: dict[str, str]  # of the files that `config` names
    group_index: int  # among the groups of `config`
    numerics_version: int  # when the batch was created
    scope: FactorizationScope = field(default_factory=FactorizationScope)
    curves: list[VariantLabels] = field(default_factory=list)
    orders: list[int] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    input_digests: dict[str, str] = field(default_factory=dict)  # the modules of units that record none


@dataclass(frozen=True)
class BatchPart:
    """The repetitions `start` to `stop` − 1 of a batch, as a source of rows."""

    batch: str
    start: int
    stop: int
    # The row in the batch of each requested fit, or −1. None if the batch has exactly the requested fits.
    row_indices: list[int] | None = None

    def map_row_indices(self, row_count: int) -> dict[int, int]:
        """Map the index of each requested fit that it supplies to its row in a batch of `row_count` rows."""
        row_indices = range(row_count) if self.row_indices is None else self.row_indices
        return {fit_index: row_index for fit_index, row_index in enumerate(row_indices) if row_index >= 0}


@dataclass(frozen=True)
class RequestedFits:
    """The fits of one group, each of `curves` at each of `orders`, and the `parts` that supply their rows."""

    parts: list[BatchPart]
    curves: list[VariantLabels] = field(default_factory=list)
    orders: list[int] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)

    def get_labels(self, fit_index: int) -> VariantLabels:
        """Return the curve's labels and the order `k` of a fit."""
        curve_index, order_index = divmod(fit_index, len(self.orders))
        return self.curves[curve_index] | {"k": self.orders[order_index]}

    def iter_units(self) -> Iterator[tuple[Unit, BatchPart]]:
        """Yield each unit of each part, with that part."""
        for part in self.parts:
            for repetition in range(part.start, part.stop):
                yield Unit(part.batch, repetition), part


@dataclass(frozen=True)
class StoredVariant:
    """A variant of a config, as the manifest records it."""

    labels: VariantLabels  # its case and its varied values, as columns
    config: dict[str, Any]
    identity: ProblemIdentity
    group_labels: list[VariantLabels]
    fits: list[RequestedFits]  # of each group
    input_digests: dict[str, str] = field(default_factory=dict)  # of the user's modules and data files
    title: str = ""  # its case and varied values, for messages
    content_digests: ContentDigests | None = None  # None if its fits have no keys

    @property
    def has_fit_keys(self) -> bool:
        return self.content_digests is not None

    @property
    def repetitions(self) -> int:
        return int(self.config["repetitions"])

    @cached_property
    def file_digests(self) -> dict[str, str]:
        """The digests of the files that the config names."""
        return get_file_digests(self.identity)

    @property
    def listed_files(self) -> dict[str, str]:
        """The digests of the files under the config's `files`."""
        return {name: self.file_digests[name] for name in self.config["files"]}

    @cached_property
    def keys(self) -> set[str]:
        return {key for fits in self.fits for key in fits.keys}

    @cached_property
    def content_keys(self) -> set[str]:
        """The keys without their NAME parts."""
        return collect_content_keys(self.keys)

    def contains_rows_of(self, other: StoredVariant) -> bool:
        """Return whether its rows include every row of `other`."""
        return (
            self.labels == other.labels and self.repetitions >= other.repetitions and self.keys >= other.keys
        )


def intersect_mappings(mappings: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the items that all `mappings` have in common. A missing key equals None."""
    return {
        key: value
        for key, value in mappings[0].items()
        if all(mapping.get(key) == value for mapping in mappings)
    }


@dataclass(frozen=True)
class Manifest:
    """All that `status` and `merge` need, so that they run without the config or its files."""

    config: dict[str, Any]  # the settings common to all variants, with `cases` and `vary`
    variants: list[StoredVariant]
    batches: dict[str, Batch]
    notices: list[str] = field(default_factory=list)
    style: str | None = None  # the text of the config's matplotlib style file
    shard_count: int | None = None
    unset_axes: list[str] = field(default_factory=list)  # the axes that get no column
    # If only some cases were selected: every case of the config, with a digest of its problem.
    case_digests: dict[str, str] | None = None

    @cached_property
    def units(self) -> list[Unit]:
        """The distinct units, in the order in which they are assigned to shards."""
        group_fits = (fits for variant in self.variants for fits in variant.fits)
        return list(dict.fromkeys(unit for fits in group_fits for unit, _ in fits.iter_units()))

    @property
    def has_older_numerics(self) -> bool:
        return any(batch.numerics_version < NUMERICS_VERSION for batch in self.batches.values())

    def contains_rows_of(self, other: Manifest) -> bool:
        """Return whether its tables would include every row of the tables of `other`."""
        return all(
            any(variant.contains_rows_of(other_variant) for variant in self.variants)
            for other_variant in other.variants
        )


def merge_manifests(manifests: list[Manifest]) -> Manifest:
    """Merge the `manifests`, oldest first, of job arrays that each selected some cases.

    A case comes from the newest array that has it with the same digest as the last manifest.
    """
    newest = manifests[-1]
    if len(manifests) == 1:
        return newest
    newest_digests = newest.case_digests or {}
    variants_by_case: dict[str, list[StoredVariant]] = {}
    outdated_cases = set()
    for manifest in manifests:
        for case in {variant.labels[CASE_COLUMN] for variant in manifest.variants}:
            if (manifest.case_digests or {})[case] == newest_digests.get(case):
                variants_by_case[case] = [
                    variant for variant in manifest.variants if variant.labels[CASE_COLUMN] == case
                ]
            else:
                outdated_cases.add(case)
    notices = [notice for manifest in manifests for notice in manifest.notices]
    for case in sorted(outdated_cases - set(variants_by_case)):
        notices.append(make_diagnostic("outdated_case_omitted", case=case))

    cases = [case for case in newest_digests if case in variants_by_case]
    variants = [variant for case in cases for variant in variants_by_case[case]]
    case_settings: dict[str, Any] = {}
    batches: dict[str, Batch] = {}
    for manifest in manifests:
        case_settings |= manifest.config["cases"]
        batches |= manifest.batches
    config = intersect_mappings([variant.config for variant in variants])
    config["cases"] = {case: case_settings[case] for case in cases}
    if "vary" in newest.config:
        config["vary"] = newest.config["vary"]
    unset_axes = [
        axis for axis in newest.unset_axes if all(axis in manifest.unset_axes for manifest in manifests)
    ]
    return replace(
        newest,
        config=config,
        variants=variants,
        batches=batches,
        notices=list(dict.fromkeys(notices)),
        unset_axes=unset_axes,
    )
