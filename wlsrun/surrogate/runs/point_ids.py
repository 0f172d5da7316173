"""The permanent ids, from 1, of every point that an adaptive run has requested or evaluated."""

import numpy as np

from wlsrun.core import Array
from wlsrun.surrogate.runs.log import EvaluationLog
from wlsrun.surrogate.runs.matching import RequestedPoints
from wlsrun.surrogate.runs.schema import ASKED_FORMAT, AskedHeader, decode_signature, encode_signature
from wlsrun.surrogate.runs.signature import FunctionSignature, RemappedPoints, remap_points
from wlsrun.version import __version__

REQUESTED_POINTS_FILE = "asked.npz"


def read_requested_points(log: EvaluationLog) -> tuple[Array, FunctionSignature | None]:
    """Return the points in the asked.npz beside `log`, and the signature that they were requested under."""
    header, arrays = ASKED_FORMAT.read_archive(log.path.parent / REQUESTED_POINTS_FILE)
    return arrays["points"], decode_signature(header["signature"]) or log.signature


def remap_requested_points(log: EvaluationLog, signature: FunctionSignature) -> RemappedPoints:
    """Return the requested points, remapped to the parameters of `signature`."""
    if not (log.path.parent / REQUESTED_POINTS_FILE).is_file():
        return RemappedPoints(np.empty((0, signature.parameters.dim)))
    return remap_points(*read_requested_points(log), signature)


class PointIdRegistry:
    """Assigns ids to points. Point i of `requested` has the id i + 1, and a duplicate has its first id."""

    def __init__(self, requested: Array, signature: FunctionSignature) -> None:
        self._points = list(requested)
        self._signature = signature
        self._ids = {point.tobytes(): i + 1 for i, point in reversed(list(enumerate(requested)))}

    def ensure_id(self, point: Array) -> int:
        """Return the id of `point`, assigning the next one if it has none."""
        if point.tobytes() not in self._ids:
            self._points.append(point)
            self._ids[point.tobytes()] = len(self._points)
        return self._ids[point.tobytes()]

    def __contains__(self, point: Array) -> bool:
        return point.tobytes() in self._ids

    @property
    def requested_points(self) -> RequestedPoints:
        return RequestedPoints(
            np.reshape(self._points, (-1, self._signature.parameters.dim)), is_closed=False
        )

    def serialize(self) -> bytes:
        """Return the bytes of asked.npz."""
        header: AskedHeader = {"wlsrun": __version__, "signature": encode_signature(self._signature)}
        return ASKED_FORMAT.pack_archive(header, {"points": self.requested_points.points})
