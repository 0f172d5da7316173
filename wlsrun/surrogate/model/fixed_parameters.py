"""Parsing `plot --where`, which fixes some of a model's parameters."""

import re
from collections.abc import Sequence

from wlsrun.errors import InputError, suggest_choice
from wlsrun.io import encode_categories, parse_number
from wlsrun.problem import Parameters

_EQUALITY_PATTERN = re.compile(r"""\s*([^=<>!]+?)\s*==?\s*('[^']*'|"[^"]*"|[^\s'"=]+)\s*(?:and\s|$)""")


def parse_fixed_values(conditions: Sequence[str], parameters: Parameters) -> dict[int, float]:
    """Return the coordinates that the equalities in `conditions` fix, by axis."""
    fixed_values = {}
    for condition in conditions:
        if _EQUALITY_PATTERN.sub("", condition):
            raise InputError(
                f"for a model, --where holds parameters at values, and '{condition[:80]}' does not. Write "
                "it like \"fluid == 'oil' and T == 350\"."
            )
        for name, text in _EQUALITY_PATTERN.findall(condition):
            if name not in parameters.names:
                raise InputError(
                    f"the model has no parameter '{name}'. {suggest_choice(name, parameters.names)}"
                )
            axis = parameters.names.index(name)
            parameter = parameters.varying[axis]
            text = text.strip("'\"")
            value = encode_categories([text], parameter)[0] if parameter.categories else parse_number(text)
            if value is None:
                raise InputError(f"--where gives {name} the value '{text}'. Give a number.")
            fixed_values[axis] = float(value)
    return fixed_values
