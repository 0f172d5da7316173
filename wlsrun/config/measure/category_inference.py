"""Infer the categories of a parameter that a config only names from its text column in the runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from wlsrun.config.measure.spec import MeasureSpec
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import InputError, format_abridged_list
from wlsrun.problem import MAX_CATEGORIES


def list_name_only_parameters(spec: MeasureSpec) -> list[str]:
    """Return the varying parameters that have at most a unit, or none if `spec` has a domain."""
    if spec.domain is not None:
        return []
    return [
        name for name, parameter in spec.varying_specs.items() if set(parameter.to_json_data()) <= {"unit"}
    ]


def apply_inferred_categories(
    spec: MeasureSpec, inferred: Mapping[str, Sequence[str]], add_note: Callable[[str], None]
) -> dict[str, Any]:
    """Return the data of the key `parameters`, with the `inferred` categories as each one's `values`."""
    parameters = {name: parameter.to_json_data() for name, parameter in (spec.parameters or {}).items()}
    for name, categories in inferred.items():
        if len(categories) > MAX_CATEGORIES:
            raise InputError(
                f"the column {name} holds {len(categories)} different words, such as "
                f"'{categories[0][:40]}', and the limit is {MAX_CATEGORIES}. Write numbers without units, or "
                "leave the column out."
            )
        parameters[name]["values"] = list(categories)
        listed = format_abridged_list(categories, MAX_CATEGORIES)
        add_note(make_diagnostic("categories_inferred_from_column", name=name, categories=listed))
    return parameters
