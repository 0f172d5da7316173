"""Figures, tables and HTML reports of stored results. Start at sweep/figures.py or model/report.py."""

lazy from wlsrun.plotting.model.report import write_model_report
lazy from wlsrun.plotting.sweep.figures import write_sweep_report
lazy from wlsrun.plotting.sweep.request import resolve_plot_request
lazy from wlsrun.plotting.sweep.tables import format_sweep_table
