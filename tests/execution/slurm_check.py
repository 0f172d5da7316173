"""cluster/submit.sh on a real one-node Slurm, started on loopback. `make test-slurm` runs this file."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import wlsrun
from tests.support import ROOT, read_table_bytes, wait_until, write_config

# The small sweep's function. Task 2 of an array stalls while the file `hold` exists.
STALLING_MODEL = """
import os, time
def u(y):
    if os.environ["SLURM_ARRAY_TASK_ID"] == "2" and os.path.exists("hold"):
        open("stalled", "w").close()
        time.sleep(600)
    return 1 / (1 + 0.2*y[:, 0] + 0.1*y[:, 1])
"""


def run_command(*command):
    return subprocess.check_output(list(map(str, command)), text=True)


def find_free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def format_slurm_conf(directory):
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    settings = {
        "ClusterName": "wlsrun",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthType": "auth/none",  # so it lives only as long as the test
        "CredType": "cred/none",
        "SlurmUser": user,
        "SlurmdUser": user,
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "StateSaveLocation": directory,
        "SlurmdSpoolDir": directory,
    }
    for daemon in ("Slurmctld", "Slurmd"):
        settings |= {f"{daemon}Port": find_free_port(), f"{daemon}PidFile": directory / f"{daemon}.pid"}
    settings |= {
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2",
        "PartitionName": "all Nodes=ALL Default=YES",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        pytest.fail(
            "Slurm is missing. On Debian: apt-get install slurmctld slurmd slurm-client", pytrace=False
        )
    directory = tmp_path_factory.mktemp("slurm")
    (directory / "slurm.conf").write_text(format_slurm_conf(directory))
    (directory / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    monkeypatch.setenv("SLURM_CONF", str(directory / "slurm.conf"))
    daemons = [subprocess.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
    try:
        wait_until(lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout)
        yield
    finally:
        subprocess.run(["scancel", "--partition=all"])
        with suppress(AssertionError):  # a job that outlives its controller never ends
            wait_until(lambda: not subprocess.run(["squeue", "--noheader"], capture_output=True).stdout, 45)
        for daemon in daemons:
            daemon.kill()
            daemon.wait()


def test_resubmitting_a_cancelled_task_gives_the_reference_table(slurm, reference):
    Path("m.py").write_text(STALLING_MODEL)
    Path("hold").touch()
    submit = ROOT / "cluster/submit.sh", write_config(function={"python": "m.py:u"}), "my results", 3

    array = run_command(*submit).split()[1].rstrip(":")
    wait_until(Path("stalled").exists)
    run_command("scancel", f"{array}_2")
    wait_until(lambda: not run_command("squeue", "--noheader"), 180)
    [log] = Path("my results/logs").glob("merge_*.log")
    assert "1 of 4 units are missing" in log.read_text()
    assert not Path("my results/results.csv").exists()

    Path("hold").unlink()
    assert "shards 2\n" in run_command(*submit)
    wait_until(lambda: not run_command("squeue", "--noheader"), 180)
    assert read_table_bytes("my results")["results.csv"] == reference["results.csv"]
    assert Path("my results/report.html").is_file()


def test_an_array_serves_as_the_simulator_of_an_adaptive_run(slurm):
    run_command("wlsrun", "init", "reactor")
    Path("sim.sh").write_text('grep -q "^3," "$1" && exit 1\npython3 reactor.py "$1"')
    for _ in range(2):
        run_command(ROOT / "cluster/adapt.sh", "reactor.yaml", "my run", 12, 6, "sh sim.sh")
    report = wlsrun.load("my run").report
    assert (report["stopped_by"], report["evaluations"], report["failed"]) == ("budget", 11, 1)
    assert len(list(Path("my run/tasks").glob("slurm-*.out"))) == 12
