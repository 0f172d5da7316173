"""The whitelist: which syntax trees are formulas, and what to tell the user about the others."""

import ast
import re
from collections.abc import Container, Sequence

from wlsrun.errors import InputError, format_abridged_list, suggest_choice
from wlsrun.problem.formula.language import (
    COORDINATE_SYMBOL,
    FORMULA_FUNCTIONS,
    FORMULA_OPERATORS,
    FORMULA_REDUCTIONS,
    INDEX_SYMBOL,
    RESERVED_NAMES,
    FormulaScope,
    get_argument_count,
    make_coordinate_names,
)
from wlsrun.problem.formula.notation import parse_syntax_tree, repair_math_notation, tokenize_formula

MAX_FORMULA_DEPTH = 250

_EQUALS_PATTERN = re.compile(r"(?<![<>!=])==?(?![<>=])")


def make_formula_syntax_error(text: str, source: str, scope: FormulaScope) -> InputError:
    """Return the error for the user's `text`, whose Python form `source` cannot be parsed."""
    return InputError(f"cannot read the formula '{text[:80]}'. {_suggest_syntax_fix(source, scope)}")


def _suggest_syntax_fix(source: str, scope: FormulaScope) -> str:
    if source.count("(") > 200 or len(source) > 4 * MAX_FORMULA_DEPTH:
        return (
            f"Check its syntax, and that it nests fewer than 200 brackets and {MAX_FORMULA_DEPTH} operations."
        )
    try:
        if (repaired := repair_math_notation(source, scope)) != source:
            validate_formula_tree(parse_syntax_tree(repaired), scope, repaired)
            return f"Did you mean '{repaired}'?"
    except SyntaxError, ValueError:
        pass
    return "Write * between factors, a point in decimals and brackets round arguments, as in 0.5*n*ln(n)."


def _make_equation_error(text: str, hint: str = "") -> InputError:
    return InputError(
        f"'{text[:80]}' is an equation. Write one expression, or in a condition an inequality. "
        "An equality leaves no volume to sample, so derive a parameter from the others instead, "
        f"as in b: {{formula: 1 - a}}.{hint}"
    )


def check_equals_signs(source: str, scope: FormulaScope, text: str) -> None:
    """Raise InputError if `source` has =, or has == although nothing in `scope` is discrete."""
    signs = _EQUALS_PATTERN.findall(source)
    exact_names = {*scope.constants, *scope.loop_variables & {INDEX_SYMBOL}}
    allows_equality = scope.discrete_variables or set(tokenize_formula(source)) & exact_names
    if "=" in signs or (signs and not allows_equality):
        has_levels = any(
            not variable.is_fixed and variable.name in text for variable in scope.discrete_variables
        )
        hint = " To test a whole number or a listed value, write ==." if has_levels else ""
        raise _make_equation_error(text, hint)


def check_equalities(tree: ast.expr, scope: FormulaScope, text: str) -> None:
    """Raise InputError if an == or != in `tree` involves a continuous variable."""
    discrete = {variable.name for variable in scope.discrete_variables}
    for node in ast.walk(tree):
        is_equality = any(isinstance(op, ast.Eq | ast.NotEq) for op in getattr(node, "ops", ()))
        if is_equality and scope.find_referenced_variables(node) - discrete:
            raise _make_equation_error(text)


def validate_formula_tree(
    tree: ast.expr, scope: FormulaScope, source: str, placeholders: Container[str] = ()
) -> None:
    """Raise InputError unless all of `tree` is whitelisted. `placeholders` name the quoted categories."""

    def visit(node: ast.AST, depth: int, is_in_sum: bool) -> None:
        if depth > MAX_FORMULA_DEPTH:
            raise InputError(
                f"the formula nests more operations than the limit of {MAX_FORMULA_DEPTH}. Simplify it."
            )
        if isinstance(node, ast.Name):
            is_loop_variable = is_in_sum and node.id in scope.loop_variables
            if not (node.id in placeholders or node.id in scope.value_names or is_loop_variable):
                raise _make_unknown_name_error(node.id, scope)
            return
        name = _get_reduction_name(node)
        children = _get_checked_children(node, scope, source)
        for child in children:
            visit(child, depth + 1, is_in_sum or bool(name))
        if name and not _uses_loop_variable(children[0], scope):
            raise _make_constant_term_error(name, scope)

    visit(tree, 0, False)


def _get_reduction_name(node: ast.AST) -> str:
    """Return "sum" or "prod" if `node` calls one of them, and otherwise an empty string."""
    name = getattr(getattr(node, "func", None), "id", "")
    return name if name in FORMULA_REDUCTIONS else ""


