"""Migrations of the header lines of evaluations.jsonl, and of asked.npz."""

from wlsrun.io import Content, Migrations


def _add_signature(content: Content) -> Content:
    """Derive `signature` from `identity`, where formats 1 and 2 name the parameters, matched by position."""
    listed = [
        {"name": name, "unit": "", "log": False, "value": spec.get("value"), "formula": spec.get("formula")}
        for name, spec in content.header["identity"].get("parameters", ())
    ]
    if not listed:
        return content
    parameters = {"listed": listed, "stated": True}
    return content.with_defaults(signature={"parameters": parameters, "ignored": [], "by_position": True})


def _add_default_conventions(content: Content) -> Content:
    defaults = {"units": {}, "markers": [], "axes": {}, "first_folder": 1}
    return content.with_header(conventions=defaults | content.header.get("conventions", {}))


def _add_null_signature(content: Content) -> Content:
    """Add a null `signature`, which means that the points are in the parameters of the log."""
    return content.with_defaults(signature=None)


LOG_MIGRATIONS: Migrations = {2: _add_signature, 3: _add_default_conventions}
ASKED_MIGRATIONS: Migrations = {1: _add_null_signature}
