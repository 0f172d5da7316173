"""Job arrays: which units belong to shard I of N, and the index I of this task."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

from wlsrun.errors import InputError
from wlsrun.sweep.unit import Unit

# Slurm, OpenPBS, Torque, SGE, LSF. Outside an array SGE sets "undefined", and LSF sets 0.
_INDEX_VARIABLES = ("SLURM_ARRAY_TASK_ID", "PBS_ARRAY_INDEX", "PBS_ARRAYID", "SGE_TASK_ID", "LSB_JOBINDEX")
_NON_ARRAY_VALUES = {("SGE_TASK_ID", "undefined"), ("LSB_JOBINDEX", "0")}


@dataclass(frozen=True)
class Shard:
    """One of the `count` tasks of a job array."""

    index: int  # from 1
    count: int

    def select(self, units: list[Unit]) -> list[Unit]:
        """Return this shard's `units`. Round-robin gives all shards an equal fraction of every group."""
        return units[self.index - 1 :: self.count]


def _read_array_index(environment: Mapping[str, str]) -> tuple[str, str]:
    """Return the name and the value of the scheduler's variable for the array index."""
    variables = {}
    for name in _INDEX_VARIABLES:
        value = environment.get(name, "").strip()
        if value and (name, value) not in _NON_ARRAY_VALUES:
            variables[name] = value
    if not variables:
        raise InputError(
            f"--shard auto needs a job array, and none of {', '.join(_INDEX_VARIABLES)} holds an index. "
            "Submit it as an array, or give the index, as in --shard 3/8."
        )
    if len(set(variables.values())) > 1:
        conflict = " and ".join(f"{name}={value}" for name, value in variables.items())
        raise InputError(f"--shard auto found {conflict}. Unset one, or give the index, as in --shard 3/8.")
    return next(iter(variables.items()))


def parse_shard(text: str, environment: Mapping[str, str]) -> Shard:
    """Parse `text` as I/N, or as auto/N with the scheduler's index in `environment`."""
    match = re.fullmatch(r"(auto|-?\d{1,9})/(\d{1,9})", text.strip().lower())
    if not match or not int(match[2]):
        raise InputError(
            f"--shard {text} is not I/N or auto/N. Give the number of shards, as in auto/8: it is never "
            "taken from the scheduler, whose count changes when tasks are resubmitted."
        )
    source, index = _read_array_index(environment) if match[1] == "auto" else ("--shard", match[1])
    count = int(match[2])
    if not index.isdecimal() or not 1 <= int(index) <= count:
        raise InputError(
            f"the index {index} from {source} is out of range. Number the shards from 1 to {count}."
        )
    return Shard(int(index), count)


def find_shard_indices(units: Iterable[Unit], all_units: list[Unit], shard_count: int) -> list[int]:
    """Return the sorted indices of the shards of `all_units` that contain any of `units`."""
    unit_set = set(units)
    return sorted({index % shard_count + 1 for index, unit in enumerate(all_units) if unit in unit_set})


def _format_single_range(indices: list[int], shard_count: int, needs_two_tasks: bool) -> str:
    """Return a range that covers `indices`. It may include finished shards, whose tasks exit at once."""
    first, last = indices[0], indices[-1]
    if first == last and needs_two_tasks:
        if shard_count == 1:
            raise InputError("an OpenPBS array needs two or more tasks. Submit a plain job with --shard 1/1.")
        if last < shard_count:
            last += 1
        else:
            first -= 1
    step = math.gcd(*(index - indices[0] for index in indices))
    return f"{first}-{last}:{step}" if step > 1 else f"{first}-{last}"


def format_array_indices(indices: list[int], shard_count: int, queue: str = "slurm") -> str:
    """Return the sorted `indices` in the array syntax of `queue`.

    Slurm, Torque and LSF take a list such as 1-3,7. OpenPBS and SGE take one range.
    """
    if indices and queue in ("pbs", "sge"):
        return _format_single_range(indices, shard_count, needs_two_tasks=queue == "pbs")
    ranges = []
    for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        consecutive = [index for _, index in pairs]
        first, last = consecutive[0], consecutive[-1]
        ranges.append(str(first) if first == last else f"{first}-{last}")
    return ",".join(ranges)
