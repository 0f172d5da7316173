"""The stored keys of a problem's parameters, which designs, models, logs and asked.npz share."""

from typing import NotRequired

from typing_extensions import TypedDict

from wlsrun.problem import DiscreteParameter, Levels, Parameter, Parameters


class LevelsRecord(TypedDict):
    """The values of a discrete parameter: an integer range, numbers or categories."""

    integers: NotRequired[tuple[int, int] | None]
    numbers: tuple[float, ...]
    words: tuple[str, ...]


class ParameterRecord(TypedDict):
    """One parameter. A fixed one has a `value`, and a derived one a `formula`."""

    name: str
    unit: str
    log: bool
    value: NotRequired[float | None]
    formula: NotRequired[str | None]
    takes: NotRequired[LevelsRecord]  # only of a discrete parameter


class ParametersRecord(TypedDict):
    """All parameters. `stated` is whether the config names them."""

    listed: list[ParameterRecord]
    stated: bool


def _encode_parameter(parameter: Parameter, omit_nulls: bool) -> ParameterRecord:
    record: ParameterRecord = {"name": parameter.name, "unit": parameter.unit, "log": parameter.log}
    if parameter.value is not None or not omit_nulls:
        record["value"] = parameter.value
    if parameter.formula is not None or not omit_nulls:
        record["formula"] = parameter.formula
    if (levels := parameter.levels) is not None:
        record["takes"] = {"integers": levels.integers, "numbers": levels.numbers, "words": levels.words}
        if levels.integers is None and omit_nulls:
            del record["takes"]["integers"]
    return record


def _decode_parameter(record: ParameterRecord) -> Parameter:
    name, unit, log = record["name"], record["unit"], record["log"]
    value, formula = record.get("value"), record.get("formula")
    levels_record = record.get("takes")
    if levels_record is None:
        return Parameter(name=name, unit=unit, log=log, value=value, formula=formula)
    levels = Levels(
        integers=levels_record.get("integers"), numbers=levels_record["numbers"], words=levels_record["words"]
    )
    return DiscreteParameter(name=name, unit=unit, log=log, value=value, formula=formula, takes=levels)


def encode_parameters(parameters: Parameters, *, omit_nulls: bool = False) -> ParametersRecord:
    """Return the stored record of `parameters`. `omit_nulls` leaves out the keys whose value is None."""
    records = [_encode_parameter(parameter, omit_nulls) for parameter in parameters.listed]
    return {"listed": records, "stated": parameters.has_explicit_names}


def decode_parameters(record: ParametersRecord) -> Parameters:
    """Return the parameters that `record` describes."""
    return Parameters(
        listed=tuple(map(_decode_parameter, record["listed"])), has_explicit_names=record["stated"]
    )
