"""Priors shared among tests, many of which fit the same runs, as does every resumed search."""

import pytest

from wlsrun.methods.regularised import fit
from wlsrun.methods.regularised.blending import fit_weighted_priors

_PRIORS_BY_DATA = {}


def _fit_cached_priors(data):
    key = tuple(
        (array.shape, array.strides, array.tobytes()) for array in (data.x, data.values, data.repeats)
    )
    if key not in _PRIORS_BY_DATA:
        _PRIORS_BY_DATA[key] = fit_weighted_priors(data)
    return list(_PRIORS_BY_DATA[key])


@pytest.fixture(autouse=True)
def _cache_priors(monkeypatch):
    """Optimize the priors once per process for bit-identical data. The rest of each fit is still computed."""
    monkeypatch.setattr(fit, "fit_weighted_priors", _fit_cached_priors)
