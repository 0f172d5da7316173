"""Designs, stored evaluations, adaptive runs and the fitted surrogate.

Start at `run_adapt` in adapting/adapt.py, `make_design` in designs/design.py or `fit_existing_runs` in
existing_runs.py. Each ends in the `Surrogate` of model/surrogate.py.
"""

lazy from wlsrun.surrogate.adapting.adapt import run_adapt
lazy from wlsrun.surrogate.adapting.options import AdaptOptions
lazy from wlsrun.surrogate.designs.budget import make_budget_design
lazy from wlsrun.surrogate.designs.design import Design, extend_design, get_design_cost_notices, make_design
lazy from wlsrun.surrogate.designs.directory import load_design_for_extension, save_design
lazy from wlsrun.surrogate.designs.fit import fit_design, fit_design_directory
lazy from wlsrun.surrogate.designs.serialization import load_design
lazy from wlsrun.surrogate.existing_runs import fit_existing_runs, fit_run_tables, make_cloud_from_runs
lazy from wlsrun.surrogate.model.analysis import QUANTILE_LEVELS
lazy from wlsrun.surrogate.model.feasible_region import FeasibleRegionAnalysis
lazy from wlsrun.surrogate.model.fitting import FitOptions
lazy from wlsrun.surrogate.model.plot_data import ConvergenceSeries, ModelPlotData
lazy from wlsrun.surrogate.model.prediction import write_predictions
lazy from wlsrun.surrogate.model.report import build_stability_report, get_stability_warnings
lazy from wlsrun.surrogate.model.stored_basis import BasisFunction
lazy from wlsrun.surrogate.model.summary import (
    build_analysis_summary,
    describe_model_accuracy,
    format_percentage,
)
lazy from wlsrun.surrogate.model.surrogate import (
    OutsideDomainWarning,
    Surrogate,
    get_band_notes,
    load,
    unpack_surrogate,
)
lazy from wlsrun.surrogate.runs.arrays import make_run_table_from_arrays
lazy from wlsrun.surrogate.runs.table_reader import RunTableFiles
lazy from wlsrun.surrogate.trial import run_trial
