"""Job arrays, `status`, `merge`, and the resource limits of a job."""

import json
import os
import resource
import shutil
import socket
import subprocess
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT, list_unit_files, read_table_bytes, write_config
from tests.support.diagnostics import find_diagnostics
from wlsrun.errors import InputError
from wlsrun.execution import resources
from wlsrun.execution.resources import count_usable_cpus, get_usable_memory
from wlsrun.sweep.shards import Shard, format_array_indices, parse_shard
from wlsrun.sweep.unit import Unit


@pytest.mark.parametrize(
    "name", ["SLURM_ARRAY_TASK_ID", "PBS_ARRAY_INDEX", "PBS_ARRAYID", "SGE_TASK_ID", "LSB_JOBINDEX"]
)
def test_auto_takes_the_index_and_nothing_else_from_the_scheduler(name):
    resubmitted = {"SLURM_ARRAY_TASK_COUNT": "2", "SLURM_ARRAY_TASK_MIN": "3", "SGE_TASK_ID": "undefined"}
    assert parse_shard("auto/8", resubmitted | {name: "7"}) == Shard(7, 8)


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        ("0/4", {}, "from 1 to 4"),
        ("5/4", {}, "from 1 to 4"),
        ("auto/4", {"SLURM_ARRAY_TASK_ID": "0"}, "from 1 to 4"),
        (
            "auto",
            {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_COUNT": "4"},
            "never taken from the scheduler",
        ),
        ("auto/4", {"SGE_TASK_ID": "undefined"}, "needs a job array"),
        ("auto/4", {"LSB_JOBINDEX": "0"}, "needs a job array"),
        ("auto/4", {"PBS_ARRAYID": "1", "SGE_TASK_ID": "2"}, "Unset one"),
    ],
)
def test_invalid_shards_are_rejected(text, environment, message):
    with pytest.raises(InputError, match=message):
        parse_shard(text, environment)


@given(st.integers(1, 4), st.integers(1, 30), st.integers(1, 40))
def test_shards_partition_the_units_evenly(group_count, repetitions, count):
    units = [
        Unit(str(group), repetition) for group in range(group_count) for repetition in range(repetitions)
    ]
    parts = [Shard(index + 1, count).select(units) for index in range(count)]
    assert sorted(unit for part in parts for unit in part) == units
    for group in range(group_count):
        sizes = [sum(unit.batch == str(group) for unit in part) for part in parts]
        assert max(sizes) - min(sizes) <= 1


def test_array_syntax():
    assert format_array_indices([1, 2, 3, 7, 9, 10], 10) == "1-3,7,9-10"


@pytest.mark.slow
@pytest.mark.usefixtures("sweep")
def test_shards_resubmitted_and_merged_give_the_same_tables(run, reference):
    config = write_config()
    assert run("status", "out", "--config", config, "--shards", 5, "--array").out == "1-4\n"
    for shard in ("2/5", "5/5"):  # the second has no work
        run("sweep", config, "--out", "out", "--shard", shard)
    assert "--array=1,3-4" in run("status", "out").out
    assert "3 of 4 units are missing" in run("merge", "out", status=1).err
    assert not Path("out/results.csv").exists()
    assert "delete each other's work" in run("sweep", config, "--shard", "1/5", "--fresh", status=2).err
    for index in (4, 1, 3):
        run("sweep", config, "--out", "out", "--shard", f"{index}/5")
    assert run("status", "out", "--array").out.strip() == ""
    Path(config).unlink()
    run("merge", "out")
    assert read_table_bytes("out") == reference


@pytest.mark.parametrize("removed", [None, "results.csv", "run.json"])
def test_partial_tables_never_replace_fuller_ones(run, finished, reference, removed):
    shutil.copytree(finished, "out", ignore=shutil.ignore_patterns(removed or ""))
    list_unit_files("out")[0].unlink()
    assert "hold 3 fit(s)" in run("merge", "out", "--partial", status=1).err
    assert Path("out/results.parquet").read_bytes() == reference["results.parquet"]


def test_partial_tables_grow_and_never_lose_rows(run, finished):
    shutil.copytree(finished / "units", "out/units")
    units = list_unit_files("out")
    moved_paths = [path.rename(path.name) for path in units[1:]]
    run("merge", "out", "--partial")
    moved_paths[0].rename(units[1])
    run("merge", "out", "--partial")
    assert json.loads(Path("out/run.json").read_text())["units"]["done"] == 2
    units[0].unlink()
    moved_paths[1].rename(units[2])
    moved_paths[2].rename(units[3])
    assert "hold 3 fit(s)" in run("merge", "out", "--partial", status=1).err


def test_partial_results_are_marked_and_outdated_for_make(run, finished):
    shutil.copytree(finished / "units", "out/units")
    list_unit_files("out")[0].unlink()
    run("merge", "out", "--partial")
    assert json.loads(Path("out/run.json").read_text())["partial"]
    assert Path("out/results.csv").stat().st_mtime < list_unit_files("out")[0].stat().st_mtime
    assert find_diagnostics(
        run("plot", "out", "--format", "svg", "--abscissa", "k").err, "plot_partial_results"
    )
    assert "Partial results: 3 of 4 units" in Path("out/figures/error_vs_k.svg").read_text()
    assert "Partial results: 3 of 4 units" in Path("out/report.html").read_text()


