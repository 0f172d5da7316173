"""What a program gets: numbers, templates and files; the record of a run; and `wlsrun try`."""

import argparse
import codecs
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wlsrun
from tests.simulator.support import BOX, DECK, load_program, render_deck, write_box_config
from tests.support import make_rng
from tests.support.diagnostics import find_diagnostics, make_pattern
from wlsrun.errors import InputError
from wlsrun.simulator.record import RUN_RECORD_FILE, read_run_record


@pytest.mark.parametrize(
    "span", [[7e-9, 8e-9], [-2e-4, 2e-4], [-3e20, -1e15], [1000, 1000.001], [1e11, 1e16]]
)
def test_default_numbers_are_short_plain_and_exactly_the_point(span):
    program, resolved_config = load_program("{x}", {"x": span}, DECK | {"command": "sim --x {x}"})
    parser = argparse.ArgumentParser()
    parser.add_argument("--x", type=float)
    sampled = np.r_[resolved_config.domain.sample(200, make_rng()), np.array(span)[:, None]]
    rounded = program.round_points(sampled)
    assert np.abs(rounded - sampled).max() <= 1e-6 * np.ptp(span)  # a million values stay in any range
    for point in rounded:
        texts = program.formatter.format_point(point)
        field = program.inputs.templates["deck"].render(texts.get)
        assert len(field) <= 20
        assert "." in field
        assert (
            float(field) == point[0] == parser.parse_args(program.inputs.build_command(Path(), texts)[1:]).x
        )


@pytest.mark.parametrize("deck", ["{a:.1f} {a} {b:.2e} {b:.4f}", "{a:6} {a:.3} {b:.2g} {b:*>9.3f}"])
def test_rounded_points_stay_inside_and_every_placeholder_shows_them(deck):
    parameters = {"a": [0.13, 0.98], "b": {"range": [0.011, 123.9], "scale": "log"}}
    program, resolved_config = load_program(deck, parameters, where="a + log10(b)/3 <= 0.77")
    rounded = program.round_points(resolved_config.domain.sample(300, make_rng()))
    assert resolved_config.domain.contains(rounded).all()
    assert np.array_equal(program.round_points(rounded), rounded)
    for a, b in rounded:
        texts = program.formatter.format_point(np.array([a, b])).values()
        assert [float(text.strip("*")) for text in texts] == [a, a, b, b]


def test_placeholders_are_filled_and_other_braces_stay():
    deck_braces = '.param vcc=1\n{vcc} {vcc*2} {{1}} ${T} {print T} {"k": 1} {T: 1} '
    program, resolved_config = load_program(
        deck_braces + "{T}|{T:8}|{T:.4}|{T:10.3e}|{T/2}|{{T}}|{n:d}", {"T": [1e3, 2e3], "n": 10}
    )
    assert (
        render_deck(program, 1235.0).decode()
        == deck_braces + "1235.0|  1235.0|1235.0| 1.235e+03|617.5|{T}|10"
    )
    assert not find_diagnostics(resolved_config.resolver.notices, "template_braces_kept")
    assert render_deck(load_program("{E:8}", {"E": [7e10, 2e11]})[0], 1.23456e11) == b"1.23e+11"
    notice = load_program("{a} {b} {depth} {a*c}")[1].resolver.notices[0]
    assert (notice.code, notice.fields["braces"]) == ("template_braces_kept", "{depth}, {a*c}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16-le", "utf-16-be", "utf-32-be"])
def test_only_placeholders_change_in_any_encoding(encoding):
    byte_order_mark = "\ufeff" if encoding.startswith(("utf-16", "utf-32")) else ""
    text = byte_order_mark + "µm {é}\r\nend\r"
    program, _ = load_program(text.encode(encoding), {"é": [0, 1]})
    assert render_deck(program, 0.5) == text.replace("{é}", "0.5").encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_template_without_byte_order_mark_is_an_error(encoding):
    with pytest.raises(ValueError, match="lacks a byte order mark"):
        load_program("width = {a}\n".encode(encoding), {"a": [0, 1]})


