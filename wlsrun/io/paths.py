"""Paths in messages that are stored, and so may be read on another machine."""

import re
import tempfile
from pathlib import Path

# A path starts a word, or follows an option such as -I or a scheme such as file://.
_PATH_START = r"""(?:(?<![\w./)\]}~*$+-])|(?<=[\s'"]-[A-Za-z])|(?<=://)|(?<=:///))"""
_DIRECTORY_PREFIX = re.compile(rf"""(?<=['"])/(?:[^'"/\n]+/)+|{_PATH_START}/(?:[\w.+@~-]+/)+(?=[\w.+@~-])""")


def remove_absolute_paths(message: str, *bases: Path) -> str:
    """Return `message` with the paths under `bases` made relative, and other directories left out.

    A path in the temporary directory starts with $TMPDIR.
    """
    prefixes = {Path(tempfile.gettempdir()): "$TMPDIR/", Path.home(): "~/"} | dict.fromkeys(bases, "")
    spellings = {
        f"{spelling}/": replacement
        for base, replacement in prefixes.items()
        for spelling in (base.absolute(), base.resolve())
        if spelling != spelling.parent
    }
    for prefix in sorted(spellings, key=len, reverse=True):
        message = re.sub(rf"{_PATH_START}{re.escape(prefix)}", spellings[prefix], message)
        message = re.sub(
            rf"{_PATH_START}{re.escape(prefix[:-1])}(?![-\w./])", spellings[prefix][:-1] or ".", message
        )
    return _DIRECTORY_PREFIX.sub(".../", message)


def expand_temporary_paths(message: str) -> str:
    """Return `message` with this machine's temporary directory for $TMPDIR, for printing."""
    return message.replace("$TMPDIR/", f"{tempfile.gettempdir()}/")
