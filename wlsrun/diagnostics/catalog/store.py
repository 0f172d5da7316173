"""Notes and warnings on stored work: resuming, merging, replaying and migrating it."""

_RECOMPUTE_ADVICE = "To recompute everything, run the sweep with --fresh, or with another --out."

TEMPLATES: dict[str, str] = {
    "unlisted_file_backed_up": "{path} is not listed in {ledger}, and is kept as {backup}.",
    # Resuming
    "stored_code_runs": "this runs the Python or the programs in {directory}.",
    "edited_inputs_recomputed": "changed, so the fits that use them are computed again: {names}.",
    "rows_removed_from_tables": (
        "changed or left out, so their old rows leave the tables: {rows}. Their units are kept."
    ),
    "corrupt_units_recomputed": "recomputing truncated or corrupt units: {paths}",
    "inputs_edited_during_sweep": (
        "{names} changed during the sweep, and the tables are from before that. Run it again."
    ),
    # Concurrent commands and job arrays
    "tables_from_newer_sweep": (
        "a command that began later has changed this sweep, and the tables hold its rows."
    ),
    "newer_sweep_unfinished": (
        "a command that began later is extending this sweep, and will write new tables."
    ),
    "outdated_case_omitted": (
        "case {case} is left out, since its job array ran under other settings than the last one. "
        "Its units are kept."
    ),
    # Merging
    "unit_file_corrupt": "{path} is truncated or corrupt.",
    "partial_tables_written": "{missing_count} of {unit_count} units are missing, so new tables are partial.",
    "mixed_input_versions": (
        "the units in {directory} come from different versions of {names}, so they cannot share a table. "
        "Run the sweep with --update, which computes the outdated ones again."
    ),
    "mixed_platforms": (
        "units ran with different libraries or processors, so a rerun may differ in the last digits.{details}"
    ),
    # Replaying
    "replay_agrees_to_rounding": (
        "{path} agrees with {origin} to rounding, which depends on the libraries and the processor."
    ),
    "replay_differs": (
        "{differing_count} of {value_count} values in {path} differ from {origin} by more than rounding. "
        "{command} shows the differences. Another processor can change a few random draws. Otherwise, look "
        "for an environment variable that your code reads."
    ),
    # Files of earlier releases
    "mixed_numerics_versions": (
        "the tables mix versions of the numerics: {counts}.{details} " + _RECOMPUTE_ADVICE
    ),
    "mixed_numerics_uncounted": "the tables mix versions of the numerics. Run {command} for details.",
    "older_numerics_version": (
        "all units are of version {version} of the numerics, and this is {current_version}.{details} "
        + _RECOMPUTE_ADVICE
    ),
    "stored_estimate_unchecked": "{outputs}: the error estimate is unreliable. {advice}",
}
