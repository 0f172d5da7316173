"""The executor interface, on the in-process and local back ends."""

import copyreg
import os
import signal
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path

import pytest

from tests.support import wait_until
from wlsrun.errors import ConfigError, InputError, WlsrunError
from wlsrun.execution import (
    CallableWorkload,
    InProcessBackend,
    LocalBackend,
    TaskCrashError,
    WorkerLostError,
    open_executor,
)


def open_forked_executor(run_task, worker_count=1, **options):
    backend = LocalBackend(worker_count, requires_fork=True, runs_user_code=False, **options)
    return open_executor(CallableWorkload(run_task), backend)


@pytest.mark.parametrize(
    "backend", [InProcessBackend(), LocalBackend(2, requires_fork=True), LocalBackend(1, prefetches=True)]
)
def test_tasks_are_paired_with_their_results(backend):
    with open_executor(CallableWorkload(abs), backend) as executor:
        assert executor.submit(-7).result(60) == 7
        results = sorted(executor.map_unordered(range(-200, 0), str))
    assert results == [(task, -task) for task in range(-200, 0)]


@pytest.mark.parametrize(("prefetches", "max_backlog"), [(False, 2), (True, 2 * 33)])
def test_workers_pause_while_results_are_not_consumed(prefetches, max_backlog):
    """The backlog is what one worker holds at once, plus the tasks in flight when it became full."""
    log_path = Path("finished.log")
    log_path.touch()

    def run_task(task):
        with log_path.open("a") as log:
            log.write(".")
        return task

    with open_forked_executor(run_task, prefetches=prefetches) as executor:
        results = executor.map_unordered(range(300), str)
        for consumed_count in (0, 100):
            wait_until(lambda count=consumed_count: log_path.stat().st_size > count)
            time.sleep(0.2)  # enough for all tasks, if the worker did not pause
            assert log_path.stat().st_size <= consumed_count + max_backlog
            assert len(list(islice(results, 100))) == 100
        assert [task for task, _ in results] == list(range(200, 300))


def test_submitted_tasks_run_without_a_consumer():
    with open_forked_executor(abs) as executor:
        futures = [executor.submit(task) for task in range(20)]
        assert futures[-1].result(60) == 19


def test_crash_fails_only_the_crashing_task():
    with open_forked_executor(lambda task: task or os._exit(3)) as executor:
        crashed, queued = executor.submit(0), executor.submit(5)
        error = crashed.exception(60)
        executor.maintain_workers()
        assert queued.result(60) == 5
    assert isinstance(error, WorkerLostError)
    assert (error.task, error.exit_code) == (0, 3)


def test_crash_cancels_its_group_including_prefetched_tasks():
    results = {}
    with (
        open_forked_executor(
            lambda task: os._exit(3) if task // 100 == 1 else task, prefetches=True
        ) as executor,
        pytest.raises(TaskCrashError) as raised,
    ):
        results.update(executor.map_unordered(range(300), lambda task: task // 100))
    assert list(results) == [*range(100), *range(200, 300)]
    assert min(raised.value.exit_codes) == 100
    assert len(raised.value.exit_codes) <= 2  # a replacement worker can start just before the cancellation


def test_killed_worker_stops_map_unordered():
    with (
        open_forked_executor(lambda _: os.kill(os.getpid(), signal.SIGKILL)) as executor,
        pytest.raises(WorkerLostError) as raised,
    ):
        list(executor.map_unordered([1, 2], str))
    assert (raised.value.task, raised.value.exit_code) == (1, -signal.SIGKILL)


@pytest.mark.parametrize(
    ("error", "expected_type"),
    [
        (InputError("bad"), InputError),
        (ConfigError(("key",), "bad"), WlsrunError),
        (KeyError("bad"), RuntimeError),
    ],
)
def test_exception_reaches_the_future_and_the_worker_continues(monkeypatch, error, expected_type):
    # Importing `distributed` registers tblib's reducer, which makes every exception picklable.
    monkeypatch.delitem(copyreg.dispatch_table, ConfigError, raising=False)

    def run_task(should_fail):
        if should_fail:
            raise error
        return os.getpid()

    with open_forked_executor(run_task) as executor:
        before, failed, after = map(executor.submit, [False, True, False])
        assert before.result(60) == after.result(60)
    assert type(failed.exception()) is expected_type
    assert "bad" in str(failed.exception())


def test_graceful_stop_lets_the_running_task_finish_and_cancels_queued_tasks():
    def run_task(name):
        Path("started").touch()
        time.sleep(0.1)
        Path(name).touch()

    with open_forked_executor(run_task, stops_gracefully=True) as executor:
        executor.submit("first")
        queued = [executor.submit("later") for _ in range(100)]
        wait_until(Path("started").exists)
    assert Path("first").exists()
    assert queued[-1].cancelled()


def test_importing_the_back_ends_does_not_load_numpy():
    source = "import sys, wlsrun.execution.local, wlsrun.execution.cluster; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", source], text=True) == "False\n"
