"""The options of an adaptive run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from wlsrun.methods import ErrorTolerance
from wlsrun.surrogate.runs.table_reader import RunTableFiles


@dataclass(frozen=True, kw_only=True)
class AdaptOptions:
    """The stopping criteria and the execution options of `adapt`, named as its flags."""

    budget: int
    tolerance: ErrorTolerance = field(default_factory=ErrorTolerance)
    batch_size: int | None = None  # points in one call of u, or in points.csv
    fresh: bool = False
    reuse: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    tables: RunTableFiles = field(default_factory=RunTableFiles)  # of runs made elsewhere
    failed_ids: Sequence[int] = ()  # of points that the user reports as failed
