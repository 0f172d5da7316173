"""A depfile is correct for every path that GNU Make can express. The real Make is the reference."""

import glob
import os
import shutil
import string
import subprocess
from pathlib import Path

import pytest

from tests.support import make_rng, write_files
from wlsrun.errors import InputError
from wlsrun.sweep.depfile import Dependencies, format_depfile

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")

SPECIAL_CHARACTERS = [*string.punctuation.replace("/", ""), " ", "\t", "\r", "é"]
RESERVED_NAMES = [
    "include",
    "define",
    "export",
    "override",
    "vpath",
    ".PHONY",
    ".SUFFIXES",
    ".c.o",
    "-lm",
    "(b)",
    "50% [a]",
    "%&",
    "~root",
]


def is_outdated(directory):
    """Return whether Make would run the sweep, by a pattern rule as in the docs."""
    Path("Makefile").write_text("include rules.d\n%/results.csv:\n\t@echo outdated\n")
    process = subprocess.run(["make", "--", f"{directory}/results.csv"], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")
    return "outdated" in process.stdout.split()


def check_rules(name, directory="out"):
    """Check that Make detects an edit, the deletion and the creation of the file `name`."""
    write_files({f"{directory}/results.csv": "", "other": ""})
    os.utime("other", (1, 1))
    Path(name).touch()
    os.utime(name, (1, 1))
    Path("rules.d").write_text(format_depfile(Path(directory), Dependencies([Path("other"), Path(name)], [])))
    assert not is_outdated(directory), name
    os.utime(f"{directory}/results.csv", (2, 2))
    os.utime(name, (3, 3))
    assert is_outdated(directory), name
    Path(name).unlink()
    assert is_outdated(directory), name
    Path("rules.d").write_text(format_depfile(Path(directory), Dependencies([], [glob.escape(name)])))
    assert not is_outdated(directory), name
    Path(name).touch()
    os.utime(name, (1, 1))
    assert is_outdated(directory), name
    Path(name).unlink()


@pytest.mark.parametrize("template", ["a{}b", "{}b", "a{}"])
def test_special_characters_are_escaped_in_an_input(template):
    for character in SPECIAL_CHARACTERS:
        check_rules(template.format(character))


def test_special_characters_are_escaped_in_the_output_directory():
    for character in sorted(set(SPECIAL_CHARACTERS) - {"="}):  # Make parses a goal with = as an assignment
        check_rules("input", f"o{character}t")


def test_make_keywords_are_treated_as_files():
    for name in RESERVED_NAMES:
        check_rules(name)


def test_random_name_is_escaped_or_rejected():
    rng = make_rng()
    rejected_count = 0
    for _ in range(100):
        try:
            check_rules("".join(rng.choice([*SPECIAL_CHARACTERS, *"aaaa"], 4)))
        except InputError:
            rejected_count += 1
    assert rejected_count < 10


@pytest.mark.parametrize("name", ["a\nb", "archive(member)"])
def test_inexpressible_path_is_rejected_before_any_unit_is_computed(sweep, name):
    Path(name).touch()
    assert "Make cannot express" in sweep("--depfile", "out.d", files=[name], status=2).err
    assert sweep.computed_rows == []


@pytest.mark.parametrize("create", [os.mkfifo, os.mkdir, lambda name: Path(name).symlink_to("/dev/null")])
def test_special_file_is_not_replaced(sweep, create):
    create("special")
    before = os.lstat("special")
    assert "was not written by wlsrun" in sweep("--depfile", "special", status=2).err
    assert os.lstat("special") == before


@pytest.mark.parametrize("name", ["gain.txt", "optional.txt", "tables/deep/new.dat"])
def test_make_detects_data_that_the_code_reads_or_searches_for(sweep, name):
    model = (
        "import glob, os\nGAIN = len(open('gain.txt').read()) + os.path.exists('optional.txt')\n"
        "u = lambda y: (GAIN + len(glob.glob('tables/**/*.dat', recursive=True))) * y[:, 0]\n"
    )
    write_files({"model.py": model, "gain.txt": "1", "tables/deep/old.dat": ""})
    sweep("--depfile", "rules.d", function={"python": "model.py:u"})
    assert not is_outdated("out")
    write_files({name: "22"})
    os.utime(name, (Path("out/results.csv").stat().st_mtime + 1e-3,) * 2)
    assert is_outdated("out")
