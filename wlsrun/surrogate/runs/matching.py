"""Matching the rows of a table to the requested points, whose coordinates a spreadsheet may have rounded."""

from dataclasses import dataclass

import numpy as np
lazy from scipy.spatial import KDTree

from wlsrun.core import Array, Integers, Mask, apply_log_scales
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io import (
    Table,
    TableChunk,
    bind_parameter_columns,
    check_implied_columns,
    find_coordinate_columns,
    find_input_columns,
    is_numeric_cell,
    normalize_cell,
    read_finite_points,
    strip_unit,
)
from wlsrun.problem import Parameter, Parameters

# Distances are fractions of each coordinate's range.
_MAX_ROUNDING_ERROR = 0.01
_ROUNDING_NOTICE_THRESHOLD = 1e-4
_EXACT_MATCH_TOLERANCE = 1e-5
# Rows match if unrelated runs would lie as near to the requested points with a smaller probability.
_MAX_FALSE_MATCH_PROBABILITY = 1e-3
UNMATCHED_ROW = -1


@dataclass(frozen=True, eq=False)
class RequestedPoints:
    """The points that the user was asked to run.

    Point i has the id i + 1. A row of NaN reserves the id of a point of another problem.
    """

    points: Array
    is_closed: bool  # no other points may be run, as in a design

    @property
    def valid_indices(self) -> Integers:
        """The indices of the points that belong to the current problem."""
        return np.flatnonzero(np.isfinite(self.points).all(axis=1))


@dataclass(frozen=True, eq=False)
class RowMatch:
    """The points that the rows of a table denote."""

    point_indices: Integers  # into the requested points, or UNMATCHED_ROW
    points: Array  # (N, d), at full precision where matched
    input_columns: list[int]  # the table's columns that hold parameters
    is_id_only: bool  # whether the table lacks a coordinate, so that only ids identify its rows


def _compute_coordinate_scales(points: Array, is_discrete: Mask | bool = False) -> Array:
    """Return the range of each coordinate. A discrete one gets nearly 0, so other levels never match."""
    sizes = np.abs(points).max(axis=0)
    discrete_widths = 1e-14 * sizes + 1e-100
    continuous_widths = np.ptp(points, axis=0) + 1e-4 * sizes + 1e-300
    return np.where(is_discrete, discrete_widths, continuous_widths)


def _find_two_nearest(
    points: Array, queries: Array, is_discrete: Mask | bool = False
) -> tuple[Array, Integers]:
    """Return the scaled distances and indices, each (N, 2), of the two `points` nearest to each query."""
    widths = _compute_coordinate_scales(points, is_discrete)
    with np.errstate(over="ignore"):
        scaled = (queries / widths).clip(-1e100, 1e100)
    return KDTree(points / widths).query(scaled, k=2, p=np.inf)


def _find_coordinate_columns(table: Table, chunk: TableChunk, points: Array) -> list[int]:
    """Return the columns y1..yd. Columns such as Y_1 and Y_2 count only if they hold `points`."""
    columns = find_coordinate_columns(table)
    dim = points.shape[1]
    if not chunk.line_numbers or all(
        table.names[j][0] == "y" and table.names[j][1:].isdigit() for j in columns
    ):
        return columns
    table_points = np.nan_to_num(table.parse_columns(chunk, columns[:dim]))
    distances, _ = _find_two_nearest(points[:, : table_points.shape[1]], table_points)
    is_near = distances[:, 0] <= _MAX_ROUNDING_ERROR
    if len(columns) <= dim and is_near.mean() > 0.9:
        return columns
    table.notes.add(
        make_diagnostic(
            "numbered_columns_are_outputs", columns=format_abridged_list(table.names[j] for j in columns)
        )
    )
    return []


def _find_input_columns(
    table: Table, chunk: TableChunk, points: Array, parameters: Parameters
) -> dict[Parameter, int]:
    """Return the column of each parameter. A loosely matching name counts only if its values are in range."""
    numbered = _find_coordinate_columns(table, chunk, points)
    if len(numbered) > parameters.dim:
        raise InputError(
            f"{table.path} has {len(numbered)} coordinates, and the design {parameters.dim}. Check the file."
        )
    column_by_parameter = dict(zip(parameters.varying, numbered, strict=False))
    table.bind_parameters(column_by_parameter)
    if parameters.listed == Parameters.make_anonymous(parameters.dim).listed or (
        column_by_parameter and not parameters.has_explicit_names
    ):
        return column_by_parameter
    values_by_name = parameters.compute_columns(points)
    for parameter, j in bind_parameter_columns(table, parameters).items():
        if strip_unit(table.names[j]) != parameter.name or not parameters.has_explicit_names:
            table_values = table.parse_columns(chunk, [j])
            expected = values_by_name[parameter.name]
            slack = _MAX_ROUNDING_ERROR * _compute_coordinate_scales(expected)
            is_in_range = (table_values >= expected.min() - slack) & (table_values <= expected.max() + slack)
            if not is_in_range.all():
                continue
        column_by_parameter[parameter] = j
    return column_by_parameter


