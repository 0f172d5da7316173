"""Formatting numbers for a program: compactly by default, or in the user's format."""

import math
import re
from dataclasses import dataclass

import numpy as np

PlaceholderValue = float | int | str
# With a sign, a point and an exponent, 14 digits fill the 20 characters that CalculiX reads.
DEFAULT_DIGITS = 12
_FORMAT_SPEC = re.compile(
    r"(?P<align>[^{}]?[<>^])?(?P<flags>[-+ #0]*)(?P<width>\d{0,3})"
    r"(?:\.(?P<precision>\d{1,3}))?(?P<kind>[eEfFgGds]?)"
)


def choose_digit_count(low: float, high: float) -> int:
    """Return the number of significant digits for values between `low` and `high`.

    A range that is narrow relative to its magnitude gets more, and above 14 only to resolve a million values.
    """
    if not 0 < high - low < math.inf:
        return DEFAULT_DIGITS
    common_digits = math.ceil(math.log10(max(abs(low), abs(high)) / (high - low)))
    return min(max(DEFAULT_DIGITS, min(common_digits + 10, 14), common_digits + 6), 17)


def _format_float(value: float, digits: int, width: int) -> str:
    """Return `value` with `digits` digits and a decimal point, which a fixed-format reader would imply."""
    rounded = float(f"{value:.{digits - 1}e}")
    text = repr(rounded)
    if "e" in text or 0 < width < len(text):
        scientific = np.format_float_scientific(rounded, trim="0")
        return scientific if "e" in text else min(text, scientific, key=len)
    return text


@dataclass(frozen=True)
class NumberFormat:
    """A Python format specification. Without a type code, a real gets as many digits as fit its width."""

    spec: str = ""
    align: str = ""
    flags: str = ""
    width: int = 0
    precision: int | None = None
    type_code: str = ""

    @staticmethod
    def parse(text: str) -> NumberFormat | None:
        """Return the format that `text` specifies, or None if it is empty or invalid."""
        if not text or not (match := _FORMAT_SPEC.fullmatch(text)):
            return None
        precision = int(match["precision"]) if match["precision"] else None
        width = int(match["width"] or 0)
        return NumberFormat(text, match["align"] or "", match["flags"], width, precision, match["kind"])

    def format_value(
        self, value: PlaceholderValue, digits: int = DEFAULT_DIGITS, is_argument: bool = False
    ) -> str:
        """Return `value` as text, or raise ValueError if the format is for another type.

        `digits` is the default number of significant digits, and `is_argument` marks a command-line argument.
        """
        if self.type_code == "d" and isinstance(value, float) and value.is_integer():
            value = int(value)
        if self.type_code or isinstance(value, str) or (isinstance(value, int) and self.precision is None):
            return format(value, self.spec)
        sign = "+" if "+" in self.flags and value >= 0 else ""
        max_digits = digits if self.precision is None else max(self.precision, 1)
        for digit_count in range(max_digits, 0, -1):
            text = sign + _format_float(value, digit_count, self.width)
            if is_argument and value < 0:  # argparse takes -5e-05 for an option
                text = np.format_float_positional(float(text), trim="0")
            if self.precision is not None or not 0 < self.width < len(text):
                break
        if "0" in self.flags and not self.align:
            return text.zfill(self.width)
        return format(text, f"{self.align or '>'}{self.width or ''}")

    def round_value(self, value: float, digits: int = DEFAULT_DIGITS, is_argument: bool = False) -> float:
        """Return the number that a program reads from the text of `format_value`."""
        unaligned = NumberFormat(
            self.spec.removeprefix(self.align), "", self.flags, self.width, self.precision, self.type_code
        )
        return float(unaligned.format_value(value, digits, is_argument))