@pytest.mark.parametrize("prefix", [b"", codecs.BOM_UTF16_LE, bytes(90_000)])
def test_binary_template_keeps_its_bytes(prefix):
    data = prefix + make_rng().bytes(50_001) + b"{{a}}{{x}}{a+b}"
    assert render_deck(load_program(data + b"{a}")[0], 0.5, 0.5) == data + b"0.5"


@pytest.mark.parametrize(
    ("deck", "spec", "message"),
    [
        ("{x:10.6f}", {"range": [1e-8, 1e-5], "scale": "log"}, "loses the value"),
        ("{x:.2f}", [1e-4, 2e-3], "loses the value"),
        ("{x:.1f}", {"values": [0.25, 0.5]}, "loses the value"),
        ("{x:F10.3}", [0, 1], "unknown format"),
        ("{X}", [0, 1], "Did you mean 'x'"),
    ],
)
def test_bad_placeholder_is_named_before_any_run(deck, spec, message):
    with pytest.raises(InputError, match=message):
        load_program(deck, {"x": spec})


@pytest.mark.slow
def test_fit_and_sweep_use_the_point_that_the_program_got(run):
    function = {"command": ["awk", 'BEGIN { printf "%.15g", {a:.1f}^2 + {b} }']}
    keys = {"index_set": "TD", "orders": 2, "m_rule": "3*n", "cv_points": 5, "repetitions": 1}
    outcome = run("sweep", write_box_config(function=function, **keys), "--out", "s", "-j1")
    assert find_diagnostics(outcome.err, "placeholder_rounds_coordinate")
    assert pd.read_csv("s/results.csv")["error"][0] < 1e-10  # the rounding itself would cost 0.03
    with pytest.warns(UserWarning, match=make_pattern("placeholder_rounds_coordinate")):
        model = wlsrun.fit(function, order=2, parameters=BOX, m_rule=18)
    assert model([0.55, 0.5]) == pytest.approx(0.55**2 + 0.5, abs=1e-10)