def _uses_loop_variable(term: ast.AST, scope: FormulaScope) -> bool:
    """Return whether `term` has y or j outside any inner reduction, which binds its own."""
    if isinstance(term, ast.Name):
        return term.id in scope.loop_variables
    return not _get_reduction_name(term) and any(
        _uses_loop_variable(child, scope) for child in ast.iter_child_nodes(term)
    )


def _get_checked_children(node: ast.AST, scope: FormulaScope, source: str) -> Sequence[ast.AST]:
    """Return the operands of `node`. Raise InputError if its type is not whitelisted."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and value < 1e308:
            return []
        case ast.BinOp(op=op) if type(op) in FORMULA_OPERATORS:
            return [node.left, node.right]
        case ast.UnaryOp(op=op) if type(op) in FORMULA_OPERATORS:
            return [node.operand]
        case ast.BoolOp():
            return node.values
        case ast.Compare(ops=ops) if all(type(op) in FORMULA_OPERATORS for op in ops):
            return [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]) if (
            name in RESERVED_NAMES or name not in scope.value_names | scope.loop_variables
        ):
            _check_call(name, len(node.args), scope)
            return node.args
        case ast.Call(func=ast.Name(id=name), keywords=[]) if (
            name in FORMULA_FUNCTIONS or name in FORMULA_REDUCTIONS
        ):
            raise InputError(
                f"the parameter '{name}' hides the function {name}. "
                f"Rename the parameter, or write {name}*(...) to multiply by it."
            )
        case ast.Call(func=ast.Name() | ast.Constant() | ast.BinOp(), keywords=[]):
            raise make_formula_syntax_error(source, source, scope)
    raise InputError(
        f"'{(ast.get_source_segment(source, node) or source)[:80]}' is not allowed in a formula. "
        "Use numbers with a decimal point, + - * / ^, < and >, the words 'and' and 'or', "
        f"and plain names such as sqrt or {scope.variables[0]}."
    )


def _make_unknown_name_error(name: str, scope: FormulaScope) -> InputError:
    variables = scope.variables
    are_coordinates = variables == make_coordinate_names(len(variables))
    variable_list = (
        f"y1 to {variables[-1]}"
        if are_coordinates and len(variables) > 1
        else format_abridged_list(variables, 12)
    )
    if name in scope.loop_variables:
        meaning = "each coordinate in turn" if name == COORDINATE_SYMBOL else "1 to d in turn"
        return InputError(
            f"unknown name '{name}' outside sum and prod. Inside them it is {meaning}, as in "
            f"sum(y/j). Elsewhere use {variable_list}."
        )
    if name in scope.function_names:
        argument = COORDINATE_SYMBOL if name in FORMULA_REDUCTIONS else variables[0]
        return InputError(f"'{name}' is a function. Give it an argument, as in {name}({argument}).")
    if re.fullmatch(r"y\d+", name) and are_coordinates:
        return InputError(
            f"'{name}' does not exist: the domain has dimension {len(variables)}. Use {variable_list}."
        )
    known = ", ".join([variable_list, *scope.constants])
    return InputError(f"unknown name '{name}' in the formula. Use {known}, pi or e.")


def _make_constant_term_error(name: str, scope: FormulaScope) -> InputError:
    if hidden := sorted({COORDINATE_SYMBOL, INDEX_SYMBOL} - scope.loop_variables, reverse=True):
        return InputError(
            f"all terms of {name} are the same, because '{hidden[0]}' is a parameter of yours. "
            "Rename it, or write the terms out."
        )
    return InputError(f"all terms of {name} are the same. Use y or j in it, as in {name}(y/j).")


def _check_call(name: str, count: int, scope: FormulaScope) -> None:
    if name not in scope.function_names:
        raise InputError(
            f"unknown function '{name}' in the formula. {suggest_choice(name, scope.function_names)}"
        )
    if name in FORMULA_REDUCTIONS and not scope.vector_variables:
        raise InputError(f"{name} runs over the coordinates, which this formula lacks. Write the terms out.")
    if name in FORMULA_REDUCTIONS and count != 1:
        raise InputError(f"{name} takes one term, not {count}. Write it in y and j, as in {name}(y/j).")
    expected_count = get_argument_count(name)
    if count != expected_count and not (name in ("min", "max") and count > expected_count):
        raise InputError(f"{name} takes {expected_count} argument(s), not {count}. Check the commas.")
