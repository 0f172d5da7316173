"""The metadata in the header of an evaluation log."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class CurveAxis:
    """The axis of a curve, whose outputs are its values at `abscissae`."""

    label: str
    abscissae: tuple[float, ...]


@dataclass(frozen=True)
class LogMetadata:
    """Settings from earlier commands that determine how the logged values are interpreted."""

    units: dict[str, str] = field(default_factory=dict)  # by column
    failure_markers: tuple[str, ...] = ()  # that the function returns for a failure
    curve_axes: dict[str, CurveAxis] = field(default_factory=dict)  # by curve
    first_run_number: int = 1  # of a program's runs. Lower numbers are from before --fresh
