"""New and renamed directory entries are synced, and a copied directory keeps its ledger."""

import errno
import hashlib
import os
import shutil
import stat
from pathlib import Path

import pytest

from wlsrun.errors import WlsrunError
from wlsrun.io.ownership import FileLedger
from wlsrun.io.writing import append_lines, move_to_backup, write_atomic
from wlsrun.migrations import EARLIER_LEDGERS


def patch_directory_sync(monkeypatch, action):
    real_fsync = os.fsync
    monkeypatch.setattr(
        os, "fsync", lambda fd: action(fd) if stat.S_ISDIR(os.fstat(fd).st_mode) else real_fsync(fd)
    )


@pytest.mark.parametrize("write", [write_atomic, append_lines])
def test_new_directory_entries_are_synced(monkeypatch, write):
    synced = []
    patch_directory_sync(monkeypatch, lambda fd: synced.append(os.listdir(fd)))  # noqa: PTH208
    write(Path("a/b/c.txt"), b"1\n")
    move_to_backup(Path("a/b/c.txt"), "edited")
    assert synced == [["a"], ["b"], ["c.txt"], ["c.edited-1.txt"]]


def test_unsupported_directory_sync_is_ignored_but_io_error_is_not(monkeypatch):
    def fail(_):
        raise OSError(code, os.strerror(code))

    patch_directory_sync(monkeypatch, fail)
    code = errno.EINVAL
    write_atomic(Path("a/c.txt"), "1")
    assert Path("a/c.txt").read_text() == "1"
    code = errno.EIO
    with pytest.raises(WlsrunError, match="cannot write"):
        write_atomic(Path("a/c.txt"), "2")


def test_copy_without_dot_files_keeps_its_ledger():
    write_atomic(Path("a/old.txt"), "old")
    write_atomic(Path("a/.wlsrun-written"), f"{hashlib.sha256(b'old').hexdigest()}  old.txt\n")
    FileLedger(Path("a"), EARLIER_LEDGERS).write({"new.txt": "new", "edited.txt": "ours"})
    shutil.copytree("a", "b", ignore=shutil.ignore_patterns(".*"))
    Path("b/edited.txt").write_text("mine")
    assert FileLedger(Path("b")).find_unmanaged(["old.txt", "new.txt", "edited.txt"]) == ["edited.txt"]
