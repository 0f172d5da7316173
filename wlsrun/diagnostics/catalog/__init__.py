"""Every note and warning, as a `str.format` template under a unique code."""

from wlsrun.diagnostics.catalog import (
    adapt,
    api,
    cli,
    config,
    execution,
    io,
    methods,
    model,
    plotting,
    problem,
    simulator,
    spaces,
    store,
    sweep,
)

AREAS = (
    adapt,
    api,
    cli,
    config,
    io,
    methods,
    model,
    problem,
    simulator,
    spaces,
    store,
    sweep,
    plotting,
    execution,
)
TEMPLATES = {code: template for area in AREAS for code, template in area.TEMPLATES.items()}
