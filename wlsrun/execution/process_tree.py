"""Finding and terminating all the descendants of a process.

A watchdog runs this file as a script, so it imports nothing of wlsrun.
"""

import os
import signal
import sys
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

TREE_ID_VARIABLE = "WLSRUN_FAMILY"  # descendants inherit the environment, even in another session
GRACE_SECONDS = 3.0  # between SIGTERM and SIGKILL, in which a launcher such as mpirun can clean up
_KILL_TIMEOUT_SECONDS = 2.0  # a process in uninterruptible I/O cannot be killed


def is_process_alive(process: psutil.Process) -> bool:
    """Return whether `process` exists and still has a running thread."""
    try:
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        )
    except psutil.Error:
        return False


def get_sigterm_disposition(process: psutil.Process) -> str:
    """Return 'default', 'ignored' or 'handled'. The last also stands for blocked, and for unknown."""
    try:
        lines = Path(f"/proc/{process.pid}/status").read_text(errors="replace").splitlines()
        masks = {line[:6]: int(line[7:], 16) for line in lines if line[:6] in ("SigIgn", "SigCgt", "SigBlk")}
    except OSError:
        return "handled"
    set_masks = {name for name, mask in masks.items() if mask >> (signal.SIGTERM - 1) & 1}
    if "SigIgn" in set_masks:
        return "ignored"
    return "handled" if set_masks or not masks else "default"


def _send_signal(number: int, processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


@dataclass(frozen=True)
class ProcessTree:
    """The processes with `tree_id` in their environment or in the session `session_id`, and descendants."""

    tree_id: str
    session_id: int = 0

    def _contains(self, pid: int) -> bool:
        return (
            0 < self.session_id == os.getsid(pid)
            or psutil.Process(pid).environ().get(TREE_ID_VARIABLE) == self.tree_id
        )

    def find_members(self, excluded_pids: Collection[int] = ()) -> list[psutil.Process]:
        """Return the live members, session leader first, without this process and `excluded_pids`."""
        members, parent_pids = set[psutil.Process](), dict[psutil.Process, int]()
        for pid in set(psutil.pids()).difference(excluded_pids, [0, os.getpid()]):
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                parent_pids[process] = process.ppid()
                if self._contains(pid):
                    members.add(process)
        generation = members
        while pids := {process.pid for process in generation}:
            generation = {process for process, parent in parent_pids.items() if parent in pids} - members
            members = members | generation
        return sorted(
            filter(is_process_alive, members),
            key=lambda process: (process.pid != self.session_id, process.pid),
        )

    def terminate(self, members: list[psutil.Process]) -> None:
        """Send `members` SIGTERM, and SIGKILL after the grace period. New descendants share that period."""
        _send_signal(signal.SIGTERM, members)
        deadline = time.monotonic() + GRACE_SECONDS
        while members and time.monotonic() < deadline + _KILL_TIMEOUT_SECONDS:
            if time.monotonic() > deadline:
                members = [*members, *self.find_members()]
                _send_signal(signal.SIGKILL, members)
            time.sleep(0.005)
            members = list(filter(is_process_alive, members)) or self.find_members()


if __name__ == "__main__":
    orphans = ProcessTree(sys.argv[1], int(sys.argv[2] or 0))
    orphans.terminate(orphans.find_members())