def _read_id_indices(
    table: Table, chunk: TableChunk, requested: RequestedPoints, must_match: bool
) -> Integers:
    """Return the index in `requested` that each row's id denotes, or UNMATCHED_ROW.

    Unless `must_match`, the column `id` may be the user's numbering, and unknown ids are no error.
    """
    column = table.find_column("id")
    if column is None:
        return np.full(len(chunk.line_numbers), UNMATCHED_ROW)
    texts = [normalize_cell(cell).lstrip("#").removesuffix(".0") for cell in chunk.columns[column]]
    ids = table.parser.parse_column(
        [text if is_numeric_cell(text) else "" for text in texts], chunk.line_numbers, "id"
    )
    is_known = np.isin(ids, requested.valid_indices + 1)
    unknown_rows = np.flatnonzero(~is_known)
    if must_match and len(unknown_rows):
        location = f"{table.path}:{chunk.line_numbers[int(unknown_rows[0])]}"
        first_id = ids[unknown_rows[0]]
        if 1 <= first_id <= len(requested.points) and first_id.is_integer():
            raise InputError(
                f"{location}: id {first_id:.0f} was listed with other parameters. Delete the row."
            )
        owner = "design" if requested.is_closed else "run"
        unknown_ids = format_abridged_list(repr(texts[i]) for i in unknown_rows)
        raise InputError(
            f"{location}: the {owner} has ids 1 to {len(requested.points)}, and not {unknown_ids}. "
            "Check that the file belongs to it."
        )
    return np.where(is_known, ids - 1, UNMATCHED_ROW).astype(np.int64)


def _are_significant_matches(
    table_points: Array, point_indices: Integers, gaps: Array, candidate_counts: Integers, dim: int
) -> Mask:
    """Return a mask of the rows whose `gaps` to their requested points are too small for a coincidence.

    An unrelated run could lie as near to any of `candidate_counts` points, in the `dim` continuous
    coordinates.
    """
    probabilities = candidate_counts * (2 * gaps.max(initial=0)) ** dim
    probabilities = np.minimum(probabilities, 1)
    log_probability = np.log(probabilities + 1e-300).sum()
    is_one_to_one = len(np.unique(table_points, axis=0)) == len(np.unique(point_indices))
    if (
        gaps.max(initial=0) <= _MAX_ROUNDING_ERROR
        and is_one_to_one
        and log_probability < np.log(_MAX_FALSE_MATCH_PROBABILITY)
    ):
        return np.ones(len(point_indices), dtype=bool)
    is_improbable = (2 * gaps) ** dim < _MAX_FALSE_MATCH_PROBABILITY
    is_rounded = (candidate_counts == 1) & (gaps <= _MAX_ROUNDING_ERROR) & is_improbable
    return (gaps <= _EXACT_MATCH_TOLERANCE) | is_rounded


def _match_point_indices(
    table: Table,
    chunk: TableChunk,
    table_points: Array,
    requested_points: Array,
    is_discrete: Mask,
    requested: RequestedPoints,
    must_match: bool,
) -> Integers:
    """Return the index in `requested` of each row's point, or UNMATCHED_ROW.

    `table_points` and `requested_points` hold the same coordinates. A row matches the point with its id, or
    else the nearest point, if rounding explains the distance.
    """
    valid_indices = requested.valid_indices
    id_indices = _read_id_indices(table, chunk, requested, must_match)
    widths = _compute_coordinate_scales(requested_points[valid_indices], is_discrete)
    has_ids = table.find_column("id") is not None
    id_points = requested_points[id_indices]
    gaps = np.nan_to_num(np.abs(table_points - id_points) / widths).max(axis=1, initial=0)
    if must_match and has_ids:
        mismatched_rows = np.flatnonzero(gaps > _MAX_ROUNDING_ERROR)
        if len(mismatched_rows):
            row = int(mismatched_rows[0])
            raise InputError(
                f"{table.path}:{chunk.line_numbers[row]}: these coordinates are not those of id "
                f"{id_indices[row] + 1}. Check that the values belong to this design, and that columns "
                "were sorted together."
            )
        return id_indices
    distances, nearest = _find_two_nearest(
        requested_points[valid_indices], np.nan_to_num(table_points, nan=-1e300), is_discrete
    )
    if must_match:
        _require_unambiguous_matches(table, chunk, distances, nearest)
        return valid_indices[nearest[:, 0]]
    by_id = (id_indices != UNMATCHED_ROW) & (gaps <= _MAX_ROUNDING_ERROR) & (distances[:, 0] > 0)
    nearest_indices, nearest_gaps = valid_indices[nearest[:, 0]], distances[:, 0]
    indices = np.where(by_id, id_indices, nearest_indices)
    gaps = np.where(by_id, gaps, nearest_gaps)
    candidate_counts = np.where(by_id, 1, len(valid_indices))
    dim = int((~is_discrete).sum())
    is_matched = _are_significant_matches(table_points, indices, gaps.clip(0, 1), candidate_counts, dim)
    return np.where(is_matched, indices, UNMATCHED_ROW)


