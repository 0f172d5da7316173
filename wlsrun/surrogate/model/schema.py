"""The stored keys of the header of model.npz, and the conversion of its domain."""

from typing import Any

from typing_extensions import TypedDict

from wlsrun.core import Array
from wlsrun.io import FileFormat
from wlsrun.migrations import MODEL_MIGRATIONS
from wlsrun.surrogate.model.report import FitReport
from wlsrun.surrogate.model.stored_basis import BasisHeader
from wlsrun.surrogate.model.stored_domain import StoredDomain
from wlsrun.surrogate.parameters_schema import ParametersRecord, decode_parameters, encode_parameters


class DomainHeader(TypedDict):
    """The part of a design's or a model's header that holds the domain."""

    domain: None  # always null: `measure` has its definition
    measure: dict[str, Any] | None
    parameters: ParametersRecord


class ModelHeader(DomainHeader):
    """The JSON header of model.npz."""

    wlsrun: str
    basis: BasisHeader
    bound: float | None
    report: FitReport
    log_outputs: tuple[int, ...]


MODEL_FORMAT = FileFormat("model", 4, ModelHeader, MODEL_MIGRATIONS)


def encode_domain(domain: StoredDomain) -> DomainHeader:
    """Return the header keys of `domain`. Its points are stored as an array."""
    return {"domain": None, "measure": domain.definition, "parameters": encode_parameters(domain.parameters)}


def decode_domain(header: DomainHeader, points: Array) -> StoredDomain:
    """Return the domain that `header` describes, with the stored sample `points` of shape (N, d)."""
    return StoredDomain(header["measure"], points, decode_parameters(header["parameters"]))
