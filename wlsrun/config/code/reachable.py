"""The objects that a Python callable can reach through its globals, closures and attributes."""

import ast
import inspect
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from types import CellType, CodeType, FunctionType, LazyImportType, MethodType, ModuleType
from typing import Any

from wlsrun.tracing import is_library

_MAX_ITEMS = 1000  # larger containers are not searched


@dataclass
class ReachableObjects:
    """The objects and the global variables that a callable can reach."""

    objects: dict[int, Any] = field(default_factory=dict)  # by their ids
    globals: dict[tuple[str, str], Any] = field(default_factory=dict)  # by module name and variable name

    @property
    def functions(self) -> list[FunctionType]:
        """The functions among `objects` that the user defined."""
        return [value for value in self.objects.values() if is_user_function(value)]


def is_user_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not is_library(vars(value).get("__file__") or "<none>")


def is_user_function(value: Any) -> bool:
    """Return whether `value` is a function defined outside the libraries.

    A notebook cell and the interactive prompt have no file, but their module is `__main__`.
    """
    if not isinstance(value, FunctionType):
        return False
    return not is_library(value.__code__.co_filename) or value.__globals__.get("__name__") == "__main__"


def is_user_class(value: Any) -> bool:
    return isinstance(value, type) and (
        value.__module__ == "__main__" or is_user_module(sys.modules.get(value.__module__))
    )


def _find_referenced_names(code: CodeType) -> set[str]:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_find_referenced_names, nested))


def _iter_globals(function: FunctionType) -> Iterator[tuple[str, str, Any]]:
    """Yield the module's name, the name and the value of each variable that `function` may read."""
    names = _find_referenced_names(function.__code__)
    values = map(function.__globals__.get, names)
    lazy_targets = [repr(value).split("'")[1] for value in values if isinstance(value, LazyImportType)]
    for target in lazy_targets:  # a module, or a name in a module
        parent, _, attribute = target.rpartition(".")
        names |= {target, parent, attribute}
    imported = [vars(sys.modules[name]) for name in sorted(names) if is_user_module(sys.modules.get(name))]
    pending = [function.__globals__, *imported]
    seen: set[int] = set()
    while pending:
        namespace = pending.pop()
        if id(namespace) in seen:
            continue
        seen.add(id(namespace))
        for name in sorted(names & namespace.keys()):
            value = namespace[name]
            if is_user_module(value):
                pending.append(vars(value))
            elif not isinstance(value, ModuleType | LazyImportType) and not name.startswith("__"):
                yield namespace.get("__name__", ""), name, value


def _get_referents(value: Any) -> list[Any]:
    """Return the objects that `value` holds, apart from a function's globals."""
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CellType):
        with suppress(ValueError):  # it is empty
            return [value.cell_contents]
    if isinstance(value, dict | list | tuple):
        if len(value) > _MAX_ITEMS:
            return []
        return list(value.values() if isinstance(value, dict) else value)
    if is_user_function(value):
        return [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
    if is_user_class(value):
        return [*vars(value).values(), *value.__bases__]
    if is_user_class(type(value)):
        return [type(value), getattr(value, "__dict__", None)]
    if callable(value) or isinstance(value, property):
        # The attributes of decorators, NumPy, Numba and properties that hold the wrapped function.
        return [getattr(value, name, None) for name in ("__wrapped__", "pyfunc", "py_func", "fget")]
    return []


def find_reachable_objects(start: Any) -> ReachableObjects:
    """Return what the callable `start` can reach in the user's code. Libraries are not searched."""
    reachable = ReachableObjects()
    pending = [start]
    while pending:
        value = pending.pop()
        if id(value) in reachable.objects:
            continue
        reachable.objects[id(value)] = value
        pending += _get_referents(value)
        if is_user_function(value):
            for module, name, variable in _iter_globals(value):
                reachable.globals[module, name] = variable
                pending.append(variable)
    return reachable


def _get_variable_name(node: ast.AST) -> str:
    """Return the last name of an expression such as `CACHE` or `module.CACHE`, or an empty string."""
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else ""


def find_accumulators(function: FunctionType) -> tuple[set[str], set[str]]:
    """Return the names of the counters that `function` advances, and those of the containers that it fills.

    A container that gets a constant key may hold settings, and is left out.
    """
    counters, containers = set[str](), set[str]()
    with suppress(OSError, SyntaxError):  # it has no source, or is a lambda within a longer statement
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function.__code__)))):
            match node:
                case ast.AugAssign(
                    target=target, op=ast.Add(), value=ast.Constant(1) | ast.Call(ast.Name("len"))
                ):
                    counters.add(_get_variable_name(target))
                case ast.Subscript(value=container, slice=key, ctx=ast.Store()) if not isinstance(
                    key, ast.Constant
                ):
                    containers.add(_get_variable_name(container))
                case ast.Attribute(value=container, attr="add" | "append" | "extend"):
                    containers.add(_get_variable_name(container))
    return counters, containers
