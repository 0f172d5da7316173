"""Plotting into a directory without a ledger loses none of the user's files."""

import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import wlsrun
from tests.support import write_config
from tests.support.diagnostics import find_diagnostics
from wlsrun.io.ownership import LEDGER_FILE
from wlsrun.plotting.style import escape_label, render_image, use_style

PLOT_COMMAND = "plot", "o", "--no-maps", "--abscissa"


@pytest.fixture
def _without_ledger(run, finished):
    shutil.copytree(finished, "o")
    run(*PLOT_COMMAND, "k", "--format", "png", "--format", "svg")
    Path("o", LEDGER_FILE).unlink()


@pytest.mark.slow
@pytest.mark.usefixtures("_without_ledger")
@pytest.mark.usefixtures("sweep")
def test_possibly_edited_files_are_backed_up(run):
    report = Path("o/report.html").read_text().replace("None.", "Checked.")
    Path("o/report.html").write_text(report)
    before = {kind: Path(f"o/figures/error_vs_k.{kind}").read_bytes() for kind in ("png", "svg")}
    shutil.copy("o/figures/error_vs_k.png", "o/figures/best.png")
    run("sweep", write_config(repetitions=5), "--out", "o", "-j1")
    messages = run(*PLOT_COMMAND, "k", "--format", "png", "--format", "svg").err
    notes = find_diagnostics(messages, "unlisted_file_backed_up")
    assert "report.earlier-1.html" in [Path(note["backup"]).name for note in notes]
    assert Path("o/report.earlier-1.html").read_text() == report
    assert Path("o/figures/error_vs_k.earlier-1.svg").read_bytes() == before["svg"]
    assert Path("o/figures/error_vs_k.earlier-1.png").read_bytes() == before["png"]
    assert Path("o/figures/best.png").read_bytes() == before["png"]
    assert Path("o/figures/error_vs_k.png").read_bytes() != before["png"]


@pytest.mark.usefixtures("_without_ledger")
def test_unlisted_figures_are_backed_up_before_replacement_or_removal(run):
    path = Path("o/figures/cond_vs_k.png")
    edited = path.read_bytes() + b"\0"
    path.write_bytes(edited)
    run(*PLOT_COMMAND, "n")
    assert not path.exists()
    assert Path("o/figures/cond_vs_k.earlier-1.png").read_bytes() == edited


def test_an_annotated_record_is_backed_up(run, finished):
    shutil.copytree(finished, "o", ignore=shutil.ignore_patterns(LEDGER_FILE))
    path = Path("o/run.json")
    annotated = path.read_text().replace("{\n", '{\n  "note": "mine",\n', 1)
    path.write_text(annotated)
    notes = find_diagnostics(run("merge", "o").err, "unlisted_file_backed_up")
    assert "run.earlier-1.json" in [Path(note["backup"]).name for note in notes]
    assert Path("o/run.earlier-1.json").read_text() == annotated


@pytest.mark.slow
def test_model_figures_are_replaced_without_a_ledger(run):
    images = []
    for formula in ("y1 + y2", "y1 - 3*y2"):
        wlsrun.fit(formula, "box", 1).save("m/model.npz")
        Path("m", LEDGER_FILE).unlink(missing_ok=True)
        run("plot", "m")
        images.append(Path("m/figures/slices.png").read_bytes())
    assert images[0] != images[1]


@pytest.mark.parametrize("name", ["$/kg_$^", r"a\$b$^", "_hidden", "<b>p</b>", "$a^$"])
def test_escaped_label_is_rendered_verbatim(name):
    with use_style("svg.fonttype: none"):
        figure = Figure()
        figure.legend(figure.subplots().plot([0, 1]), [escape_label(name)])
        svg = render_image(figure, "svg").decode()
    assert name.replace("<", "&lt;").replace(">", "&gt;") + "</text>" in svg
