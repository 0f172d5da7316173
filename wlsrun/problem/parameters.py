"""The parameters of a problem: their names, units and scales, and those that are fixed or derived.

Points hold the parameters that vary, in the user's units. Only a basis, or a distance, takes logarithms.
A category is held as its index in its list, and `decode_columns` converts it back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wlsrun.core import Array, Mask, apply_log_scales
from wlsrun.problem.formula import DiscreteVariable, Formula, make_coordinate_names, parse_formula
from wlsrun.problem.levels import Levels


@dataclass(frozen=True)
class Parameter:
    """A parameter that varies, is fixed at `value`, or is derived by `formula`."""

    name: str
    unit: str = ""
    log: bool = False
    value: float | None = None  # if it is fixed
    formula: str | None = None  # if it is derived

    @property
    def levels(self) -> Levels | None:
        """The values of a discrete parameter, or None for a continuous one."""
        return None

    @property
    def level_count(self) -> int | None:
        """The number of levels, or None for a continuous parameter."""
        return len(self.levels.points) if self.levels else None

    @property
    def categories(self) -> tuple[str, ...]:
        return self.levels.words if self.levels else ()

    def decode(self, column: Array) -> NDArray[Any]:
        """Return `column` in the user's terms, with categories and integers."""
        return self.levels.decode(column) if self.levels else column

    @property
    def is_varying(self) -> bool:
        return self.value is None and self.formula is None

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True, kw_only=True)
class DiscreteParameter(Parameter):
    """A parameter that varies over the levels `takes`, or is fixed at a category or an integer."""

    takes: Levels

    @property
    def levels(self) -> Levels:
        return self.takes


