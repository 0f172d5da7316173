"""Parsing numbers as spreadsheets, C, Fortran and the Windows C library write them."""

import math
import re

_ASCII_TRANSLATION = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_FINITE = (
    r"\d*\.\d+[-+]\d{3}(?!\d)"  # Fortran drops the letter before an exponent of three digits
    r"|(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
)
_INFINITE = r"inf(?:inity)?|1\.#(?:inf|io|j)0*(?:e\+0+)?"  # 1.#IO and 1.#J are 1.#INF, rounded
_NAN = r"nan[qs]?(?:\(\w*\))?|1\.#[a-z]+\d*(?:e\+0+)?"
NUMBER_PATTERN = rf"(?i:[-+]?(?:{_INFINITE}|{_NAN}|{_FINITE}))"  # without groups, for use in other patterns
_NUMBER_PARTS = re.compile(rf"([-+]?)(?:({_FINITE})|({_INFINITE})|{_NAN})", re.IGNORECASE)
_EXPONENT_MARK = re.compile(r"[dD]|(?<=\d)(?=[-+])")


def normalize_numerals(text: str) -> str:
    """Replace typographic minus signs and full-width digits by ASCII, as `NUMBER_PATTERN` expects."""
    return text if text.isascii() else text.translate(_ASCII_TRANSLATION)


def parse_number(text: str) -> float | None:
    """Return the number that all of `text` represents, or None. It may be infinite or NaN."""
    match = _NUMBER_PARTS.fullmatch(normalize_numerals(text))
    if match is None:
        return None
    sign, finite, infinite = match.groups()
    if finite:
        return float(sign + _EXPONENT_MARK.sub("e", finite))
    return float(sign + "inf") if infinite else math.nan


def is_finite_numeral(text: str) -> bool:
    """Return whether `text` is a number in digits, as opposed to a spelling of infinity or NaN."""
    match = _NUMBER_PARTS.fullmatch(normalize_numerals(text))
    return match is not None and match[2] is not None
