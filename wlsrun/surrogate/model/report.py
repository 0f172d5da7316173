"""The report of a fit, which a model stores and `--json` prints."""

from collections.abc import Collection, Mapping
from typing import Any, NotRequired

from typing_extensions import TypedDict

from wlsrun.core import ILL_CONDITIONED, Sample
from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import format_abridged_list
from wlsrun.io import to_json_number
from wlsrun.methods import MAX_STABLE_CONDITION


class StabilityReport(TypedDict):
    """The size and the conditioning of a least-squares problem."""

    n: int
    evaluations: int
    cond: float | None
    gram_deviation: float | None
    basis_cond: float | None


class CurveReport(TypedDict):
    """A curve's abscissae `at`, and the outputs that hold its values there."""

    axis: str  # its label
    at: list[float]
    outputs: list[str]  # one for each abscissa


class SampleProvenance(TypedDict, total=False):
    """How the points were chosen: the first three keys for a design, and the next for an adaptive run."""

    order: int
    sampler: str
    dropped: list[int]
    stopped_by: str
    tolerance: float
    relative_tolerance: float
    budget: int
    spent: int
    failed: int
    theta: float  # this and `uncovered` only with a thinned quadrature
    uncovered: float
    degrees: list[int]
    curves: dict[str, CurveReport]


class OutputReport(TypedDict):
    """One output's error and moments. None stands for a value that is not finite."""

    error_estimate: float | None
    relative_error: NotRequired[float | None]  # over the model's standard deviation
    error_percent: NotRequired[float | None]  # of the value, for a log output
    estimate_reliable: NotRequired[bool]
    advice: NotRequired[str]  # if the estimate is unreliable
    scale: NotRequired[str]
    unit: NotRequired[str]
    min: NotRequired[float]  # this and `max` are the limits, configured or inferred
    max: NotRequired[float]
    failing_share: NotRequired[float]  # of the domain. The moments are those of the rest
    evaluations: NotRequired[int]
    method: NotRequired[str]
    noise: NotRequired[float | None]  # the noise's standard deviation
    mean: float | None
    mean_standard_error: float | None
    variance: float | None


class FitReport(StabilityReport, SampleProvenance):
    """The full report of a fit."""

    outputs: dict[str, OutputReport]
    warnings: list[str]
    notes: NotRequired[list[str]]


def get_reliability_warnings(outputs: Mapping[str, OutputReport]) -> list[str]:
    """Return a warning for each distinct advice. Constant outputs and infinite errors have separate ones."""
    names_by_advice: dict[str, list[str]] = {}
    for name, output in outputs.items():
        if "advice" in output:
            names_by_advice.setdefault(output["advice"], []).append(name)
    return [
        make_diagnostic(
            "error_estimate_unreliable",
            outputs=format_abridged_list(names, 5),
            advice=advice[:1].upper() + advice[1:],
        )
        for advice, names in names_by_advice.items()
    ]


def filter_fitted_curves(
    curves: Mapping[str, CurveReport], outputs: Collection[str]
) -> dict[str, CurveReport]:
    """Return `curves` restricted to `outputs`, omitting any curve that has none of them."""
    fitted = {}
    for name, curve in curves.items():
        indices = [i for i, output in enumerate(curve["outputs"]) if output in outputs]
        if indices:
            fitted[name] = CurveReport(
                axis=curve["axis"],
                at=[float(curve["at"][i]) for i in indices],
                outputs=[curve["outputs"][i] for i in indices],
            )
    return fitted


def build_stability_report(sample: Sample | None) -> StabilityReport:
    """Return the size and the conditioning of `sample`, or zeros and None without one."""
    if sample is None:
        return StabilityReport(n=0, evaluations=0, cond=None, gram_deviation=None, basis_cond=None)
    return StabilityReport(
        n=sample.space.n,
        evaluations=len(sample.matrix.indices),
        cond=to_json_number(sample.cond),
        gram_deviation=to_json_number(sample.gram_deviation),
        basis_cond=to_json_number(sample.space.cond),
    )


def get_stability_warnings(sample: Sample) -> list[str]:
    """Return warnings if `sample` or its basis is ill-conditioned."""
    warnings: list[str] = []
    if sample.cond > MAX_STABLE_CONDITION:
        warnings.append(make_diagnostic("fit_amplifies_errors", cond=sample.cond))
    if sample.space.cond > ILL_CONDITIONED and sample.space.damping is None:
        warnings.append(make_diagnostic("fit_basis_ill_conditioned", basis_cond=sample.space.cond))
    return warnings


def add_provenance_coverage(provenance: SampleProvenance, coverage: dict[str, float]) -> SampleProvenance:
    """Return a copy of `provenance` with `theta` and `uncovered` from `coverage`, where present."""
    updated = provenance.copy()
    if "theta" in coverage:
        updated["theta"] = coverage["theta"]
    if "uncovered" in coverage:
        updated["uncovered"] = coverage["uncovered"]
    return updated


def estimate_excess_noise(output: Mapping[str, Any]) -> float:
    """Return the standard deviation of the noise beyond the error estimate in the report `output`.

    Noise up to the size of the model's error may be that error, seen at the runs.
    """
    noise, error = output.get("noise") or 0.0, output["error_estimate"] or 0.0
    return noise * (1 - (error / noise) ** 2) ** 0.5 if noise > error else 0.0
