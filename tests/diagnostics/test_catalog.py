"""The catalog of notes and warnings agrees with the code that makes them."""

import ast
import functools
from collections import Counter
from string import Formatter

import pytest

from tests.support import ROOT
from tests.support.diagnostics import find_diagnostics
from wlsrun.diagnostics import make_diagnostic
from wlsrun.diagnostics.catalog import AREAS, TEMPLATES


@functools.cache
def list_source_nodes():
    paths = [path for path in (ROOT / "wlsrun").rglob("*.py") if "catalog" not in path.parts]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def get_field_names(code):
    return {name for _, name, _, _ in Formatter().parse(TEMPLATES[code]) if name}


def test_codes_are_unique_across_areas():
    counts = Counter(code for area in AREAS for code in area.TEMPLATES)
    assert [code for code, count in counts.items() if count > 1] == []


def test_every_code_is_used():
    constants = {node.value for node in list_source_nodes() if isinstance(node, ast.Constant)}
    assert set(TEMPLATES) - constants == set()


def test_every_call_passes_the_fields_of_its_template():
    calls = [
        node
        for node in list_source_nodes()
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "make_diagnostic"
        and isinstance(node.args[0], ast.Constant)
        and all(keyword.arg for keyword in node.keywords)
    ]
    assert len(calls) > len(TEMPLATES) / 2
    for call in calls:
        code = call.args[0].value
        assert {keyword.arg for keyword in call.keywords} >= get_field_names(code), code


@pytest.mark.parametrize("prefix", ["", "warning: case 1: "])
def test_a_diagnostic_keeps_its_fields_and_is_found_in_text(prefix):
    diagnostic = make_diagnostic("unreached_combinations", uncovered=2e-7)
    assert (diagnostic.code, diagnostic.fields) == ("unreached_combinations", {"uncovered": 2e-7})
    assert find_diagnostics(prefix + diagnostic, "unreached_combinations") == [{"uncovered": "2e-07"}]
    assert find_diagnostics(prefix + diagnostic, "serial_callable") == []