def _require_unambiguous_matches(
    table: Table, chunk: TableChunk, distances: Array, nearest: Integers
) -> None:
    """Raise InputError unless each row is near one point, and three times as far from the next."""
    far_rows = np.flatnonzero(distances[:, 0] > _MAX_ROUNDING_ERROR)
    if len(far_rows):
        raise InputError(
            f"{table.path}:{chunk.line_numbers[int(far_rows[0])]}: no point of the design has these "
            "coordinates. Check that the file belongs to it."
        )
    is_ambiguous = distances[:, 1] < 3 * distances[:, 0]
    if is_ambiguous.any():
        row = int(is_ambiguous.argmax())
        first, second = nearest[row] + 1
        raise InputError(
            f"{table.path}:{chunk.line_numbers[row]}: these coordinates may be those of id {first} or of id "
            f"{second}. Write more digits, or add an id column."
        )
    table.notes.add(make_diagnostic("rows_matched_by_coordinates"))


def _has_coordinates(table: Table, parameters: Parameters) -> bool:
    """Return whether `table` has a column for every varying parameter."""
    column_by_parameter = bind_parameter_columns(table, parameters)
    return (
        all(parameter in column_by_parameter for parameter in parameters.varying)
        or len(find_coordinate_columns(table)) >= parameters.dim
    )


def match_table_rows(
    table: Table, chunk: TableChunk, parameters: Parameters, requested: RequestedPoints
) -> RowMatch:
    """Return the point of each row of `chunk`, taken from `requested` where one matches.

    Every row must match if `requested` is closed, or if the table identifies its rows only by id.
    """
    valid_points = requested.points[requested.valid_indices]
    must_match = requested.is_closed or bool(
        len(valid_points) and table.find_column("id") is not None and not _has_coordinates(table, parameters)
    )
    if must_match:
        column_by_parameter = _find_input_columns(table, chunk, valid_points, parameters)
    else:
        inputs = find_input_columns(table, parameters)
        column_by_parameter = (
            dict(zip(parameters.varying, inputs.columns, strict=True)) | inputs.implied_columns
        )
    axes = [j for j, parameter in enumerate(parameters.varying) if parameter in column_by_parameter]
    columns = [column_by_parameter[parameters.varying[j]] for j in axes]
    has_all_coordinates = len(axes) == parameters.dim
    if table.find_column("id") is None and not has_all_coordinates:
        names = (
            format_abridged_list(parameters.names)
            if parameters.has_explicit_names
            else f"y1 to y{parameters.dim}"
        )
        raise InputError(
            f"{table.path} has no column 'id', nor the coordinates {names}. Add a header row, as in "
            "'id,value'."
        )
    allows_empty_cells = must_match and table.find_column("id") is not None
    points = (
        table.parse_columns(chunk, columns)
        if allows_empty_cells
        else read_finite_points(table, chunk, columns)
    )
    point_indices = np.full(len(points), UNMATCHED_ROW)
    if len(valid_points) and len(points):
        table_points = apply_log_scales(points, [i for i, j in enumerate(axes) if j in parameters.log_axes])
        requested_points = parameters.apply_log_scales(requested.points)[:, axes]
        is_discrete = np.array([parameters.level_counts[j] is not None for j in axes], dtype=bool)
        point_indices = _match_point_indices(
            table, chunk, table_points, requested_points, is_discrete, requested, must_match
        )
        matched_points = requested_points[point_indices]
        widths = _compute_coordinate_scales(requested_points[requested.valid_indices])
        gaps = np.abs(table_points - matched_points)[point_indices != UNMATCHED_ROW]
        if (gaps > _ROUNDING_NOTICE_THRESHOLD * widths).any():
            table.notes.add(make_diagnostic("table_coordinates_rounded"))
    full_points = points if has_all_coordinates else np.empty((len(point_indices), parameters.dim))
    is_matched = point_indices != UNMATCHED_ROW
    matched_indices = point_indices[is_matched]
    full_points[is_matched] = requested.points[matched_indices]
    implied = {
        parameter: table.parse_columns(chunk, [j])[:, 0]
        for parameter, j in column_by_parameter.items()
        if not parameter.is_varying
    }
    check_implied_columns(table, chunk.line_numbers, parameters, full_points, implied)
    return RowMatch(point_indices, full_points, list(column_by_parameter.values()), not has_all_coordinates)
