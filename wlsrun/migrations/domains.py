"""The migration of the domain, which designs and models store in the same way."""

from wlsrun.io import Content


def add_measure(content: Content) -> Content:
    """Convert format 1, which has only `domain`, to a `measure` with the unnamed parameters y1..yd."""
    header = content.header
    dimension = content.arrays["domain_points"].shape[1]
    unnamed = [
        {"name": f"y{axis + 1}", "unit": "", "log": False, "value": None, "formula": None}
        for axis in range(dimension)
    ]
    return content.with_header(
        domain=None,
        measure={"domain": header["domain"]} if header.get("domain") else header.get("measure"),
        parameters=header.get("parameters") or {"listed": unnamed, "stated": False},
    )
