"""Array type names, and the fixed blocks in which long arrays are processed."""

import warnings
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Results depend on this in their last digits, so it never depends on the machine.
BLOCK_ROWS = 4096


def make_blocks(stop: int, start: int = 0) -> list[slice]:
    """Return equal slices of at most BLOCK_ROWS that cover the range from `start` to `stop`."""
    count = -((start - stop) // BLOCK_ROWS)
    edges = [start + (stop - start) * i // max(count, 1) for i in range(count + 1)]
    return [slice(edges[i], edges[i + 1]) for i in range(count)]


def take_rows(matrix: Array, rows: Integers) -> Array:
    """Return the `rows` of a column-major `matrix` as a column-major array."""
    return matrix.T.take(rows, axis=1).T


def compute_row_norms2(matrix: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def compute_leading_norms2(matrix: Array, sizes: Sequence[int]) -> Array:
    """Return in row i the squared length of each row's first `sizes[i]` entries, for increasing `sizes`."""
    bands = zip([0, *sizes], sizes, strict=False)
    return np.cumsum([compute_row_norms2(matrix[:, low:high]) for low, high in bands], axis=0)


def compute_column_norms2(matrix: Array) -> Array:
    """Return the squared length of each column."""
    return np.einsum("ij,ij->j", matrix, matrix)


def compute_bounding_box(points: Array) -> Array:
    """Return the (d, 2) array of the least and greatest value of each coordinate of (N, d) `points`."""
    return np.array([[column.min(), column.max()] for column in points.T])


def apply_log_scales(points: Array, log_axes: Sequence[int]) -> Array:
    """Return (N, d) `points` with the logarithm along `log_axes`, which is NaN unless a value is positive."""
    if not log_axes:
        return points
    scaled = np.array(points, dtype=float, order="F")
    for j in log_axes:
        column = scaled[:, j]
        positive = np.where(column > 0, column, np.nan)
        scaled[:, j] = np.log(positive)
    return scaled


class ComplexValueError(InputError):
    """A number with an imaginary part, which a conversion to float would drop."""


def compute_rms(values: Array) -> Array:
    """Return the root mean square of each column, without overflow."""
    norms = np.hypot.reduce(values, axis=0) / np.sqrt(len(values))
    return cast(Array, norms)  # the stub allows a scalar, since the rank of `values` is unknown


def to_seconds(durations: Any) -> Any:
    """Return NumPy or pandas `durations` of any unit in seconds. A missing one is NaN."""
    return durations / np.timedelta64(1, "s")


def _is_time(cell: object) -> bool:
    return isinstance(cell, timedelta | np.timedelta64 | date | np.datetime64)


def _strip_time_unit(cell: Any) -> Any:
    """Return a duration in seconds, and any other `cell` as it is. A cast would count in the stored unit."""
    if not _is_time(cell):
        return cell
    if cell != cell:  # NaT, which pandas makes a date
        return np.nan
    if isinstance(cell, date | np.datetime64):
        raise InputError(f"{cell} is a date, and not a number. Subtract a starting date, to get a duration.")
    return cell.total_seconds() if type(cell) is timedelta else to_seconds(cell)


def as_floats(data: Any) -> Array:
    """Return `data` as floats. A masked entry becomes NaN, and not the fill value beneath it."""
    array = data if isinstance(data, np.ndarray) else np.ma.asarray(data)
    kind = array.dtype.kind
    if kind in "mM" or (kind == "O" and any(map(_is_time, array.flat))):
        cells = np.ma.getdata(array)
        numbers = to_seconds(cells) if kind == "m" else [_strip_time_unit(cell) for cell in cells.flat]
        warnings.warn(make_diagnostic("durations_as_seconds"), stacklevel=2)
        return np.where(np.ma.getmaskarray(array), np.nan, as_floats(numbers).reshape(array.shape))
    if kind == "c" or (kind == "O" and any(map(np.iscomplexobj, array.flat))):
        return _require_real(np.ma.filled(np.ma.asarray(array, dtype=complex), np.nan))
    if not np.ma.isMaskedArray(array):
        return array.astype(float, copy=False)
    return np.ma.filled(np.ma.asarray(array if kind in "biuf" else data, dtype=float), np.nan)


def _require_real(numbers: NDArray[Any]) -> Array:
    if len(complex_numbers := numbers[(numbers.imag != 0) & ~np.isnan(numbers.real)]):
        raise ComplexValueError(
            f"{complex_numbers[0]:.4g} is complex, and wlsrun takes only real numbers. "
            "Give the real and imaginary parts separately, or the modulus."
        )
    return numbers.real.astype(float)


def select_evenly(count: int, max_count: int) -> Integers:
    """Return up to `max_count` evenly spaced indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, max_count)).round().astype(np.int64)


def select_balanced_rows(is_marked: Mask, max_count: int) -> Integers:
    """Return up to `max_count` random indices in order, half of them marked if there are enough of each."""
    order = np.random.default_rng(0).permutation(len(is_marked))
    is_marked = is_marked[order]
    marked_counts, unmarked_counts = np.cumsum(is_marked), np.cumsum(~is_marked)
    ranks = np.where(is_marked, marked_counts, unmarked_counts)
    return np.sort(order[np.argsort(ranks, kind="stable")[:max_count]])
