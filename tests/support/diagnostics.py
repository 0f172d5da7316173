"""Finding diagnostics by their codes in printed output, stored reports and Python warnings."""

import re
from contextlib import contextmanager
from string import Formatter

import pytest

from wlsrun.diagnostics.catalog import TEMPLATES


def make_pattern(code):
    """Return a regular expression for the diagnostic, with a named group for each field."""
    parts, names = [], set()
    for literal, name, _, _ in Formatter().parse(TEMPLATES[code]):
        parts.append(r"\s+".join(map(re.escape, re.split(r"\s+", literal))))  # the command line wraps text
        if name:
            parts.append(".*?" if name in names else f"(?P<{name}>.*?)")
            names.add(name)
    pattern = "".join(parts)
    if pattern[0].islower():  # a report capitalises an output's `advice`
        pattern = f"[{pattern[0]}{pattern[0].upper()}]{pattern[1:]}"
    return pattern + ("$" if TEMPLATES[code].endswith("}") else r"(?!\w)")


def unwrap_messages(text):
    """Return `text` with each message on one line, and without its prefix."""
    return re.sub(r"(?m)^(note|warning): ", "", re.sub(r"\n +", " ", text))


def find_diagnostics(messages, code):
    """Return the fields, as text, of each diagnostic with `code` in a text or a list of messages."""
    texts = [messages] if isinstance(messages, str) else [str(getattr(m, "message", m)) for m in messages]
    pattern = make_pattern(code)
    return [
        {name: " ".join(value.split()) for name, value in match.groupdict().items()}
        for text in texts
        for match in re.finditer(pattern, unwrap_messages(text), re.MULTILINE)
    ]


@contextmanager
def expect_diagnostic(code, category=UserWarning, /, **expected_fields):
    """Require that the block emits a Python warning with `code`, whose fields include `expected_fields`.

    Yield a list that receives the fields of each match when the block exits.
    """
    matches = []
    with pytest.warns(category, match=make_pattern(code)) as caught:
        yield matches
    matches += find_diagnostics(
        [warning for warning in caught if issubclass(warning.category, category)], code
    )
    assert any(expected_fields.items() <= fields.items() for fields in matches), matches


def ignore_diagnostic(code):
    """Return a mark that filters out the Python warnings with `code`."""
    pattern = make_pattern(code).replace(":", r"\x3a")  # colons separate the parts of a filter
    return pytest.mark.filterwarnings(f"ignore:{pattern}")
