"""A results directory holds no private file and no absolute path, and a dry run does not trust it."""

import shutil
import tempfile
from pathlib import Path

import pytest

from tests.support import write_config, write_files
from tests.support.sweeps import TINY_CONFIG, read_result_lines, read_result_rows
from wlsrun.io.paths import remove_absolute_paths

SECRET = "NOT-AN-INPUT"
SETTINGS = {"orders": 0, "repetitions": 1, "cv_points": 2}


@pytest.fixture(autouse=True)
def _enter_project(_use_empty_directory, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")


def find_files_containing(text, directory="out"):
    return [
        path for path in Path(directory).rglob("*") if path.is_file() and text.encode() in path.read_bytes()
    ]


def list_copies():
    return sorted(path.name for path in Path("out/wlsrun-inputs").rglob("*") if path.is_file())


@pytest.mark.parametrize("deck_path", ["../mesh.dat", "data/mesh.dat", "mesh.dat"])
@pytest.mark.usefixtures("fork_workers")
def test_only_named_files_and_includes_are_copied(sweep, run, deck_path):
    directory = Path(deck_path).parent
    private = ["../unrelated.txt", "../other/notes.txt", ".env", "models/.git/config", "data/private.txt"]
    private += [directory / name for name in (".env", "key.txt", "grid.txt", "mesh.notes")]
    deck = "2\n# the key is in key.txt\ninclude .env\ngrid = grid.txt\ninclude part.inc\n"
    write_files(dict.fromkeys(private, SECRET))
    write_files({deck_path: deck, directory / "part.inc": "", "models/device.lib": "", "sim.sh": "echo $2"})
    function = {"command": f"sh sim.sh {deck_path} {{y1}}", "copy": "models"}
    sweep(function=function, **SETTINGS)
    assert list_copies() == ["device.lib", "mesh.dat", "part.inc", "sim.sh", "small.yaml"]
    run("adapt", "small.yaml", "--budget", 8, "--out", "model", "-j1")
    assert find_files_containing(SECRET) == find_files_containing(SECRET, "model") == []


@pytest.mark.parametrize(
    ("entries", "copies"),
    [(["lib"], []), (["lib/.*"], []), (["lib", "lib/.rc"], [".rc"]), ([".private"], ["a.lib"])],
)
def test_hidden_file_is_copied_only_if_the_config_names_it(sweep, entries, copies):
    write_files({"lib/.rc": "1", ".private/a.lib": "", ".private/.token": ""})
    sweep(function={"command": "echo {y1}", "copy": entries}, **SETTINGS)
    assert list_copies() == [*copies, "small.yaml"]


@pytest.mark.parametrize("path", ["Path(__file__).with_name('gain.txt')", "Path('gain.txt')"])
def test_unlisted_data_is_requested_by_name_and_verified(sweep, path):
    model = f"from pathlib import Path\nu = lambda y: len({path}.read_text()) * y[:, 0] ** 3\n"
    write_files({"model.py": model, "gain.txt": SECRET})
    sweep(function={"python": "model.py:u"}, **SETTINGS)
    assert find_files_containing(SECRET) == []
    assert "out/wlsrun-inputs/gain.txt (SHA-256" in sweep(config="out", out="again", status=2).err
    write_files({"out/wlsrun-inputs/gain.txt": "other"})
    assert "gain.txt is not what" in sweep(config="out", out="again", status=2).err
    shutil.move("gain.txt", "out/wlsrun-inputs/gain.txt")
    sweep(config="out", out="again")
    assert read_result_lines("again") == read_result_lines()
    assert find_files_containing(SECRET, "again") == []


def test_distant_current_directory_does_not_reveal_the_path_to_the_config(sweep, monkeypatch, tmp_path):
    write_files(
        {"model.py": "u = lambda y: len(open(__file__ + '.txt').read()) * y[:, 0]", "model.py.txt": "1"}
    )
    config = Path(write_config(**TINY_CONFIG, function={"python": "model.py:u"})).absolute()
    output = Path("out").absolute()
    monkeypatch.chdir("/")
    sweep(config=config, out=output)
    assert (output / "wlsrun-inputs/model.py").is_file()
    assert find_files_containing(tmp_path.name, output) == []


def test_copies_keep_their_modes(sweep):
    write_files({"data/a.txt": "", "data/b.txt": "", "sim.sh": "#!/bin/sh\necho $1"})
    config = write_config(**TINY_CONFIG | SETTINGS, function={"command": "./sim.sh {y1}", "copy": "data"})
    for private_mode in (0o644, 0o600):
        modes = {
            "data/a.txt": private_mode,
            "data/b.txt": 0o444,
            "sim.sh": 0o750,
            "data": 0o700,
            config: 0o640,
        }
        for name, mode in modes.items():
            Path(name).chmod(mode)
        sweep(config=config)
        assert {name: Path("out/wlsrun-inputs", name).stat().st_mode & 0o777 for name in modes} == modes


@pytest.mark.parametrize(
    "function", [{"command": "sh sim.sh deck.inp {y1}"}, {"python": "model.py:u"}], ids=["program", "python"]
)
@pytest.mark.usefixtures("fork_workers")
def test_tables_hold_no_absolute_path(sweep, run, tmp_path, monkeypatch, function):
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp(dir=tmp_path))
    write_files({"sim.sh": 'echo "$0 failed on $1 in $PWD" >&2; exit 1', "deck.inp": ""})
    write_files({"model.py": "u = lambda y: open(__file__ + '.missing')"})
    printed = sweep(function=function, status=1, **SETTINGS).err
    expected = "sim.sh failed" if "command" in function else "'model.py.missing'"
    assert expected in read_result_rows()[0]["message"]
    assert "$TMPDIR" not in printed
    assert find_files_containing(str(tmp_path)) == []
    run("adapt", "small.yaml", "--budget", 8, "--out", "model", "-j1", status=1)
    assert str(tmp_path) not in Path("model/evaluations.jsonl").read_text()


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("cannot open '/srv/my project/data/k.txt'", "cannot open 'data/k.txt'"),
        ("in /srv/my project", "in ."),
        ('File "/opt/site/lib/a.py", line 3', 'File ".../a.py", line 3'),
        ("['-I/srv/my project/include', '-L/opt/acme/lib']", "['-Iinclude', '-L.../lib']"),
        ("file:///opt/acme/x.db sqlite:////opt/acme/a.db", "file://.../x.db sqlite:///.../a.db"),
        ("'/opt/Client Acme/run 1/x.dat'", "'.../x.dat'"),
        ("error:/opt/site/a.so", "error:.../a.so"),
        ("y1/y2/3 and (a)/b/c in m/s/K, see https://example.org/a/b", None),
    ],
)
def test_absolute_paths_are_removed_and_other_slashes_are_kept(message, expected):
    assert remove_absolute_paths(message, Path("/srv/my project")) == (expected or message)


MARKER_WRITING_MODEL = """
open({!r}, "w").close()
import numpy as np
u = lambda y: 1 + y[:, 0] ** 2
inside = lambda y: y[:, 0] < 9
basis = lambda y, k: np.ones((len(y), 1))
"""


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"function": {"python": "model.py:u"}}, 0),
        ({"function": {"python": "model:u"}}, 0),
        ({"where": {"python": "model.py:inside"}}, 2),
        ({"density": {"python": "model.py:u"}}, 2),
        ({"basis": {"python": "model.py:basis"}}, 2),
    ],
)
def test_dry_run_of_a_directory_runs_none_of_its_code(sweep, monkeypatch, settings, status):
    marker = Path("marker").absolute()
    write_files({"model.py": MARKER_WRITING_MODEL.format(str(marker))})
    with monkeypatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        sweep(**SETTINGS | settings)
    marker.unlink()
    outcome = sweep("--dry-run", "--set", "repetitions=2", config="out", out=None, status=status)
    assert not marker.exists()
    if status == 0:
        assert "1 of 2 units are done" in outcome.out
    else:
        assert "runs no code" in outcome.err
