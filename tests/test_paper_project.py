"""The project that `wlsrun init paper` writes, under real make."""

import csv
from pathlib import Path

import pytest
import yaml

from tests.support.docs import run_shell

OUT = Path("results/paper")
BUILT = [OUT / "figures/samplers.pdf", OUT / "errors.tex", OUT / "rates.tex"]


def make(*targets):
    """What it printed, and its exit status."""
    printed = run_shell(f"status=0; make {' '.join(targets)} 2>&1 || status=$?; echo $status")
    return printed, int(printed.split()[-1])


def edit_sampler(old, new):
    text = Path("paper.py").read_text()
    assert old in text
    Path("paper.py").write_text(text.replace(old, new))


def read_rows(is_plugin):
    found = csv.DictReader((OUT / "results.csv").read_text().splitlines())
    return [row for row in found if (row["sampler"] == "mixture") == is_plugin]


@pytest.mark.slow
def test_the_life_of_a_paper(run):
    run("init", "paper")
    steps = yaml.safe_load(Path(".github/workflows/paper.yml").read_text())["jobs"]["paper"]["steps"]
    assert [step["run"] for step in steps if step.get("run", "").startswith("make")] == ["make check", "make"]
    printed, status = make("check")
    assert status == 2
    assert "no baseline" in printed

    assert make()[1] == 0
    built, others, plugin_rows = [path.read_bytes() for path in BUILT], read_rows(False), read_rows(True)
    assert "Nothing to be done" in make()[0]
    assert make("check")[1] == 0

    units = set(OUT.glob("units/*/*"))
    edit_sampler("SHARE = 0.5", "SHARE = 0.0")
    printed, status = make()
    assert status == 0
    assert printed.index("wlsrun sweep") < printed.index("sampler = mixture") < printed.index("wlsrun plot")
    assert "20 of 40 units are done" in printed
    assert units < set(OUT.glob("units/*/*"))
    assert read_rows(False) == others
    assert read_rows(True) != plugin_rows
    assert BUILT[0].read_bytes() != built[0]
    printed, status = make("check")
    assert status == 2
    assert {line.split()[0] for line in printed.splitlines() if line.endswith("differs")} == {"mixture"}

    edit_sampler("    density =", "    assert space.n < 60\n    density =")
    for _ in range(2):
        printed, status = make()
        assert status == 2
        assert "20 fit(s) have status sampler_failed" in printed
    assert "(20 failed)" in BUILT[1].read_text()
    assert make("accept")[1] == 2
    assert "newly fails" in make("check")[0]
