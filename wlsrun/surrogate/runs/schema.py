"""The stored keys of the headers of evaluations.jsonl and asked.npz, and their conversion."""

from typing import Any, NotRequired

from typing_extensions import TypedDict

from wlsrun.io import FileFormat
from wlsrun.migrations import ASKED_MIGRATIONS, LOG_MIGRATIONS
from wlsrun.surrogate.parameters_schema import ParametersRecord, decode_parameters, encode_parameters
from wlsrun.surrogate.runs.conventions import CurveAxis, LogMetadata
from wlsrun.surrogate.runs.signature import FunctionSignature


class SignatureRecord(TypedDict):
    """The stored form of `FunctionSignature`."""

    parameters: ParametersRecord
    ignored: tuple[str, ...]
    by_position: bool


class CurveAxisRecord(TypedDict):
    """The stored form of `CurveAxis`."""

    label: str
    at: tuple[float, ...]


class LogMetadataRecord(TypedDict):
    """The stored form of `LogMetadata`."""

    units: dict[str, str]
    markers: tuple[str, ...]
    axes: dict[str, CurveAxisRecord]
    first_folder: int


class LogHeader(TypedDict):
    """A header line of evaluations.jsonl."""

    identity: dict[str, Any]
    signature: NotRequired[SignatureRecord]
    conventions: LogMetadataRecord


class AskedHeader(TypedDict):
    """The JSON header of asked.npz."""

    wlsrun: str
    signature: SignatureRecord | None  # None stands for the log's


LOG_FORMAT = FileFormat("evaluations", 3, LogHeader, LOG_MIGRATIONS)
ASKED_FORMAT = FileFormat("asked", 2, AskedHeader, ASKED_MIGRATIONS)


def encode_signature(signature: FunctionSignature, *, omit_nulls: bool = False) -> SignatureRecord:
    """Return the stored record of `signature`. `omit_nulls` leaves out the keys whose value is None."""
    return {
        "parameters": encode_parameters(signature.parameters, omit_nulls=omit_nulls),
        "ignored": signature.ignored_names,
        "by_position": signature.is_positional,
    }


def decode_signature(record: SignatureRecord | None) -> FunctionSignature | None:
    """Return the signature that `record` describes, or None without a record."""
    if record is None:
        return None
    return FunctionSignature(
        parameters=decode_parameters(record["parameters"]),
        ignored_names=record["ignored"],
        is_positional=record["by_position"],
    )


def encode_log_header(
    identity: dict[str, Any], signature: FunctionSignature | None, metadata: LogMetadata
) -> LogHeader:
    """Return the header line that declares `identity`, `signature` and `metadata`."""
    record = encode_log_metadata(metadata)
    if signature is None:
        return {"identity": identity, "conventions": record}
    return {
        "identity": identity,
        "signature": encode_signature(signature, omit_nulls=True),
        "conventions": record,
    }


def encode_log_metadata(metadata: LogMetadata) -> LogMetadataRecord:
    """Return the stored record of `metadata`."""
    return {
        "units": metadata.units,
        "markers": metadata.failure_markers,
        "axes": {
            name: {"label": axis.label, "at": axis.abscissae} for name, axis in metadata.curve_axes.items()
        },
        "first_folder": metadata.first_run_number,
    }


def decode_log_metadata(record: LogMetadataRecord) -> LogMetadata:
    """Return the metadata that `record` describes."""
    return LogMetadata(
        units=record["units"],
        failure_markers=record["markers"],
        curve_axes={
            name: CurveAxis(label=axis["label"], abscissae=axis["at"])
            for name, axis in record["axes"].items()
        },
        first_run_number=record["first_folder"],
    )
