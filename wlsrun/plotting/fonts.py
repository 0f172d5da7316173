"""Detecting characters that the fonts lack. matplotlib reports them as warnings or as log records."""

import logging
import re
import warnings
from collections.abc import Callable, Collection

from wlsrun.diagnostics import make_diagnostic
from wlsrun.errors import format_abridged_list

_MISSING_GLYPH_PATTERN = re.compile(r"Glyph (\d+) .* missing|does not have a glyph for .* \[U\+(\w+)\]")


def collect_missing_glyphs[T](draw: Callable[[], T]) -> tuple[T, set[str]]:
    """Call `draw`, and return its result and the characters that it could not render."""
    characters = set[str]()

    def record_missing_glyph(message: str) -> bool:
        """Record the character that `message` reports as missing, and return whether there is one."""
        match = _MISSING_GLYPH_PATTERN.search(message)
        if match:
            characters.add(chr(int(match[1]) if match[1] else int(match[2], 16)))
        return match is not None

    def filter_record(record: logging.LogRecord) -> bool:
        return not record_missing_glyph(record.getMessage())

    logger = logging.getLogger("matplotlib.mathtext")
    logger.addFilter(filter_record)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph .* missing")
            result = draw()
    finally:
        logger.removeFilter(filter_record)
    for warning in caught:
        if not record_missing_glyph(str(warning.message)):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return result, characters


def make_missing_glyph_notes(characters: Collection[str]) -> list[str]:
    """Return a note that lists the missing `characters`, if there are any."""
    if not characters:
        return []
    return [make_diagnostic("font_missing_glyphs", characters=format_abridged_list(sorted(characters), 20))]
