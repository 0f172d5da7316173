"""The stored maps of repetition 0: merging those of several batches, and decoding those of one fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wlsrun.core import Array, Mask, apply_log_scales

MAX_MAP_AXES = 8
ERROR_CODE_DECADES = 18  # error code 0 stands for 1e-18 times the magnitude of u
ERROR_CODES_PER_DECADE = 10
_PER_FIT_ARRAY_NAMES = (
    "scale",
    "errors",
    "samples",
    "offsets",
    "christoffel",
    "christoffel_ranges",
    "christoffel_rows",
)

MapArrays = dict[str, Any]
# A fit of repetition 0: its row in the table, the arrays of its unit, and its index in those arrays.
MapSource = tuple[int, MapArrays, int]


def _get_shared_arrays(arrays: MapArrays) -> MapArrays:
    """Return the `arrays` that all fits of a batch share: the box, the points and the names."""
    return {name: value for name, value in arrays.items() if name not in _PER_FIT_ARRAY_NAMES}


def _merge_christoffel(sources: Sequence[MapSource]) -> MapArrays:
    """Return the Christoffel arrays of `sources`, with each distinct function stored once."""
    distinct: dict[bytes, tuple[int, Any, Any]] = {}  # the merged row, the codes and the range
    merged_rows = []
    for _, arrays, fit_index in sources:
        row = _get_christoffel_row(arrays, fit_index)
        if row < 0:
            merged_rows.append(-1)
            continue
        codes = arrays["christoffel"][row]
        log_range = arrays["christoffel_ranges"][row]
        key = codes.tobytes() + log_range.tobytes()
        distinct.setdefault(key, (len(distinct), codes, log_range))
        merged_rows.append(distinct[key][0])
    if not distinct:
        return {}
    return {
        "christoffel": np.array([codes for _, codes, _ in distinct.values()]),
        "christoffel_ranges": np.array([log_range for _, _, log_range in distinct.values()]),
        "christoffel_rows": np.array(merged_rows),
    }


def _get_christoffel_row(arrays: MapArrays, fit_index: int) -> int:
    """Return the fit's row in the Christoffel arrays, or -1 if it has none."""
    return int(arrays["christoffel_rows"][fit_index]) if "christoffel" in arrays else -1


def _get_sample_points(arrays: MapArrays, fit_index: int) -> Any:
    start, stop = arrays["offsets"][fit_index : fit_index + 2]
    return arrays["samples"][start:stop]


def merge_maps(sources: Sequence[MapSource]) -> Iterator[MapArrays]:
    """Yield one set of arrays for all `sources` with the same shared arrays.

    The result does not depend on how the fits were divided among batches.
    """
    key_by_unit: dict[int, tuple[bytes, ...]] = {}
    sources_by_key: dict[tuple[bytes, ...], list[MapSource]] = {}
    for row, arrays, fit_index in sources:
        if id(arrays) not in key_by_unit:
            key_by_unit[id(arrays)] = tuple(array.tobytes() for array in _get_shared_arrays(arrays).values())
        sources_by_key.setdefault(key_by_unit[id(arrays)], []).append((row, arrays, fit_index))
    yield from map(_concatenate_maps, sources_by_key.values())


def _concatenate_maps(sources: Sequence[MapSource]) -> MapArrays:
    """Return the arrays of `sources`, whose shared arrays are equal, as one set."""
    _, first_arrays, _ = sources[0]
    samples = [_get_sample_points(arrays, fit_index) for _, arrays, fit_index in sources]
    return {
        **_get_shared_arrays(first_arrays),
        **_merge_christoffel(sources),
        "rows": np.array([row for row, _, _ in sources]),
        "scale": np.array([float(arrays["scale"][fit_index]) for _, arrays, fit_index in sources]),
        "errors": np.array([arrays["errors"][fit_index] for _, arrays, fit_index in sources]),
        "samples": np.vstack(samples),
        "offsets": np.cumsum([0, *map(len, samples)]),
    }


@dataclass(frozen=True)
class FitMap:
    """The decoded sample, pointwise errors and Christoffel function of one fit."""

    box: Array
    background: Array  # the first of the m̃ points
    sample: Array  # some or all of the points where u was evaluated
    raster_mask: Mask  # the cells of the box that have an error, by row; empty if `points` have them
    points: Array
    log_errors: Array  # empty if the fit has failed
    labels: list[str]  # empty if the coordinates have no names
    log_axes: list[int]
    categories: dict[int, list[str]]  # by axis
    log_christoffel: Array  # of k̃, at the same points as the errors; empty if it was not recorded


def decode_fit_map(arrays: MapArrays, fit_index: int) -> FitMap:
    """Return the map of the fit at `fit_index` in `arrays`."""
    box = arrays["box"]
    log_axes = np.flatnonzero(arrays.get("logs", [])).tolist()
    low, high = apply_log_scales(box.T, log_axes)

    def decode_points(codes: Any) -> Array:
        points = low + (high - low) * codes / 4095
        points[:, log_axes] = np.exp(points[:, log_axes])
        return points

    scale = float(arrays["scale"][fit_index])
    log_errors = arrays["errors"][fit_index] / ERROR_CODES_PER_DECADE - ERROR_CODE_DECADES + np.log10(scale)
    log_christoffel = np.empty(0)
    row = _get_christoffel_row(arrays, fit_index)
    if row >= 0:
        min_log, span = arrays["christoffel_ranges"][row]
        log_christoffel = min_log + span * arrays["christoffel"][row] / 255
    categorical_axes = [axis for axis in range(len(box)) if f"words{axis}" in arrays]
    return FitMap(
        box=box,
        background=decode_points(arrays["background"]),
        sample=decode_points(_get_sample_points(arrays, fit_index)),
        raster_mask=arrays["grid"],
        points=decode_points(arrays["points"]),
        log_errors=log_errors if np.isfinite(scale) else np.empty(0),
        labels=list(arrays.get("labels", [])),
        log_axes=log_axes,
        categories={axis: arrays[f"words{axis}"].tolist() for axis in categorical_axes},
        log_christoffel=log_christoffel,
    )
