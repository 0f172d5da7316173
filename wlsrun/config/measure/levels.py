"""Parse the levels of a discrete parameter."""

from typing import Any

from wlsrun.config.fields import ensure_list, make_list_parser, parse_finite_number
from wlsrun.errors import ConfigError, InputError
from wlsrun.problem import MAX_CATEGORIES, Levels

_MAX_INTEGER_LEVELS = 1_000_000


def is_category_label(value: Any) -> bool:
    """Return whether `value` is a string that is not a finite number."""
    if not isinstance(value, str):
        return False
    try:
        parse_finite_number(value)
    except InputError:
        return True
    return False


def _parse_category(value: Any) -> str:
    category = value.strip() if isinstance(value, str) else f"{parse_finite_number(value):.15g}"
    if not category or not category.isprintable():
        raise InputError(
            f"{category[:40]!r} is empty or not printable. Give a number, or a word on one line."
        )
    return str(category)


def parse_level(value: Any) -> float | str:
    """Return `value` as a number if it is one, and otherwise as a category."""
    return _parse_category(value) if is_category_label(value) else parse_finite_number(value)


def parse_levels(value: Any) -> tuple[float | str, ...]:
    """Return `value` as sorted numbers, or as categories if any item is a string.

    Numbers are sorted so that their order is not part of the problem's identity.
    """
    if not any(isinstance(level, str) for level in ensure_list(value)):
        return tuple(sorted(make_list_parser(parse_finite_number)(value)))
    levels = make_list_parser(_parse_category)(value)
    if len(levels) > MAX_CATEGORIES:
        raise InputError(
            f"the list has {len(levels)} words, and the limit is {MAX_CATEGORIES}. Split the study, or "
            "describe each word by numbers, such as a material by its stiffness."
        )
    return levels


def build_levels(
    values: tuple[Any, ...] | None, bounds: tuple[float | None, float | None] | None, integer: bool
) -> Levels:
    """Return the levels in `values`, or else the integers within `bounds`."""
    if values:
        levels = Levels(words=values) if isinstance(values[0], str) else Levels(numbers=values)
        if integer and not levels.are_integers:
            raise ConfigError(("integer",), "not every value is a whole number. Remove this key.")
        return levels
    low, high = bounds or (None, None)
    if low is None or high is None or low % 1 or high % 1:
        raise InputError("whole numbers need a range with whole ends, as in {range: [2, 9], integer: true}.")
    if high - low >= _MAX_INTEGER_LEVELS or max(-low, high) >= 1e15:
        raise InputError(
            f"the range has more whole numbers than the limit of {_MAX_INTEGER_LEVELS:,}, or too large ones. "
            "Let the parameter be continuous, and derive a whole number from it with floor."
        )
    return Levels(integers=(int(low), int(high)))
