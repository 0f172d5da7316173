"""How a function receives its parameters, and which stored points remain valid when those change."""

from dataclasses import dataclass

import numpy as np

from wlsrun.core import Array, Mask
from wlsrun.io import parse_number
from wlsrun.problem import Function, Parameter, Parameters, make_coordinate_names

_RELATIVE_TOLERANCE = 1e-12  # of a value's size. A derived one may be rounded differently by another formula


@dataclass(frozen=True)
class FunctionSignature:
    """How a function takes its parameters."""

    parameters: Parameters
    ignored_names: tuple[str, ...] = ()  # the parameters that the function does not read
    is_positional: bool = False  # the function does not read their names, which may therefore change


def build_function_signature(parameters: Parameters, function: Function | None = None) -> FunctionSignature:
    """Return how `function` receives `parameters`. Without a function, all are taken to be read by name."""
    if function is None:
        return FunctionSignature(parameters)
    variables = function.input_variables
    if variables is None:
        return FunctionSignature(parameters, is_positional=True)
    aliases = dict(zip(make_coordinate_names(parameters.dim), parameters.names, strict=True))
    used_names = {aliases.get(name, name) for name in variables}
    ignored_names = tuple(
        parameter.name for parameter in parameters.listed if parameter.name not in used_names
    )
    return FunctionSignature(parameters, ignored_names, is_positional=variables <= set(aliases))


def list_positional_parameters(function: Function, parameters: Parameters) -> list[str]:
    """Return the names that `function` takes by position: as the columns of an array, or as y1..yd."""
    variables = function.input_variables
    if variables is None:
        return [parameter.name for parameter in parameters.listed]
    aliases = set(make_coordinate_names(function.parameters.dim)) - set(function.parameters.names)
    return list(parameters.names) if variables & aliases else []


@dataclass(frozen=True, eq=False)
class RemappedPoints:
    """Stored points in the coordinates of new parameters."""

    points: Array  # in the new parameters. A row is NaN if its run is not of the new problem
    rejection_reason: str = ""  # why the first such run is not, and what would help

    @property
    def valid_indices(self) -> list[int]:
        """The indices of the points that belong to the new problem."""
        return np.flatnonzero(np.isfinite(self.points).all(axis=1)).tolist()


def _map_parameter_names(old: Parameters, signature: FunctionSignature) -> dict[str, str]:
    """Return the name in `signature` of each of the `old` parameters."""
    new = signature.parameters
    names = {parameter.name: parameter.name for parameter in old.listed}
    are_both_named = old.has_explicit_names and new.has_explicit_names
    if not are_both_named and set(old.names) != set(new.names) and old.dim == new.dim:
        return names | dict(zip(old.names, new.names, strict=True))
    if not signature.is_positional:
        return names
    new_names = {parameter.name for parameter in new.listed}
    return names | {
        source.name: target.name
        for source, target in zip(old.listed, new.listed, strict=False)
        if source.name not in new_names and target.name not in names
    }


def _format_value(parameter: Parameter, coordinate: float) -> str:
    return parameter.categories[int(coordinate)] if parameter.categories else f"{coordinate:.12g}"


def _remap_categories(column: Array, old: Parameter, new: Parameter | None) -> Array:
    """Return `column` with the category indices of `old` converted to those of `new`, or NaN if absent."""
    if new is None or old.categories == new.categories:
        return column
    remapped = np.full(len(column), np.nan)
    for coordinate in np.unique(column[np.isfinite(column)]).tolist():
        text = _format_value(old, coordinate)
        if text in new.categories:
            remapped[column == coordinate] = new.categories.index(text)
        elif not new.categories and (number := parse_number(text)) is not None:
            remapped[column == coordinate] = number
    return remapped


def remap_points(
    points: Array, old: FunctionSignature | None, new: FunctionSignature, may_drop: bool = True
) -> RemappedPoints:
    """Return `points` (N, d) converted from the parameters of `old` to those of `new`.

    A run belongs to the new problem if that would give the function the same value under every name. A fixed
    parameter may be added or, with `may_drop`, removed: it may have moved out of or into the function.
    """
    old_parameters = old.parameters if old else Parameters.make_anonymous(points.shape[1])
    new_parameters = new.parameters
    if old_parameters == new_parameters:
        return RemappedPoints(points)
    name_map = _map_parameter_names(old_parameters, new)
    old_columns = old_parameters.compute_columns(points)
    new_by_name = {parameter.name: parameter for parameter in new_parameters.listed}
    old_by_name = {name_map[parameter.name]: parameter for parameter in old_parameters.listed}
    stored_values = {
        name: _remap_categories(old_columns[parameter.name], parameter, new_by_name.get(name))
        for name, parameter in old_by_name.items()
    }
    rejected_points = np.full((len(points), new_parameters.dim), np.nan)
    removed_names = [
        parameter.name
        for parameter in old_parameters.listed
        if name_map[parameter.name] not in new_by_name and (parameter.is_varying or not may_drop)
    ]
    if removed_names:
        return RemappedPoints(
            rejected_points,
            f"they depend on {removed_names[0]}, which the config no longer has. Restore that name",
        )
    added_names = [name for name in new_parameters.names if name not in stored_values]
    if added_names:
        name = added_names[0]
        return RemappedPoints(
            rejected_points,
            f"they have no value of {name}. If they were all made at one, first fix {name} there "
            "and repeat this command, and then give it its range",
        )
    remapped = np.column_stack([stored_values[name] for name in new_parameters.names])
    reason = ""
    is_valid = np.isfinite(points).all(axis=1)

    def format_first_value(name: str, mask: Mask) -> str:
        return _format_value(old_by_name[name], old_columns[old_by_name[name].name][mask][0])

    for name in new_parameters.names:
        is_unmapped = np.isnan(stored_values[name]) & is_valid
        if is_unmapped.any() and not reason:
            old_value = format_first_value(name, is_unmapped)
            reason = f"one was made with {name} = {old_value}. Add that to the values of {name}"
    remapped[np.isnan(remapped).any(axis=1)] = np.nan
    implied_values = new_parameters.compute_columns(remapped.copy())
    for parameter in new_parameters.listed:
        name = parameter.name
        if parameter.is_varying or name not in stored_values or name in new.ignored_names:
            continue
        values = stored_values[name]
        size = np.abs(np.nan_to_num(values)).max(initial=0) if name in new_parameters.derived_formulas else 0
        differs = ~np.isclose(
            implied_values[name], values, rtol=_RELATIVE_TOLERANCE, atol=_RELATIVE_TOLERANCE * size
        )
        is_mismatched = differs & is_valid
        if is_mismatched.any() and not reason:
            old_value = format_first_value(name, is_mismatched)
            new_value = _format_value(parameter, implied_values[name][is_mismatched][0])
            remedy = "list both under 'values'" if parameter.categories else "give it a range that holds both"
            reason = (
                f"one was made with {name} = {old_value}, where the config now gives {new_value}. "
                f"Restore {name}, or {remedy}"
            )
        remapped[differs] = np.nan
    return RemappedPoints(remapped, reason)