def test_limits_come_from_cgroups_and_the_scheduler(tmp_path):
    assert count_usable_cpus({"SLURM_CPUS_PER_TASK": "1"}) == count_usable_cpus({"NSLOTS": "1"}) == 1
    assert count_usable_cpus({"NCPUS": "9999"}) <= os.cpu_count()
    assert get_usable_memory({"SLURM_MEM_PER_CPU": "10", "SLURM_CPUS_ON_NODE": "3"}) == 30 * 2**20
    files = {"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/step/cpu.max": "max 100000"}
    files |= {"sys/fs/cgroup/job/cpu.max": "50000 100000", "sys/fs/cgroup/job/memory.max": "12345"}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert (count_usable_cpus({}, tmp_path), get_usable_memory({}, tmp_path)) == (1, 12345)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_affinity_limits_the_cores():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert count_usable_cpus({}) == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_memory_limits_the_workers_and_spare_cores_become_threads(monkeypatch):
    monkeypatch.setattr(resources, "count_usable_cpus", lambda: 16)
    monkeypatch.setattr(resources, "get_usable_memory", lambda: 5e9)
    assert resources.allocate_cores(None, 100, 1e9) == (4, 4)
    assert resources.allocate_cores(None, 2, 1e8) == (2, 8)


def test_unit_that_exceeds_memory_is_rejected(run):
    message = run("sweep", write_config(algorithm="algorithm1", orders=130, theta=2000), status=2).err
    assert "one unit needs about" in message


@pytest.mark.parametrize(
    ("indices", "pbs", "sge"),
    [([1, 2, 7], "1-7", "1-7"), ([2, 5, 8], "2-8:3", "2-8:3"), ([2], "2-3", "2-2"), ([8], "7-8", "8-8")],
)
def test_openpbs_and_sge_get_one_range(indices, pbs, sge):
    assert [format_array_indices(indices, 8, queue) for queue in ("pbs", "sge")] == [pbs, sge]


def test_submit_quotes_for_a_plain_shell():
    """Uses stubs for sbatch, which runs --wrap under sh, and for wlsrun, which logs its second argument."""
    stubs = {
        "sbatch": 'for a; do :; done; sh -c "${a#--wrap=}" >&2; echo 1',
        "wlsrun": 'echo "$2" >> seen; echo 1',
    }
    for name, script in stubs.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    config = "l'été $x.yaml"
    environment = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "LC_ALL": "C"}
    subprocess.run(
        [ROOT / "cluster/submit.sh", config, "é o", "2"], env=environment, check=True, capture_output=True
    )
    assert Path("seen").read_text("utf-8").splitlines() == ["é o", config, "é o", "é o", "é o"]


def test_torque_procs_and_soft_memory_limit_are_respected(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    Path("nodes").write_text("a\na\na\nb\n")
    assert count_usable_cpus({"PBS_NUM_PPN": "1", "PBS_NODEFILE": "nodes"}, Path()) == 3
    for name, text in {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.high": "5000000\n"}.items():
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)
    assert get_usable_memory({}, Path()) == 5_000_000


@pytest.mark.parametrize(("host", "expected"), [("b.example.org", 5), ("a", 3), ("unlisted", 3)])
def test_only_the_slots_on_this_host_are_used(monkeypatch, host, expected):
    monkeypatch.setattr(os, "process_cpu_count", lambda: 64)
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    Path("hosts").write_text(
        "a.example.org 1 q@a UNDEFINED\nb 5 q@b UNDEFINED\na.example.org 2 r@a UNDEFINED\n"
    )
    Path("nodes").write_text("a\n" * 3 + "b\n" * 5)
    for environment in (
        {"LSB_DJOB_NUMPROC": "8", "LSB_MCPU_HOSTS": "a 3 b 5 "},
        {"NSLOTS": "8", "PE_HOSTFILE": "hosts"},
        {"PBS_NUM_PPN": "1", "PBS_NODEFILE": "nodes"},
    ):
        assert count_usable_cpus(environment, Path()) == expected


@pytest.mark.parametrize("name", ["my results (v2)", "it's $HOME", "-x"])
def test_printed_command_runs_in_a_shell(sweep, run, name):
    sweep(f"--out={name}", out=None)
    line = run("status", f"./{name}").out.partition("For the tables: ")[2]
    arguments = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {line}"], text=True).splitlines()
    assert arguments[:2] == ["wlsrun", "merge"]
    run(*arguments[1:])


def test_ulimit_v_is_respected():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    memory = psutil.Process().memory_info()
    resource.setrlimit(resource.RLIMIT_AS, (memory.vms + 10**8, limits[1]))
    try:
        assert get_usable_memory({}) == pytest.approx(memory.rss + 10**8, rel=0.05)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
