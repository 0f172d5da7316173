"""A directory without `wlsrun-written` resumes, and a file that may have been edited is backed up."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT
from tests.support.diagnostics import find_diagnostics
from wlsrun.errors import InputError, WlsrunError
from wlsrun.io import ownership
from wlsrun.io.ownership import LEDGER_FILE, FileLedger

BACKUP_CODE = "unlisted_file_backed_up"


def copy_without_ledger(release):
    ignore = shutil.ignore_patterns(f"*{LEDGER_FILE}")
    shutil.copytree(ROOT / "tests/formats" / release, ".", dirs_exist_ok=True, ignore=ignore)


def test_edited_table_is_backed_up_once(run):
    copy_without_ledger("1")
    edited = Path("sweep/results.csv").read_text().replace("TD", "mine", 1)
    Path("sweep/results.csv").write_text(edited)
    messages = run("merge", "sweep").err
    notes = find_diagnostics(messages, BACKUP_CODE)
    assert "results.earlier-1.csv" in [Path(note["backup"]).name for note in notes]
    assert Path("sweep/results.earlier-1.csv").read_text() == edited
    assert not find_diagnostics(run("merge", "sweep").err, BACKUP_CODE)


def test_design_extends_and_lists_only_new_points(run):
    copy_without_ledger("1")
    point_count = len(pd.read_csv("design/all_points.csv"))
    stored = Path("design/design.npz").read_bytes()
    run("design", "--extend", "design", "--order", 3)
    assert pd.read_csv("design/points.csv").id.min() == point_count + 1
    assert Path("design/design.earlier-1.npz").read_bytes() == stored


def test_offline_adaptation_keeps_its_ids(run):
    copy_without_ledger("3")
    points_text = Path("rounds/points.csv").read_text()
    run("adapt", "problem.yaml", "--set", "function=", "--budget", 12, "--batch", 6, "--out", "rounds")
    assert Path("rounds/points.csv").read_text() == points_text


def test_failed_write_keeps_the_unlisted_file(monkeypatch):
    def fail_write(*_):
        raise WlsrunError("disk full")

    ledger = FileLedger(Path())
    Path("design.npz").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(ownership, "write_atomic", fail_write)
        with pytest.raises(WlsrunError, match="disk full"):
            ledger.write({"design.npz": "new"})
    assert Path("design.npz").read_text() == "old"
    ledger.write({"design.npz": "new"})
    assert [path.read_text() for path in sorted(Path().glob("design.*"))] == ["old", "new"]


def test_directory_with_an_output_name_is_rejected():
    Path("results.csv").mkdir()
    with pytest.raises(InputError, match=r"results\.csv"):
        FileLedger(Path()).write({"results.csv": "new"})
