"""Warnings on what users pass to the Python functions."""

TEMPLATES: dict[str, str] = {
    "durations_as_seconds": "durations are taken in seconds.",
    "serial_callable": "the function is called one at a time, unless you pass parallel=True.",
}
