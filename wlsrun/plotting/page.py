"""Rendering and writing the HTML report, for both sweeps and models."""

import base64
import math
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any

import jinja2

from wlsrun.sweep import REPORT_FILENAME, open_output_files


def format_report_cell(value: Any, digits: int = 4) -> str:
    """Return `value` as text, with `digits` significant digits for a float. None and NaN give ""."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def encode_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def render_template(name: str, **values: Any) -> str:
    """Return the HTML template `name` of this package, rendered with `values` escaped."""
    loader = jinja2.PackageLoader("wlsrun.plotting", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(name).render(values)


def write_report(
    output_directory: Path,
    figures: dict[str, bytes],
    html: str,
    previous_stems: Iterable[str] = (),
    kept_stems: Container[str] = (),
) -> list[Path]:
    """Write `figures`, by file name, and the report `html`. Return their paths.

    Older figures would be mistaken for current ones, so they are removed, except `kept_stems`.
    `previous_stems` are the figures of the report that is being replaced.
    """
    contents = {f"figures/{name}": image for name, image in figures.items()}
    contents[REPORT_FILENAME] = html.encode()
    previous_names = [f"figures/{stem}.{suffix}" for stem in previous_stems for suffix in ("png", "csv")]
    files = open_output_files(output_directory)
    old_names = list(dict.fromkeys([*files.list_directory("figures"), *previous_names]))
    files.write(contents)
    files.remove([name for name in old_names if name not in contents and Path(name).stem not in kept_stems])
    return [output_directory / name for name in contents]
