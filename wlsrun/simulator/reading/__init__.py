"""Parsing a run's outputs from its directory. The last line for an output decides; ambiguity is an error."""

from wlsrun.simulator.reading.curves import resample_curves
from wlsrun.simulator.reading.records import (
    STDERR_FILE,
    STDOUT_FILE,
    AmbiguousOutputError,
    Curve,
    OutputRule,
    ParsedRun,
    ParsingRules,
    SourceLine,
)
from wlsrun.simulator.reading.run_outputs import read_run_outputs

__all__ = [
    "STDERR_FILE",
    "STDOUT_FILE",
    "AmbiguousOutputError",
    "Curve",
    "OutputRule",
    "ParsedRun",
    "ParsingRules",
    "SourceLine",
    "read_run_outputs",
    "resample_curves",
]