def test_copy_accepts_files_directories_and_globs_but_no_old_result():
    Path("lib/empty").mkdir(parents=True)
    for name in ("lib/m.inc", "x.dat", "old.dat"):
        Path(name).write_bytes(b"{a}\xff")
    function = {"command": "cat", "stdin": "deck", "copy": ["lib", "*.dat"], "result": "old.dat"}
    program, resolved_config = load_program("u = {a}", function=function)
    directory, result = program.run(np.array([0.25, 0.5]))
    assert (directory / "lib/m.inc").read_bytes() == (directory / "x.dat").read_bytes() == b"{a}\xff"
    assert (directory / "lib/empty").is_dir()
    assert (directory / "stdout.txt").read_text() == "u = 0.25"
    assert "old.dat" in result.failure
    assert set(resolved_config.resolver.hash_named_files()) == {"deck", "lib/m.inc", "x.dat"}
    for entry, message in [
        ("*.no", "nothing matches"),
        (".", "holds itself or the config"),
        ("no", "no file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_program(function=DECK | {"copy": entry})


def test_data_files_are_copied_and_code_is_not():
    Path("sim.py").write_text(
        "import sys, pathlib, helper\n"
        "state = pathlib.Path(sys.argv[1])\n"
        "print(helper.k + float(state.with_name(state.read_text().split()[1]).read_text()))\n"
        "state.write_text('overwritten')"
    )
    files = {"helper.py": "k = 2", "state.dat": "include part.inc", "part.inc": "3", "big.bin": "\0" * 2**21}
    for name, text in files.items():
        Path(name).write_text(text)
    program, resolved_config = load_program(
        function={"command": [sys.executable, "-S", "sim.py", "state.dat", "big.bin"]}
    )
    assert program(np.array([[0.1, 0.2], [0.3, 0.4]])).tolist() == [5, 5]
    assert all(Path(name).read_text() == text for name, text in files.items())
    assert not Path("runs/00001/big.bin").exists()
    assert not Path("runs/00001/part.inc").exists()  # there, an old output would pass for a new one
    assert set(resolved_config.resolver.hash_named_files()) == {"sim.py", "state.dat", "big.bin"}


def test_worker_runs_an_interpreter_where_it_is_installed(tmp_path_factory):
    Path("env/bin").mkdir(parents=True)
    Path("env/bin/python").symlink_to(sys.executable)
    Path("sim.py").write_text("print(1)")
    function, mirror = {"command": "env/bin/python sim.py"}, tmp_path_factory.mktemp("mirror")
    local, _ = load_program(function=function)
    shutil.copytree(Path.cwd(), mirror / Path.cwd().relative_to("/"))
    mirrored, _ = load_program(function=function, mirror=mirror)
    assert mirrored.inputs.arguments[0] == Path.cwd() / "env/bin/python"
    assert mirrored.fingerprint == local.fingerprint
    shutil.rmtree("env")
    with pytest.raises(InputError, match="does not see"):
        load_program(function=function, mirror=mirror)


def test_run_is_read_again_by_other_rules():
    function = {"command": "sh deck", "templates": "deck"}
    strict, _ = load_program("echo u = {a}; echo Convergence failed >&2; exit 1", function=function)
    directory = strict.execute(np.array([1 / 3, 0.5]))
    record = read_run_record(directory)
    assert (record.status, record.parameters) == (1, {"a": 0.333333333333, "b": 0.5})
    assert "status 1" in strict.read_result(directory).failure
    lenient, _ = load_program(function=function | {"ok_status": [0, 1], "timeout": 9}, outputs=["u"])
    assert lenient.read_result(directory).values == {"u": record.point[0]}
    with_fail_on, _ = load_program(function=function | {"ok_status": 1, "fail_on": "Conv.* failed"})
    assert "failed" in with_fail_on.read_result(directory).failure
    assert record.fingerprint == lenient.fingerprint == with_fail_on.fingerprint
    assert load_program("echo u = {b}", function=function)[0].fingerprint != record.fingerprint
    (directory / RUN_RECORD_FILE).write_text('{"version": 1}')
    assert read_run_record(directory) is None


def test_try_reports_inputs_and_outputs(run):
    Path("deck").write_text("title\nu = {a}\nv = {b:.2f}\n")
    report = json.loads(
        run("try", write_box_config(function=DECK), "--at", "b=0.126", "--out", "t", "--json").out
    )
    assert report["parameters"] == {"a": 0.5, "b": 0.13}
    assert report["templates"] == {"deck": {"2": "u = 0.5", "3": "v = 0.13"}}
    assert report["outputs"]["v"]["value"] == 0.13
    assert Path(report["folder"], "deck").is_file()
    assert "u = 0.5  from stdout.txt, line 2" in run("try", "c.yaml", "--out", "t").out
    missing = run("try", "c.yaml", "--out", "t", "--set", "outputs=[u, drag]", status=1)
    assert "drag" in missing.err
    assert "Names found" in missing.out


def test_try_takes_a_formula_and_keeps_to_the_domain(run):
    write_box_config(function="log(a)", where="hypot(a - 0.5, b - 0.5) > 0.3")
    report = json.loads(run("try", "c.yaml", "--json").out)
    a, b = report["parameters"].values()
    assert np.hypot(a - 0.5, b - 0.5) > 0.3
    assert report["outputs"]["value"]["value"] == pytest.approx(np.log(a))
    assert find_diagnostics(run("try", "c.yaml", "--at", "a=-1", status=1).err, "trial_point_outside_domain")
    for setting, message in [("A=1", "Did you mean 'a'"), ("a=nan", "Give a number"), ("a", "NAME=VALUE")]:
        assert message in run("try", "c.yaml", "--at", setting, status=2).err


def test_init_copies_the_files_that_an_example_names(run, monkeypatch):
    Path("examples/lib").mkdir(parents=True)
    for name in ("deck", "lib/m.inc", "unrelated"):
        Path("examples", name).write_text("u = {a}")
    Path(write_box_config(function=DECK | {"copy": "lib"})).rename("examples/demo.yaml")
    monkeypatch.setattr("wlsrun.cli.init._find_examples", lambda: {"demo": Path("examples/demo.yaml")})
    listed = run("init", "demo", "--out", "new").out.split()
    assert sorted(listed) == ["new/deck", "new/demo.yaml", "new/lib/m.inc"]


def test_try_shows_the_abscissa_of_a_curve(run):
    Path("deck").write_text("time v\n0 {a}\n2.5 {b}\n")
    assert (
        "against time from 0 to 2.5"
        in run("try", write_box_config(function=DECK, outputs=["v"]), "--out", "t").out
    )


def test_file_that_the_program_was_given_is_a_result_only_if_it_wrote_to_it():
    Path("case").mkdir()
    Path("case/w.txt").write_text("w = 99\n")
    Path("sim.sh").write_text('echo u = 1; [ "$1" = 0.25 ] || echo w = 77 > case/w.txt')
    function = {"command": "sh sim.sh {a}", "copy": "case"}
    first, _ = load_program(function=function, outputs=["u"])
    unwritten_directory, written_directory = (first.execute(np.array([a, 0.5])) for a in (0.25, 0.75))
    later, _ = load_program(function=function, outputs={"u": None, "w": {"file": "case/w.txt"}})
    assert later.read_result(written_directory).values == {"u": 1, "w": 77}
    assert (
        "left as it was"
        in later.read_result(
            shutil.copytree(unwritten_directory, Path("moved"), copy_function=shutil.copy)
        ).errors["w"]
    )

    Path("case/deck.dat").write_text("output w.txt")
    program, _ = load_program(function={"command": "true case/deck.dat", "result": "argument1/w.txt"})
    assert "left as it was" in program.run(np.array([0.5, 0.5]))[1].failure


@pytest.mark.parametrize(
    ("arguments", "old"), [("-o old.m", b"mine"), ("1 old.m", b"#!/bin/sh"), ("-o old.m", b"\x7fELF")]
)
def test_output_that_resembles_code_is_not_overwritten(arguments, old):
    Path("old.m").write_bytes(old)
    Path("sim.sh").write_text('echo 2 > "$2"; cat "$2"')
    program, _ = load_program(function={"command": f"sh sim.sh {arguments}"})
    assert program(np.array([[0.5, 0.5]])).tolist() == [2]
    assert Path("old.m").read_bytes() == old


def test_script_finds_the_rendered_template_and_its_sibling_files(monkeypatch):
    Path("case").mkdir()
    Path("above.txt").write_text("100")
    monkeypatch.chdir("case")
    files = {
        "sim.py": "import os, params, helper\n"
        "print(params.a + helper.k + int(open(os.path.dirname(__file__) + '/../above.txt').read()))",
        "params.py": "a = {a}",
        "helper.py": "k = 10",
        "wrap.sh": f'"{sys.executable}" -S "$1"',
    }
    for name, text in files.items():
        Path(name).write_text(text)
    for command in ([sys.executable, "-S", "sim.py"], "sh wrap.sh sim.py"):
        program, _ = load_program(function={"command": command, "templates": "params.py"})
        assert program(np.array([[0.25, 0.5], [0.75, 0.5]])).tolist() == [110.25, 110.75]
    assert not any(path.is_symlink() for path in Path("runs").rglob("*"))
    assert all(Path(name).read_text() == text for name, text in files.items())
