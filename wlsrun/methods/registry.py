"""The methods that fit runs at arbitrary points. A new method needs an entry in `FIT_METHODS`."""

from collections.abc import Callable
from dataclasses import dataclass

from wlsrun.methods.censored.least_squares import fit_least_squares_censored
from wlsrun.methods.censored.regularised import fit_regularised_censored
from wlsrun.methods.fit_types import LEAST_SQUARES_METHOD, REGULARISED_METHOD, MethodFit, Observations
from wlsrun.methods.least_squares import fit_least_squares
from wlsrun.methods.regularised.fit import fit_regularised

AUTO_METHOD = "auto"  # tries the methods in their order, and keeps the best for each output


@dataclass(frozen=True)
class FitMethod:
    """The functions of a fitting method, and how it is compared with others."""

    fit: Callable[[Observations], MethodFit | None]  # None if the runs cannot determine it
    fit_censored: Callable[[Observations], MethodFit | None] | None = None
    uses_space: bool = False  # it fits in the planned space, if there is one
    penalty_factor: float = 1.0  # on its estimated error, when methods are compared


FIT_METHODS = {
    # Its space is chosen on the same runs, and it follows noise more.
    LEAST_SQUARES_METHOD: FitMethod(
        fit_least_squares, fit_least_squares_censored, uses_space=True, penalty_factor=1.3
    ),
    REGULARISED_METHOD: FitMethod(fit_regularised, fit_regularised_censored),
}
