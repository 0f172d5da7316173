"""The point of a trial run: the domain's centre, except for the coordinates that the user assigns."""

import math
from collections.abc import Sequence

import numpy as np

from wlsrun.core import Array
from wlsrun.errors import InputError, suggest_choice
from wlsrun.problem import Domain, Parameter, Parameters

_CANDIDATE_COUNT = 500


def _parse_coordinate(parameter: Parameter, text: str) -> float:
    """Return the coordinate of `parameter` that `text` denotes: a number, or a category's index."""
    if parameter.levels and parameter.categories:
        index = parameter.levels.find_category_index(text)
        if index is None:
            raise InputError(f"--at: {parameter.levels.describe_unknown_category(text, parameter.name)}")
        return index
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"--at: {parameter.name} is '{text}'. Give a number, as in {parameter.name}=0.5.")
    if parameter.levels and not parameter.levels.contains(np.array([value]))[0]:
        nearest = parameter.levels.points[np.abs(parameter.levels.points - value).argmin()]
        raise InputError(f"--at: {text} is not a value of {parameter.name}. The nearest is {nearest:g}.")
    return float(parameter.levels.snap(np.array([value]))[0]) if parameter.levels else value


def _parse_assignments(parameters: Parameters, assignments: Sequence[str]) -> dict[int, float]:
    """Return the coordinates that the NAME=VALUE `assignments` give, by axis."""
    coordinates: dict[int, float] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--at takes NAME=VALUE, as in {parameters.names[0]}=0.5, not '{assignment}'.")
        parameter = parameters.by_variable.get(name)
        if not parameter:
            raise InputError(f"--at: '{name}' is not a parameter. {suggest_choice(name, parameters.names)}")
        if not parameter.is_varying:
            raise InputError(f"--at: {name} is fixed or derived. Change it with --set parameters.{name}=...")
        axis = parameters.names.index(parameter.name)
        if axis in coordinates:
            raise InputError(f"--at gives {parameter.name} twice. Keep one.")
        coordinates[axis] = _parse_coordinate(parameter, text)
    return coordinates


def _compute_midpoint(parameter: Parameter, low: float, high: float) -> float:
    if parameter.levels:
        return float(parameter.levels.points[(len(parameter.levels.points) - 1) // 2])
    return math.sqrt(low) * math.sqrt(high) if parameter.log else (low + high) / 2


def choose_trial_point(domain: Domain, parameters: Parameters, assignments: Sequence[str]) -> Array:
    """Return the midpoint of the ranges if it is in `domain`, or else the most central of a sample.

    The point, of shape (d,), lies outside only if the NAME=VALUE `assignments` put it there.
    """
    sample = domain.sample(
        min(_CANDIDATE_COUNT, domain.capacity or _CANDIDATE_COUNT), np.random.default_rng(0)
    )
    ranks = sample.argsort(axis=0).argsort(axis=0) - (len(sample) - 1) / 2
    candidates = sample[np.square(ranks).sum(axis=1).argsort()]
    intervals = domain.box if domain.is_bounded else np.quantile(sample, [0.25, 0.75], axis=0).T
    midpoint = [
        _compute_midpoint(parameter, *interval)
        for parameter, interval in zip(parameters.varying, intervals, strict=True)
    ]
    candidates = np.r_[[midpoint], candidates]
    for axis, value in _parse_assignments(parameters, assignments).items():
        candidates[:, axis] = value
    with np.errstate(all="ignore"):
        first_inside = candidates[domain.contains(candidates).argmax()]
        return np.array(first_inside)
