"""Writing a surrogate's predictions for a table of points, one chunk at a time."""

from collections import Counter
from pathlib import Path
from typing import TextIO

import numpy as np

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.io import PointTable, escape_spreadsheet_text, format_csv_rows, is_numeric_cell, iter_csv_blocks
from wlsrun.problem import make_coordinate_names
from wlsrun.surrogate.model.report import get_reliability_warnings
from wlsrun.surrogate.model.surrogate import (
    Surrogate,
    evaluate_surrogate_band,
    evaluate_surrogate_gradient,
    find_extrapolated_points,
    get_band_notes,
    unpack_surrogate,
)


def _require_distinct_columns(model_columns: list[str], band_columns: list[str]) -> None:
    duplicates = sorted(set(model_columns) & set(band_columns))
    if duplicates:
        raise InputError(
            f"--uncertainty would add a column '{duplicates[0]}', and the model has one of that name "
            "already. Rename that, and fit again."
        )


def _sanitize_id(cell: str) -> str:
    """Return the id `cell`, escaped if a spreadsheet could read it as a formula."""
    if cell[:1].isalnum() and cell[-1].isalnum():
        return cell
    return cell.strip() if is_numeric_cell(cell) else escape_spreadsheet_text(cell)


def _format_header(
    surrogate: Surrogate, table: PointTable, gradient_axes: list[int], uncertainty: bool
) -> str:
    """Return the CSV header line: id, inputs, outputs, band bounds and derivatives."""
    parameters = unpack_surrogate(surrogate)[1].parameters
    is_named = parameters.has_explicit_names or table.inputs.is_matched_by_name
    inputs = parameters.names if is_named else make_coordinate_names(surrogate.dim)
    outputs = ["value"] if len(surrogate.outputs) == 1 else list(surrogate.outputs)
    bounds = [f"{name}_{end}" for name in outputs for end in ("low", "high")] if uncertainty else []
    derivatives = [f"d{name}/d{inputs[axis]}" for name in outputs for axis in gradient_axes]
    _require_distinct_columns([*inputs, *outputs], bounds)
    id_column = ["id"] if table.has_ids else []
    return format_csv_rows(
        [map(escape_spreadsheet_text, [*id_column, *inputs, *outputs, *bounds, *derivatives])]
    )


def write_predictions(
    surrogate: Surrogate, path: Path, out: TextIO, gradient: bool = False, uncertainty: bool = False
) -> tuple[list[str], list[str]]:
    """Write to `out` a CSV table of predictions at the points in `path`, and return (notes, warnings)."""
    model, domain, _ = unpack_surrogate(surrogate)
    varying = domain.parameters.varying
    table = PointTable(path, domain.parameters)
    numeric_axes = [axis for axis, parameter in enumerate(varying) if not parameter.categories]
    header = _format_header(surrogate, table, numeric_axes if gradient else [], uncertainty)
    row_count = 0
    extrapolated_counts = Counter[str]()
    first_rows: dict[str, list[int]] = {}
    for points, ids in table:
        for location, mask in find_extrapolated_points(surrogate, points).items():
            extrapolated_counts[location] += int(mask.sum())
            row_numbers = row_count + 1 + np.flatnonzero(mask)[:5]
            first_rows[location] = [*first_rows.get(location, []), *row_numbers][:5]
        with np.errstate(all="ignore"):  # a far point may overflow, and gets a warning below
            columns = [model(points)]
            if uncertainty:
                bounds = np.stack(evaluate_surrogate_band(surrogate, points), axis=2)
                columns.append(bounds.reshape(len(points), -1))
            if gradient:
                derivatives = evaluate_surrogate_gradient(surrogate, points)[..., numeric_axes]
                columns.append(derivatives.reshape(len(points), -1))
        id_columns = [list(map(_sanitize_id, map(str, ids)))] if table.has_ids else []
        input_columns = [
            parameter.decode(column) for parameter, column in zip(varying, points.T, strict=True)
        ]
        if not row_count:
            out.write(header)
        out.writelines(iter_csv_blocks([*id_columns, *input_columns, *np.column_stack(columns).T]))
        row_count += len(points)
    if not row_count:
        out.write(header)
    notes = [*table.format_notices(), *(get_band_notes(surrogate) if uncertainty else ())]
    warnings = get_reliability_warnings(surrogate.report["outputs"])
    warnings += [
        make_diagnostic(
            "rows_extrapolated",
            count=count,
            total=row_count,
            location=location,
            rows=format_abridged_list(first_rows[location]),
        )
        for location, count in extrapolated_counts.items()
        if count
    ]
    return notes, warnings
