import os
import signal
import sys
import warnings
from dataclasses import dataclass

import psutil
import pytest
from hypothesis import settings

from tests.support import read_table_bytes, start_wlsrun, write_config
from tests.support.sweeps import InProcessSweepRunner
from wlsrun.cli import main
from wlsrun.core.threads import limit_blas_threads
from wlsrun.execution.signals import STOP_SIGNALS

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
limit_blas_threads()
# Idle OpenBLAS threads otherwise spin for 0.1 s in each child process that imports NumPy or SciPy.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def pytest_collection_modifyitems(config, items):
    """Start with the top-level files, which have the longest tests, so that no worker idles at the end."""
    items.sort(key=lambda item: item.path.parent != config.rootpath / "tests")


@dataclass
class Outcome:
    out: str
    err: str


@pytest.fixture(autouse=True)
def _use_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fork_workers(monkeypatch):
    """Let a command in this process fork its workers, as the real command does on Linux.

    The idle threads of pytest and BLAS would make it spawn them, and each would import the libraries again.
    Give a sweep `-j1`, since a fork cannot use the thread pools that earlier tests have started.
    """
    monkeypatch.setattr(psutil.Process, "num_threads", lambda _: 1)
    warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command in this process, and require its exit status. A traceback fails the test."""

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["wlsrun", *map(str, arguments)])
        handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        try:
            with pytest.raises(SystemExit) as ending:
                main()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        outcome = Outcome(*capsys.readouterr())
        assert (ending.value.code or 0) == status, outcome.err
        return outcome

    return call


@pytest.fixture
def sweep(run, monkeypatch):
    """`wlsrun sweep` on a tiny config, with this process as its worker.

    Every command of the test skips the import preflight, a subprocess for each module of the user, and
    does not wait for `os.fsync`. Test a crash during an import with `run` alone.
    """
    sweeper = InProcessSweepRunner(run)
    monkeypatch.setattr("wlsrun.sweep.run.open_executor", sweeper.open_executor)
    monkeypatch.setattr("wlsrun.config.code.loaded._run_import_preflight", lambda *_: None)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return sweeper


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The directory of the small sweep, run undisturbed on one core. Copy it before changing it."""
    directory = tmp_path_factory.mktemp("finished")
    process = start_wlsrun("sweep", write_config(directory / "small.yaml"), "--out", directory / "out", "-j1")
    message = process.communicate()[1]
    assert process.returncode == 0, message
    return directory / "out"


@pytest.fixture(scope="session")
def reference(finished):
    return read_table_bytes(finished)
