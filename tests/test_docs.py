"""The documentation's examples run, and its links and tables are current."""

import os
import re
import sys
from pathlib import Path

import pytest
import yaml

from studies.tables import with_current_tables
from tests.support import CONFIG_DIRECTORY, ROOT, SMALL_CONFIG
from tests.support.docs import (
    DOC_PAGES,
    extract_code_blocks,
    run_python_blocks,
    run_shell,
    run_shell_examples,
)
from wlsrun.cli import cli
from wlsrun.config.load import load_config
from wlsrun.config.schema import Config
from wlsrun.diagnostics.catalog import TEMPLATES
from wlsrun.sweep.planning.plan import make_plan


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "expected"),
    [
        ("commands.md", ["Verdict: sound", "map_k4_nlogn.pdf"]),
        ("clusters.md", ["\n2\n", "tables are in"]),
        ("simulator.md", ["yield = 0.559216659071  from", ",0.57", "stopped by the tolerance", "= 0.1"]),
        ("designs.md", ["budget of 40 runs", "The design has 50 points", "35 terms", "84 terms"]),
        ("experiments.md", ["units of work: 40", "tables are in"]),
        ("studies.md", ["2 of 4 units are done", "has the same bytes"]),
        ("tables.md", ["from n", TEMPLATES["rate_definition"].partition("{")[0]]),
        ("comparing.md", ["after agrees with before"]),
        ("surrogates.md", ["stopped by the tolerance"]),
        ("analysis.md", ["dvalue/dload", "value_high", "P(deflection > 0.02) = 0."]),
    ],
)
@pytest.mark.usefixtures("sweep", "fork_workers")
def test_shell_examples(page, expected, run, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    printed = run_shell_examples(page, run)
    assert [words for words in expected if words not in printed] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page, text in DOC_PAGES.items() if extract_code_blocks(text, "python")]
)
def test_python_examples_print_the_output_in_their_comments(page, capsys):
    run_python_blocks(page)
    stated = re.findall(
        r"^print\(.*\)  # (.*)", "".join(extract_code_blocks(DOC_PAGES[page], "python")), re.MULTILINE
    )
    printed = capsys.readouterr().out.splitlines()
    assert [line for line in stated if line not in printed] == []


@pytest.mark.parametrize("line", "".join(extract_code_blocks(DOC_PAGES["config.md"], "yaml")).splitlines())
def test_config_examples(line):
    Path("cloud.csv").write_text("y1,y2\n" + "".join(f"{i},{i * i % 7}\n" for i in range(30)))
    others = {"domain": "box", "index_set": "TD", "orders": 1}
    Path("c.yaml").write_text(
        "\n".join([line, *(f"{k}: {v}" for k, v in others.items() if not line.startswith(k))])
    )
    assert make_plan(load_config(Path("c.yaml"))).groups[0].max_shape.n > 1


def test_the_tutorial_quotes_the_config_that_init_writes():
    [quoted] = map(yaml.safe_load, extract_code_blocks(DOC_PAGES["simulator.md"], "yaml"))
    written = yaml.safe_load((CONFIG_DIRECTORY / "examples/reactor.yaml").read_text("utf-8"))
    assert quoted == {key: written[key] for key in ("parameters", "where", "function", "outputs")}


@pytest.mark.slow
def test_a_second_make_does_nothing():
    Path("Makefile").write_text(*extract_code_blocks(DOC_PAGES["comparing.md"], "make"))
    Path("small.yaml").write_text(str(SMALL_CONFIG | {"figures": {"maps": [], "abscissa": "k"}}))
    assert "wlsrun plot" in run_shell("make results/small/report.html")
    assert "wlsrun" not in run_shell("make results/small/report.html")


def test_every_option_and_key_is_documented():
    flags = {option.opts[0] for command in cli.commands.values() for option in command.params}
    assert [flag for flag in flags if flag.startswith("--") and flag not in DOC_PAGES["commands.md"]] == []
    assert [key for key in Config.model_fields if f"| `{key}`" not in DOC_PAGES["config.md"]] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "CHANGELOG.md", "results/README.md", *(f"docs/{name}" for name in DOC_PAGES)]
)
def test_links_and_computed_tables_are_current(page):
    text = (ROOT / page).read_text("utf-8")
    assert with_current_tables(text) == text, "run make figures"
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("block", "names"),
    [(0, ("T", "time", "k", "E")), (1, ("blades", "gauge", "material")), (2, ("time", "T"))],
)
def test_the_examples_of_parameters_build(block, names):
    Path("c.yaml").write_text(extract_code_blocks(DOC_PAGES["parameters.md"], "yaml")[block])
    assert load_config(Path("c.yaml")).parameters.names == names
