"""Weighted least-squares approximation on irregular domains.

The names in `__all__` are the public API. They load on first use, so that `wlsrun --help` stays quick.
"""

from wlsrun.errors import InputError, WlsrunError
from wlsrun.version import __version__ as __version__
lazy from wlsrun import core
lazy from wlsrun.api import adapt, fit, fit_data, run_sweep
lazy from wlsrun.core import theory
lazy from wlsrun.surrogate import OutsideDomainWarning, Surrogate, load

__all__ = [
    "InputError",
    "OutsideDomainWarning",
    "Surrogate",
    "WlsrunError",
    "adapt",
    "core",
    "fit",
    "fit_data",
    "load",
    "run_sweep",
    "theory",
]
