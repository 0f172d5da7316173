"""The cores and the memory that this process may use."""

import math
import os
import resource
import socket
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import batched
from pathlib import Path

import psutil

from wlsrun.errors import InputError

# Slurm (twice), OpenPBS, SGE, LSF
_CPU_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


def _get_integer(environment: Mapping[str, str], name: str) -> int:
    """Return the variable `name` as an integer, or 0 if it is unset or not one."""
    return int(environment[name]) if environment.get(name, "").isdecimal() else 0


def _read_cgroup_values(root: Path, *names: str) -> Iterator[list[str]]:
    """Yield the fields of the control files `names`, for each cgroup of this process and its ancestors."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        relative = Path(group.lstrip("/"))
        for directory in (relative, *relative.parents):
            control_directory = root / "sys/fs/cgroup" / controllers / directory
            try:
                contents = [(control_directory / name).read_text() for name in names]
            except OSError:
                continue
            yield " ".join(contents).split()


def _read_host_file(environment: Mapping[str, str], name: str) -> list[list[str]]:
    """Return the fields of each line of the file that the variable `name` gives, if it can be read."""
    try:
        lines = Path(environment[name]).read_text().splitlines()
    except KeyError, OSError:
        return []
    return [line.split() for line in lines if line.strip()]


def _count_local_slots(allocation: Iterable[Sequence[str]]) -> int:
    """Return this host's slots among pairs of a host and its slots, or 0 if there are none.

    A job's script starts on the first host, which is therefore used if none has this host's name.
    """
    slots = Counter[str]()
    for fields in allocation:
        if len(fields) > 1 and fields[1].isdecimal():
            slots[fields[0].partition(".")[0]] += int(fields[1])
    return slots[socket.gethostname().partition(".")[0]] or next(iter(slots.values()), 0)


def _count_torque_cores(environment: Mapping[str, str]) -> int:
    """Return Torque's cores on this host, or 0. Under -l procs=8, PBS_NUM_PPN is 1, so use the node file."""
    per_node = _get_integer(environment, "PBS_NUM_PPN")
    if per_node != 1:
        return per_node
    slots = _count_local_slots((fields[0], "1") for fields in _read_host_file(environment, "PBS_NODEFILE"))
    node_count = max(_get_integer(environment, "PBS_NUM_NODES"), 1)
    return slots or max(_get_integer(environment, "PBS_NP") // node_count, 1)


def _count_allocated_cores(environment: Mapping[str, str]) -> list[int]:
    """Return what each scheduler grants on this host, or 0. NSLOTS and LSB_DJOB_NUMPROC count all hosts."""
    return [
        *(_get_integer(environment, name) for name in _CPU_VARIABLES),
        _count_torque_cores(environment),
        _count_local_slots(_read_host_file(environment, "PE_HOSTFILE")),
        _count_local_slots(batched(environment.get("LSB_MCPU_HOSTS", "").split(), 2, strict=False)),
    ]


def _get_free_address_space() -> int:
    """Return the bytes that `ulimit -v` leaves after mapped libraries and stacks, or 0 if unlimited."""
    limit, used = resource.getrlimit(resource.RLIMIT_AS)[0], psutil.Process().memory_info()
    return 0 if limit == resource.RLIM_INFINITY else max(limit - used.vms + used.rss, 1)


def count_usable_cpus(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """Return the minimum of the CPU affinity, any cgroup quota and the scheduler's allocation."""
    affinity = os.process_cpu_count() or 1
    quotas = [
        *_read_cgroup_values(root, "cpu.max"),
        *_read_cgroup_values(root, "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    limits = [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()]
    return min(filter(None, [affinity, *limits, *_count_allocated_cores(environment)]))


def get_usable_memory(environment: Mapping[str, str] = os.environ, root: Path = Path("/")) -> int:
    """Return the minimum of the free memory, cgroup limits, `ulimit -v` and Slurm's allocation, in bytes."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    cgroup_values = [fields for name in names for fields in _read_cgroup_values(root, name)]
    cpu_count = max(_get_integer(environment, "SLURM_CPUS_ON_NODE"), 1)
    cpu_megabytes = _get_integer(environment, "SLURM_MEM_PER_CPU") * cpu_count
    slurm_limit = 2**20 * (_get_integer(environment, "SLURM_MEM_PER_NODE") or cpu_megabytes)
    limits = [int(fields[0]) for fields in cgroup_values if fields[0].isdecimal()]
    return min(
        filter(None, [psutil.virtual_memory().available, _get_free_address_space(), slurm_limit, *limits])
    )


def require_memory(required_bytes: float) -> None:
    """Raise InputError if `required_bytes` exceeds the usable memory."""
    usable_bytes = get_usable_memory()
    if required_bytes > usable_bytes:
        raise InputError(
            f"one unit needs about {required_bytes / 1e9:.2f} GB, and the limit here is "
            f"{usable_bytes / 1e9:.2f} GB. "
            "Lower theta or the order, use the streaming algorithm, or ask for more memory."
        )


def allocate_cores(jobs: int | None, task_count: int, task_bytes: float) -> tuple[int, int]:
    """Return (worker count, threads per worker) for `task_count` tasks of `task_bytes` each on `jobs` cores.

    Without `jobs`, all usable cores are shared, and the memory limits the worker count.
    """
    cores = jobs or count_usable_cpus()
    workers = max(1, min(cores, task_count, jobs or int(0.9 * get_usable_memory() / task_bytes)))
    return workers, cores // workers
