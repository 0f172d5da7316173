"""The one channel for progress lines, notes and warnings, and the catalog of their codes."""

lazy from wlsrun.diagnostics.catalog.model import FAILURE_REGION_PHRASE, POOR_FIT_PHRASE
lazy from wlsrun.diagnostics.channel import (
    collect_warnings,
    forward_messages,
    log_note,
    log_progress,
    log_warning,
    suppress_messages,
)
lazy from wlsrun.diagnostics.diagnostic import make_diagnostic
