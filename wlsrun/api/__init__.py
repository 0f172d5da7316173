"""Public functions: `fit`, `fit_data` and `adapt` in surrogates.py, and `run_sweep` in sweeps.py."""

lazy from wlsrun.api.surrogates import adapt, fit, fit_data
lazy from wlsrun.api.sweeps import run_sweep
