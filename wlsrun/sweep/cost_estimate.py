"""The time and memory that `--dry-run` estimates for the pending units."""

from collections import Counter
from dataclasses import dataclass

from wlsrun.execution import allocate_cores
from wlsrun.sweep.planning.durations import estimate_duration, measure_flop_rate
from wlsrun.sweep.preparation import PreparedSweep

# The cost of writing the tables, as measured by benchmarks/costs.py.
_LIBRARY_BYTES = 180e6
_BYTES_PER_ROW = 750
_BYTES_PER_UNIT = 5e3
_BYTES_PER_GROUP = 4e5
_SECONDS_PER_ROW = 6e-5


@dataclass(frozen=True)
class SweepCostEstimate:
    worker_count: int
    seconds: float  # without start-up and the user's code
    table_bytes: float  # the memory to write the tables; 0 for a shard, which writes none


def _estimate_worker_seconds(prepared: PreparedSweep, worker_count: int) -> float:
    """Return the total time of all workers. Each loads the config of each of its batches, and sets it up."""
    experiment = prepared.experiment
    flop_rate = measure_flop_rate()
    costs = {
        name: estimate_duration(plan, group, flop_rate)
        for name, (plan, group) in prepared.pending_batches.items()
    }
    unit_seconds = sum(
        costs[unit.batch].unit_seconds + (costs[unit.batch].map_seconds if unit.repetition == 0 else 0)
        for unit in prepared.pending_units
    )
    loading_seconds = experiment.planning_seconds / len(experiment.plans)
    unit_counts = Counter(unit.batch for unit in prepared.pending_units)
    setup_seconds = sum(
        min(unit_count, worker_count) * (loading_seconds + costs[name].setup_seconds)
        for name, unit_count in unit_counts.items()
    )
    return unit_seconds + setup_seconds


def estimate_sweep_cost(prepared: PreparedSweep) -> SweepCostEstimate:
    """Return the estimated cost of computing the pending units of `prepared` and writing its tables."""
    options = prepared.options
    worker_count, _ = allocate_cores(options.jobs, len(prepared.pending_units), prepared.worker_memory)
    worker_seconds = _estimate_worker_seconds(prepared, worker_count)
    seconds = prepared.experiment.planning_seconds + worker_seconds / worker_count
    if options.shard:
        return SweepCostEstimate(worker_count, seconds, 0)
    manifest = prepared.store.manifest
    row_counts = [
        variant.repetitions * len(fits.keys) for variant in manifest.variants for fits in variant.fits
    ]
    row_count = sum(row_counts)
    table_bytes = (
        _LIBRARY_BYTES
        + _BYTES_PER_ROW * row_count
        + _BYTES_PER_UNIT * len(manifest.units)
        + _BYTES_PER_GROUP * len(row_counts)
    )
    return SweepCostEstimate(worker_count, seconds + _SECONDS_PER_ROW * row_count, table_bytes)
