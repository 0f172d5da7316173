"""The stored keys of a sweep's manifest, variants and batches, and their conversion to and from classes."""

from typing import Any

from typing_extensions import TypedDict

from wlsrun.config import FactorizationScope, VariantLabels
from wlsrun.io import FileFormat
from wlsrun.migrations import BATCH_MIGRATIONS, MANIFEST_MIGRATIONS, VARIANT_MIGRATIONS
from wlsrun.sweep.store.keys import ContentDigests
from wlsrun.sweep.store.manifest import Batch, BatchPart, Manifest, RequestedFits, StoredVariant
from wlsrun.sweep.store.run_schema import SWEEP_FORMAT_VERSION


class ScopeRecord(TypedDict):
    """A batch's scope. It is also part of the digest that names the batch."""

    orders: tuple[int, ...]
    points: tuple[tuple[float | None, str | None], ...]


class BatchRecord(TypedDict):
    name: str
    title: str
    config: dict[str, Any]
    files: dict[str, str]
    ladder: int
    numerics: int
    scope: ScopeRecord
    curves: list[VariantLabels]
    orders: list[int]
    keys: list[str]
    loaded: dict[str, str]


class PartRecord(TypedDict):
    batch: str
    start: int
    stop: int
    places: list[int] | None


class FitsRecord(TypedDict):
    parts: list[PartRecord]
    curves: list[VariantLabels]
    orders: list[int]
    keys: list[str]


class ContentsRecord(TypedDict):
    problem: str
    values: dict[str, dict[str, str]]


class VariantRecord(TypedDict):
    labels: VariantLabels
    config: dict[str, Any]
    identity: dict[str, Any]
    ladders: list[VariantLabels]
    fits: list[FitsRecord]
    loaded: dict[str, str]
    title: str
    contents: ContentsRecord | None


class ManifestRecord(TypedDict):
    config: dict[str, Any]
    variants: list[VariantRecord]
    batches: dict[str, BatchRecord]
    notices: list[str]
    style: str | None
    shards: int | None
    unstated: list[str]
    cases: dict[str, str] | None


MANIFEST_FORMAT = FileFormat("manifest", SWEEP_FORMAT_VERSION, ManifestRecord, MANIFEST_MIGRATIONS)
BATCH_FORMAT = FileFormat("batch", SWEEP_FORMAT_VERSION, BatchRecord, BATCH_MIGRATIONS)
VARIANT_FORMAT = FileFormat("variant", SWEEP_FORMAT_VERSION, VariantRecord, VARIANT_MIGRATIONS)


def encode_scope(scope: FactorizationScope) -> ScopeRecord:
    """Return the stored record of `scope`."""
    return {"orders": scope.orders, "points": scope.m_tilde_settings}


def encode_contents(contents: ContentDigests) -> ContentsRecord:
    """Return the stored record of `contents`."""
    return {"problem": contents.problem, "values": contents.values}


def encode_batch(batch: Batch) -> BatchRecord:
    """Return the stored record of `batch`."""
    return {
        "name": batch.name,
        "title": batch.title,
        "config": batch.config,
        "files": batch.file_digests,
        "ladder": batch.group_index,
        "numerics": batch.numerics_version,
        "scope": encode_scope(batch.scope),
        "curves": batch.curves,
        "orders": batch.orders,
        "keys": batch.keys,
        "loaded": batch.input_digests,
    }


def decode_batch(record: BatchRecord) -> Batch:
    """Return the batch that `record` describes."""
    return Batch(
        name=record["name"],
        title=record["title"],
        config=record["config"],
        file_digests=record["files"],
        group_index=record["ladder"],
        numerics_version=record["numerics"],
        scope=FactorizationScope(
            orders=record["scope"]["orders"], m_tilde_settings=record["scope"]["points"]
        ),
        curves=record["curves"],
        orders=record["orders"],
        keys=record["keys"],
        input_digests=record["loaded"],
    )


def _encode_part(part: BatchPart) -> PartRecord:
    return {
        "batch": part.batch,
        "start": part.start,
        "stop": part.stop,
        "places": part.row_indices,
    }


def _decode_part(record: PartRecord) -> BatchPart:
    return BatchPart(
        batch=record["batch"],
        start=record["start"],
        stop=record["stop"],
        row_indices=record["places"],
    )


def _encode_fits(fits: RequestedFits) -> FitsRecord:
    return {
        "parts": [_encode_part(part) for part in fits.parts],
        "curves": fits.curves,
        "orders": fits.orders,
        "keys": fits.keys,
    }


def _decode_fits(record: FitsRecord) -> RequestedFits:
    return RequestedFits(
        parts=[_decode_part(part) for part in record["parts"]],
        curves=record["curves"],
        orders=record["orders"],
        keys=record["keys"],
    )


def _decode_contents(record: ContentsRecord) -> ContentDigests:
    return ContentDigests(problem=record["problem"], values=record["values"])


def encode_variant(variant: StoredVariant) -> VariantRecord:
    """Return the stored record of `variant`."""
    return {
        "labels": variant.labels,
        "config": variant.config,
        "identity": variant.identity,
        "ladders": variant.group_labels,
        "fits": [_encode_fits(fits) for fits in variant.fits],
        "loaded": variant.input_digests,
        "title": variant.title,
        "contents": encode_contents(variant.content_digests) if variant.content_digests else None,
    }


def decode_variant(record: VariantRecord) -> StoredVariant:
    """Return the variant that `record` describes."""
    return StoredVariant(
        labels=record["labels"],
        config=record["config"],
        identity=record["identity"],
        group_labels=record["ladders"],
        fits=[_decode_fits(fits) for fits in record["fits"]],
        input_digests=record["loaded"],
        title=record["title"],
        content_digests=_decode_contents(record["contents"]) if record["contents"] else None,
    )


def encode_manifest(manifest: Manifest) -> ManifestRecord:
    """Return the stored record of `manifest`."""
    return {
        "config": manifest.config,
        "variants": [encode_variant(variant) for variant in manifest.variants],
        "batches": {name: encode_batch(batch) for name, batch in manifest.batches.items()},
        "notices": manifest.notices,
        "style": manifest.style,
        "shards": manifest.shard_count,
        "unstated": manifest.unset_axes,
        "cases": manifest.case_digests,
    }


def decode_manifest(record: ManifestRecord) -> Manifest:
    """Return the manifest that `record` describes."""
    return Manifest(
        config=record["config"],
        variants=[decode_variant(variant) for variant in record["variants"]],
        batches={name: decode_batch(batch) for name, batch in record["batches"].items()},
        notices=record["notices"],
        style=record["style"],
        shard_count=record["shards"],
        unset_axes=record["unstated"],
        case_digests=record["cases"],
    )
