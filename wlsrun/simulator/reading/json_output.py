"""Parsing JSON output, which may be surrounded by log lines."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from wlsrun.io import NUMBER_PATTERN
from wlsrun.problem import make_curve_point_name
from wlsrun.simulator.reading.numerals import make_error_value, parse_number_token
from wlsrun.simulator.reading.records import ParsedValue, SourceLine
from wlsrun.simulator.reading.text import OutputText

DEFAULT_OUTPUT_NAME = "value"
_JSON_START = re.compile(r"^[ \t]*(?=[{\[])", re.MULTILINE)
_JSON_CONTAINER = re.compile(r'[{\[]\s*["{\[\]}ntf]')
_LINE_END = re.compile(r"[ \t]*(\n|\Z)")
_STRING_OR_NUMBER = re.compile(rf'"(?:[^"\\\n]|\\.)*"|(?<![\w.])({NUMBER_PATTERN})(?=\s*[,\]}}])')
_JSON_LIKE = re.compile(r"""\{\s*(["']|\Z)|\[[-+\s\[]*[.\d*][-+.,\d\s*#\[\]eEdDNAnaif]*$""", re.MULTILINE)
_INCOMPLETE_JSON_MESSAGE = "this is not complete JSON"


@dataclass(frozen=True)
class JsonOutput:
    """The flattened values of a JSON document, and the line numbers that it occupies."""

    entries: dict[str, ParsedValue] = field(default_factory=dict)
    is_list: bool = False
    line_range: range = range(0)


def _flatten_json(item: Any, name: str, source: SourceLine) -> dict[str, ParsedValue]:
    """Return the scalars in `item` by name. A list u gives u1, u2, ..., and an object a gives a.b."""
    if isinstance(item, dict):
        children = [(f"{name}.{key}" if name else str(key), value) for key, value in item.items()]
    elif isinstance(item, list):
        base_name = name or DEFAULT_OUTPUT_NAME
        children = [
            (make_curve_point_name(base_name, i + 1) if len(item) > 1 else name, value)
            for i, value in enumerate(item)
        ]
    else:
        entry = (
            ParsedValue(math.nan, source, numeral="null")
            if item is None
            else parse_number_token(str(item), source)
        )
        return {name or DEFAULT_OUTPUT_NAME: entry}
    return {
        key: entry
        for child_name, value in children
        for key, entry in _flatten_json(value, child_name, source).items()
    }


def _quote_numbers(content: str) -> str:
    """Put numbers in quotes, so that nan, .5 and 1.0D+00 from printf and Fortran are valid JSON."""
    return _STRING_OR_NUMBER.sub(lambda match: f'"{match[1]}"' if match[1] else match[0], content)


def _decode_last_container(content: str) -> tuple[Any, tuple[int, int]]:
    """Return the last JSON object or list that occupies whole lines of `content`, or None, and its span."""
    decoder = json.JSONDecoder()
    item = None
    span = (0, 0)
    end = 0
    for match in _JSON_START.finditer(content):
        start = match.end()
        if start < end or not _JSON_CONTAINER.match(content, start):
            continue
        try:
            candidate, end = decoder.raw_decode(content, start)
        except json.JSONDecodeError as error:
            end = error.pos  # a container nested in invalid JSON is not a result
        except RecursionError:
            break
        else:
            if _LINE_END.match(content, end):
                item = candidate
                span = (start, end)
    return item, span


def parse_last_json(text: OutputText, output_names: Sequence[str]) -> JsonOutput:
    """Return the last JSON object or list in `text`. Values that later, incomplete JSON repeats fail."""
    if not _JSON_START.search(text.content):
        return JsonOutput()
    quoted = OutputText(text.file, _quote_numbers(text.content), text.line_offset)
    item, span = _decode_last_container(quoted.content)
    first_line, last_line = (quoted.get_line_at(offset).line_number for offset in span)
    line_range = range(0) if item is None else range(first_line, last_line + 1)
    source = next((line for line in text.lines if line.line_number == first_line), None)
    entries = _flatten_json(item, "", source) if item is not None and source else {}
    key_patterns = {
        name: re.compile(rf"""["']{re.escape(name.rpartition(".")[2])}["']\s*:""") for name in output_names
    }
    for line in text.lines:
        if line.line_number < line_range.stop:
            continue
        stripped = line.text.strip()
        is_incomplete = _JSON_LIKE.match(stripped) and stripped.startswith("[") == isinstance(item, list)
        failed_names = list(entries) if is_incomplete else []
        if ":" in stripped:
            failed_names += [name for name, pattern in key_patterns.items() if pattern.search(stripped)]
        if failed_names:
            entries |= dict.fromkeys(failed_names, make_error_value(line, _INCOMPLETE_JSON_MESSAGE))
    return JsonOutput(entries, isinstance(item, list), line_range)
