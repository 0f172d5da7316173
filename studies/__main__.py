"""Redraw results/paper/figures and the tables in the docs, from stored results alone."""

from studies.figures import draw_all_figures
from studies.stored import PAPER, ROOT
from studies.tables import with_current_tables
from wlsrun.io.writing import write_atomic
from wlsrun.plotting.style import render_image, use_style

with use_style():
    for name, figure in draw_all_figures():
        for kind in ("png", "pdf"):
            write_atomic(PAPER / "figures" / f"{name}.{kind}", render_image(figure, kind))
for page in sorted((ROOT / "docs").glob("*.md")):
    old = page.read_text("utf-8")
    if (new := with_current_tables(old)) != old:
        write_atomic(page, new)
print(f"Figures are in {(PAPER / 'figures').relative_to(ROOT)}, and the claims in docs/reproduction.md.")
