"""Notes and warnings about executors and their workers."""

TEMPLATES: dict[str, str] = {
    "scheduler_has_no_workers": "the scheduler has no workers yet; waiting for some.",
}
