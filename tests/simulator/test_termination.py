"""No simulator outlives its worker, and none inherits wlsrun's thread limits."""

import os
import signal
import subprocess
import threading
from pathlib import Path

import psutil
import pytest

from tests.support import start_wlsrun, wait_until, write_config
from tests.support.diagnostics import find_diagnostics
from wlsrun.execution.process_tree import is_process_alive
from wlsrun.execution.processes import ProgramStoppedError, run_program, set_program_owner, stop_programs

# It starts a new session, and needs 0.1 s to clean up after SIGTERM.
CHILD = """
import os, signal, sys, time
def clean_up(*_):
    time.sleep(0.1)
    open(sys.argv[1] + "/cleaned_up", "w").close()
    os._exit(0)
signal.signal(signal.SIGTERM, clean_up)
os.setsid()
os.symlink(str(os.getpid()), sys.argv[1] + "/child")
time.sleep(600)
"""
FUNCTION = "import subprocess\ndef u(y):\n    subprocess.run('./sim.sh')\n    return y[:, 0]"
PROGRAM, PYTHON = {"command": "./sim.sh {y1} {y2}"}, {"python": "m.py:u"}


def write_simulator(last_line):
    directory = Path.cwd()
    Path("child.py").write_text(CHILD)
    Path("m.py").write_text(FUNCTION)
    Path("sim.sh").write_text(
        f"#!/bin/sh\ncd '{directory}'; env > seen; echo $PPID > worker\n"
        f"('{psutil.Process().exe()}' -S child.py . &)\n"
        f"until [ -L child ]; do sleep 0.02; done\n{last_line}\n"
    )
    Path("sim.sh").chmod(0o755)


def wait_for_child():
    wait_until(Path("child").is_symlink)
    return psutil.Process(int(Path("child").readlink().name))


def run_script(script, timeout=None):
    with Path("out").open("wb") as out:
        return run_program(["sh", "-c", script], Path.cwd(), out, out, timeout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "function", "target", "signal_number"),
    [
        ("sweep", PROGRAM, "group", signal.SIGTERM),
        ("sweep", PYTHON, "group", signal.SIGKILL),
        ("adapt", PROGRAM, "worker", signal.SIGKILL),
        ("adapt", PROGRAM, "group", signal.SIGHUP),
        ("adapt", PYTHON, "group", signal.SIGKILL),
    ],
)
def test_orphan_in_another_session_gets_its_grace_period_and_ends(command, function, target, signal_number):
    write_simulator("sleep 600")
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("OPENBLAS_NUM_THREADS", "WLSRUN_USERS_VALUES")
    }
    process = start_wlsrun(
        *(command, write_config(function=function), "--out", "o", "-j1"),
        *(["--budget", 9] if command == "adapt" else []),
        env=environment | {"VECLIB_MAXIMUM_THREADS": "8"},
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    try:
        orphan, child_environment = wait_for_child(), Path("seen").read_text().splitlines()
        Path("sim.sh").unlink()  # so that no further run starts
        os.kill(int(Path("worker").read_text()) if target == "worker" else -process.pid, signal_number)
        wait_until(lambda: not is_process_alive(orphan))
        message = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert Path("cleaned_up").exists()
    assert not [line for line in child_environment if line.startswith("OPENBLAS_NUM_THREADS")]
    assert "VECLIB_MAXIMUM_THREADS=8" in child_environment or (psutil.MACOS and function is PYTHON)
    if signal_number != signal.SIGKILL:
        assert (process.returncode, "to resume" in message) == (128 + signal_number, True)


@pytest.mark.slow
@pytest.mark.parametrize("signal_number", [signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU])
def test_schedulers_signal_stops_the_job_and_fails_no_run(signal_number, run):
    directory = Path.cwd()
    Path("sim.sh").write_text(f"cd '{directory}'; ulimit -c 0; ln -s $$ child && exec sleep 600; echo $1")
    command = ("adapt", write_config(function={"command": "sh sim.sh {y1}"}), "--budget", 8, "--out", "o")
    process = start_wlsrun(*command, "-j1")
    try:
        (program := wait_for_child()).send_signal(signal_number)  # a job's processes are signalled one by one
        wait_until(lambda: not is_process_alive(program))
        process.send_signal(signal_number)
        message = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert (process.returncode, "to resume" in message) == (128 + signal_number, True)
    messages = run(*command, "-j1").err
    for code in ("adapt_run_failed", "adapt_failed_evaluations", "adapt_batch_failed"):
        assert not find_diagnostics(messages, code)


def test_finished_program_leaves_nothing_running():
    write_simulator("exit 0")
    assert run_script("./sim.sh") == 0
    assert Path("cleaned_up").exists()


def test_process_that_ignores_sigterm_is_killed_after_a_timeout(monkeypatch):
    monkeypatch.setattr("wlsrun.execution.process_tree.GRACE_SECONDS", 0.1)
    assert run_script("trap '' TERM; sleep 600", timeout=0.1) is None


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux tells what a process does with a signal")
@pytest.mark.parametrize(("trap", "expected"), [("", 0), ("exit 0", "stopped")])
def test_stopped_program_keeps_its_result_only_if_it_ends_by_itself(trap, expected, tmp_path, monkeypatch):
    send, wait, is_waiting, results = psutil.Process.send_signal, subprocess.Popen.wait, threading.Event(), []
    monkeypatch.setattr(subprocess.Popen, "wait", lambda *arguments: (is_waiting.set(), wait(*arguments))[1])
    monkeypatch.setattr(
        psutil.Process, "send_signal", lambda *arguments: (send(*arguments), Path("sent").touch())
    )

    def run_owned_script():
        with set_program_owner(str(tmp_path)):
            try:
                results.append(run_script(f"trap '{trap}' TERM; : > ready; until [ -e sent ]; do :; done"))
            except ProgramStoppedError:
                results.append("stopped")

    (thread := threading.Thread(target=run_owned_script)).start()
    wait_until(lambda: Path("ready").exists() and is_waiting.is_set())
    stop_programs(str(tmp_path))
    thread.join()
    assert results == [expected]
