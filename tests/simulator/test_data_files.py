"""What a run receives with a data file that the command names."""

import sys
from pathlib import Path

import numpy as np
import pytest

from tests.simulator.support import load_program, write_box_config
from tests.support import write_files

POINT = np.array([0.5, 0.5])


def build_program(script, data_file, files, **keys):
    write_files({"sim.sh": script, data_file: "1", **files})
    return load_program(function={"command": f"sh sim.sh {data_file} {{a}}"} | keys)[0]


@pytest.mark.parametrize("directory", ["", "data/", "../data/"])
def test_run_receives_the_siblings_of_its_data_file(directory, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    program = build_program('cat "${1%.node}.ele"', f"{directory}mesh.node", {f"{directory}mesh.ele": "7"})
    run_directory, result = program.run(POINT)
    assert result.values == {"value": 7}
    assert not list(run_directory.rglob("mesh.ele"))
    assert list(program.implicit_files.data) == [f"{directory}mesh.ele"]


@pytest.mark.parametrize(
    ("data_file", "other_file"),
    [
        ("data/mesh.node", "data/tables/k.txt"),
        ("mesh.node", "k.txt"),
        ("../mesh.node", "../k.txt"),
        ("data/deck.inp", "data/k.txt"),
    ],
)
def test_missing_file_is_named_and_listing_it_under_copy_repairs_the_run(
    data_file, other_file, run, monkeypatch
):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    script = f'cat "$(dirname "$1")/{Path(other_file).relative_to(Path(data_file).parent)}"'
    write_files(
        {
            "sim.sh": script,
            data_file: "1",
            other_file: "7",
            "data/deck.inp": "*INCLUDE, INPUT=a.inc",
            "data/a.inc": "",
        }
    )
    function = {"command": f"sh sim.sh {data_file} {{a}}"}
    for command in (["try"], ["adapt", "--budget", 8, "-j1"]):
        message = run(
            command[0], write_box_config(function=function), *command[1:], "--out", command[0], status=1
        ).err
        assert f"did not receive {other_file}. List it under 'copy'" in message
    assert (
        "value = 7"
        in run("try", write_box_config(function=function | {"copy": other_file}), "--out", "try").out
    )


@pytest.mark.parametrize("command", ["sh sim.sh", f"{sys.executable} sim.py"])
def test_run_fails_if_it_searches_for_an_optional_file_that_it_did_not_receive(command):
    python = "import os, sys; print(1 + os.path.exists(os.path.dirname(sys.argv[1]) + '/factor.txt'))"
    shell = '[ -f "$(dirname "$1")/factor.txt" ] && echo 2 || echo 1'
    write_files({"sim.py": python, "sim.sh": shell, "data/wing.dat": ""})
    function = {"command": f"{command} data/wing.dat"}
    assert load_program(function=function)[0].run(POINT)[1].values == {"value": 1}
    write_files({"data/factor.txt": ""})
    assert "did not receive data/factor.txt" in load_program(function=function)[0].run(POINT)[1].failure
    assert load_program(function=function | {"copy": "data/factor.txt"})[0].run(POINT)[1].values == {
        "value": 2
    }


def test_hint_gives_the_name_of_a_listed_file_from_above_the_config(monkeypatch):
    write_files({"models/a.lib": "1", "project/c": ""})
    monkeypatch.chdir("project")
    program = load_program(function={"command": ["sh", "-c", "cat ../models/a.lib"], "copy": "../models"})[0]
    assert "as models/a.lib" in program.describe_failure(POINT, *program.run(POINT))


@pytest.mark.parametrize(("script", "has_advice"), [("exit 1", True), ("echo diverged; exit 1", False)])
def test_general_hint_is_given_unless_the_output_shows_another_cause(script, has_advice):
    program = build_program(script, "mesh.node", {})
    assert ("'copy'" in program.describe_failure(POINT, *program.run(POINT))) == has_advice


def test_run_writes_only_to_its_copy_of_a_sibling():
    program = build_program('echo 8 > "${1%.node}.ele"; echo $2', "data/mesh.node", {"data/mesh.ele": "7"})
    assert program.run(POINT)[1].values == {"value": 0.5}
    assert Path("data/mesh.ele").read_text() == "7"


@pytest.mark.parametrize(
    ("script", "old_output", "keys"),
    [
        ('cat "${1%.node}.out"', "mesh.out", {}),
        ("cat mesh.txt", "mesh.txt", {}),
        ("true", "mesh.txt", {"result": "mesh.txt"}),
        ('cd "$(dirname "$0")"; cd - > /dev/null; cat *r.txt', "other.txt", {}),
    ],
)
def test_old_output_does_not_reach_the_run(script, old_output, keys):
    assert build_program(script, "mesh.node", {old_output: "7"}, **keys).run(POINT)[1].failure


def test_run_fails_if_it_skips_a_sibling_that_other_runs_write():
    script = '[ $2 = 0.5 ] || echo $2 > "${1%.node}.txt"; cat "${1%.node}.txt"'
    program = build_program(script, "mesh.node", {"mesh.txt": "7"})
    assert program.run(POINT / 2)[1].values == {"value": 0.25}
    assert "other runs wrote mesh.txt" in program.run(POINT)[1].failure


@pytest.mark.parametrize(
    ("line", "is_received", "is_include"),
    [
        (".include part.inc", True, True),
        ('.LIB "part.inc" tt', True, True),
        ("*INCLUDE, INPUT=part.inc", True, True),
        ("*INCLUDE\r\npart.inc\r\n", True, True),
        ("INCLUDE 'part.inc'", True, True),
        ("#include <part.inc>", True, True),
        ('Merge "part.inc";', True, True),
        ("grid_file = part.inc", True, False),
        ("# include part.inc", False, False),
        ("** the key is in part.inc", False, False),
        ("x = 1  ! from part.inc", False, False),
    ],
)
def test_files_named_in_a_deck_outside_comments_are_copied(line, is_received, is_include):
    write_files({"deck.inp": f"title\n{line}\n", "part.inc": "1"})
    program, resolved_config = load_program(function={"command": "cat deck.inp"})
    assert ("part.inc" in program.implicit_files.data) == is_received
    assert (Path("part.inc").absolute() in resolved_config.resolver.included_files) == is_include
