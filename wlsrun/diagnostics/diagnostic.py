"""A note or a warning: its text, with the code and the fields that it was made from."""

from typing import Any

from wlsrun.diagnostics.catalog import TEMPLATES


class Diagnostic(str):
    """It is a string, since tables, reports and stored files hold a diagnostic as its text."""

    code: str
    fields: dict[str, Any]


def make_diagnostic(code: str, /, **fields: Any) -> Diagnostic:
    """Return the catalog's template for `code`, formatted with `fields`."""
    diagnostic = Diagnostic(TEMPLATES[code].format(**fields))
    diagnostic.code, diagnostic.fields = code, fields
    return diagnostic
