"""The names of a curve's points: a curve v is the outputs v1, v2, ..."""

from collections.abc import Collection, Iterable, Mapping
from itertools import count, takewhile


def make_curve_point_name(name: str, number: int) -> str:
    """Return the output name of point `number` of the curve `name`: v1 for v, and v2_1 for v2."""
    separator = "_" if name[-1:].isdigit() else ""
    return f"{name}{separator}{number}"


def is_curve_point(curve: str, name: str) -> bool:
    """Return whether the output `name` is a point of `curve`."""
    number = name[len(make_curve_point_name(curve, 1)) - 1 :]
    return number.isdecimal() and int(number) > 0 and name == make_curve_point_name(curve, int(number))


def expand_curve_names(declared_names: Iterable[str], available: Collection[str]) -> list[str]:
    """Return `declared_names`, with v1, v2, ... replacing each v that is not itself in `available`."""
    declared_names = list(declared_names)
    undeclared_names = set(available) - set(declared_names)
    expanded_names: list[str] = []
    for name in declared_names:
        if name in available:
            expanded_names.append(name)
        else:
            candidates = (make_curve_point_name(name, number) for number in count(1))
            expanded_names += list(takewhile(undeclared_names.__contains__, candidates)) or [name]
    return expanded_names


def expand_curve_settings[Setting](
    settings: Mapping[str, Setting], available: Collection[str]
) -> dict[str, Setting]:
    """Return `settings` by output name, with a curve's setting repeated for each of its points."""
    return {
        name: setting for key, setting in settings.items() for name in expand_curve_names([key], available)
    }