@dataclass(frozen=True)
class Parameters:
    """All parameters of a problem, in the config's order. Only the `varying` ones are coordinates."""

    listed: tuple[Parameter, ...]
    has_explicit_names: bool = True  # the config names them. Otherwise the tables that we write say y1..yd

    @staticmethod
    def make_anonymous(dim: int) -> Parameters:
        """Return `dim` continuous parameters with the names y1, y2, ..."""
        return Parameters(tuple(map(Parameter, make_coordinate_names(dim))), has_explicit_names=False)

    @cached_property
    def varying(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.listed if parameter.is_varying)

    @property
    def dim(self) -> int:
        return len(self.varying)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the `varying` parameters."""
        return tuple(parameter.name for parameter in self.varying)

    @property
    def column_names(self) -> tuple[str, ...]:
        """The names of the columns of `expand_points`."""
        return (
            tuple(parameter.name for parameter in self.listed)
            if self.has_explicit_names
            else make_coordinate_names(self.dim)
        )

    @cached_property
    def log_axes(self) -> tuple[int, ...]:
        """The coordinates on a log scale."""
        return tuple(j for j, parameter in enumerate(self.varying) if parameter.log)

    @cached_property
    def level_counts(self) -> tuple[int | None, ...]:
        """The number of levels of each `varying` parameter, or None for a continuous one."""
        return tuple(parameter.level_count for parameter in self.varying)

    @cached_property
    def categorical_axes(self) -> list[int]:
        """The coordinates that are categorical."""
        return [j for j, parameter in enumerate(self.varying) if parameter.categories]

    def with_units(self, units: Mapping[str, str]) -> Parameters:
        """Return a copy in which each parameter without a unit has the one that `units` gives its name."""
        listed = tuple(
            replace(parameter, unit=parameter.unit or units.get(parameter.name, ""))
            for parameter in self.listed
        )
        return replace(self, listed=listed)

    @property
    def has_categorical(self) -> bool:
        return any(parameter.categories for parameter in self.listed)

    @cached_property
    def by_variable(self) -> dict[str, Parameter]:
        """The parameter that each of the `variables` refers to."""
        by_coordinate = dict(zip(make_coordinate_names(self.dim), self.varying, strict=True))
        return by_coordinate | {parameter.name: parameter for parameter in self.listed}

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names that a formula may use: those of the parameters, and y1..yd."""
        return tuple(
            dict.fromkeys([*(parameter.name for parameter in self.listed), *make_coordinate_names(self.dim)])
        )

    @cached_property
    def derived_formulas(self) -> dict[str, Formula]:
        """The formulas of the derived parameters in dependency order. A cycle raises graphlib.CycleError."""
        formulas = {
            parameter.name: self.parse_derived_formula(parameter.formula)
            for parameter in self.listed
            if parameter.formula
        }
        dependencies = {name: sorted(formula.referenced_variables) for name, formula in formulas.items()}
        order = TopologicalSorter(dependencies).static_order()
        return {name: formulas[name] for name in order if name in formulas}

    def parse_derived_formula(self, text: str) -> Formula:
        """Parse `text` as `parse_vector_formula` does, but treat all derived parameters as discrete.

        Which of them are discrete is known only once their formulas are parsed.
        """
        discrete = self._collect_discrete_variables(
            parameter.name for parameter in self.listed if parameter.formula
        )
        return parse_formula(text, self.variables, discrete, vector=make_coordinate_names(self.dim))

    def _collect_discrete_variables(self, derived: Iterable[str]) -> tuple[DiscreteVariable, ...]:
        """Return the variables of the fixed and discrete parameters, followed by the names in `derived`."""
        declared = [
            DiscreteVariable(name, parameter.categories, is_fixed=not parameter.is_varying)
            for name, parameter in self.by_variable.items()
            if parameter.levels or parameter.value is not None
        ]
        return (*declared, *map(DiscreteVariable, derived))

    @cached_property
    def _discrete_variables(self) -> tuple[DiscreteVariable, ...]:
        """The variables with finitely many values, which include those derived only from such variables."""
        derived: list[str] = []
        for name, formula in self.derived_formulas.items():
            discrete_names = {variable.name for variable in self._collect_discrete_variables(derived)}
            if formula.referenced_variables <= discrete_names:
                derived.append(name)
        return self._collect_discrete_variables(derived)

    def parse_scalar_formula(
        self, text: str, extra_names: Sequence[str] = (), exact_names: Sequence[str] = ()
    ) -> Formula:
        """Return the formula `text` in `variables` and `extra_names`, of which == may test `exact_names`.

        It has no y, j or d, since a program's deck or a model's outputs may have such names of their own.
        """
        discrete = (*self._discrete_variables, *map(DiscreteVariable, exact_names))
        return parse_formula(text, tuple(dict.fromkeys([*extra_names, *self.variables])), discrete)

    def parse_vector_formula(self, text: str) -> Formula:
        """Return the formula `text` in the `variables`, which may also use sum, prod, y, j and d."""
        return parse_formula(
            text, self.variables, self._discrete_variables, vector=make_coordinate_names(self.dim)
        )

    def compute_columns(self, points: Array) -> dict[str, Array]:
        """Return the values of all `variables` at the (N, d) `points`, by name."""
        columns = dict(zip(make_coordinate_names(self.dim), points.T, strict=True))
        columns.update(zip(self.names, points.T, strict=True))
        columns |= {
            parameter.name: np.full(len(points), parameter.value)
            for parameter in self.listed
            if parameter.value is not None
        }
        for name, formula in self.derived_formulas.items():
            columns[name] = formula.evaluate_columns(columns, len(points))
        return columns

    def expand_points(self, points: Array) -> Array:
        """Return `points` with a column for every `listed` parameter, including fixed and derived ones."""
        if self.dim == len(self.listed):
            return points
        columns = self.compute_columns(points)
        return np.column_stack([columns[parameter.name] for parameter in self.listed])

    def decode_columns(self, points: Array) -> dict[str, NDArray[Any]]:
        """Return `compute_columns(points)` as a function receives them, with categories and integers."""
        return {
            name: self.by_variable[name].decode(column)
            for name, column in self.compute_columns(points).items()
        }

    def decode_rows(self, points: Array) -> list[list[Any]]:
        """Return a list of decoded values for each of `points`, in the order of `column_names`."""
        columns = [
            parameter.decode(column).tolist()
            for parameter, column in zip(self.listed, self.expand_points(points).T, strict=True)
        ]
        return [list(row) for row in zip(*columns, strict=True)]

    def decode_table(self, points: Array) -> NDArray[Any]:
        """Return `expand_points(points)`, or an object array of `decode_rows` if there are categories."""
        if not self.has_categorical:
            return self.expand_points(points)
        return np.array(self.decode_rows(points), dtype=object).reshape(len(points), len(self.listed))

    def snap_to_levels(self, points: Array) -> Array:
        """Return the (N, d) `points`, with each rounded level replaced by the exact one."""
        if not any(self.level_counts):
            return points
        pairs = zip(self.varying, points.T, strict=True)
        return np.column_stack(
            [parameter.levels.snap(column) if parameter.levels else column for parameter, column in pairs]
        )

    def are_on_levels(self, points: Array) -> Mask:
        """Return a mask of the `points` whose discrete coordinates are all levels."""
        inside = np.ones(len(points), dtype=bool)
        for parameter, column in zip(self.varying, points.T, strict=True):
            if parameter.levels:
                inside &= parameter.levels.contains(column)
        return inside

    def apply_log_scales(self, points: Array) -> Array:
        """Return `points` with the logarithm of each coordinate in `log_axes`."""
        return apply_log_scales(points, self.log_axes)

    def describe_point(self, point: Array) -> str:
        """Return the (d,) `point` as text for a message, with names and units."""
        texts = [
            str(parameter.decode(np.array([x], float)).item())
            for parameter, x in zip(self.varying, point, strict=True)
        ]
        if self.names == make_coordinate_names(self.dim):
            return f"y = ({', '.join(texts)})"
        return ", ".join(
            f"{parameter.name} = {x} {parameter.unit}".strip()
            for parameter, x in zip(self.varying, texts, strict=True)
        )
