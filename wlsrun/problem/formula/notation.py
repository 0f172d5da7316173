"""Conversion of mathematical notation to Python syntax, and suggested repairs where that fails."""

import ast
import keyword
import re
import warnings
from collections.abc import Sequence

from wlsrun.problem.formula.language import FORMULA_KEYWORDS, FormulaScope

_SYMBOL_TRANSLATIONS = str.maketrans(
    {
        "^": "**",
        "−": "-",
        "–": "-",
        "×": "*",
        "·": "*",
        "π": "pi",
        "≤": "<=",
        "≥": ">=",
        "²": "**2",
        "³": "**3",
    }
)
_TOKEN_PATTERN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|\*\*|[<>]=|\S")


def to_python_notation(text: str) -> str:
    """Return `text` with symbols such as ^, × and π in Python's spelling, and with single spaces."""
    return " ".join(text.translate(_SYMBOL_TRANSLATIONS).split())


def tokenize_formula(source: str) -> list[str]:
    """Return the numbers, names and operators of `source`."""
    return _TOKEN_PATTERN.findall(source)


def escape_variable_names(text: str, variables: Sequence[str]) -> tuple[str, dict[str, str]]:
    """Return `text` with placeholders for some `variables`, and their names by placeholder.

    Those are the names that Python would reject or normalize, such as lambda, µ and 'flow rate'.
    """
    escaped_names: dict[str, str] = {}
    for name in sorted(variables, key=len, reverse=True):
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        if not is_plain and name not in FORMULA_KEYWORDS and re.fullmatch(r"[^\W\d][\w. ]*", name):
            placeholder = f"_name{len(escaped_names)}"
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![^\W²³])", placeholder, text)
            escaped_names[placeholder] = name
    return text, escaped_names


def parse_syntax_tree(source: str) -> ast.expr:
    """Return the syntax tree of the expression `source`, or raise SyntaxError."""
    if "#" in source:  # Python would drop the rest as a comment
        raise SyntaxError(source)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError) as error:
        raise SyntaxError(source) from error


def repair_math_notation(source: str, scope: FormulaScope) -> str:
    """Return `source` with explicit operators: 4 n ln n becomes 4*n*ln(n), and |y1| becomes abs(y1)."""
    tokens = tokenize_formula(re.sub(r"\|([^|]+)\|", r"abs(\1)", source))
    repaired, previous = "", "("
    for token in tokens:
        starts_value = token not in FORMULA_KEYWORDS and (token[0].isalnum() or token[0] in "(.")
        ends_value = previous not in FORMULA_KEYWORDS and (previous[-1].isalnum() or previous[-1] in ").")
        if previous in scope.function_names and token != "(":
            repaired += f"({token})"
        elif starts_value and ends_value and previous not in scope.function_names:
            repaired += f"*{token}"
        else:
            repaired += f" {token} " if token in FORMULA_KEYWORDS else token
        previous = token
    return repaired
