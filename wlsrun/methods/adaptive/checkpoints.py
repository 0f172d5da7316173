"""The evaluation counts at which an adaptive search fits and compares its methods: 16, 21, 26, 32, 40, ..."""

from wlsrun.core import Integers, Mask
from wlsrun.methods.fitter import MIN_FIT_RUNS

_FIRST_CHECKPOINT = 16
MIN_HOLDOUT_SIZE = 5  # evaluations that are needed to test a fit


def get_next_checkpoint(count: int) -> int:
    """Return the smallest checkpoint greater than `count`."""
    checkpoint = _FIRST_CHECKPOINT
    while checkpoint <= count:
        checkpoint += max(MIN_HOLDOUT_SIZE, checkpoint // 4)
    return checkpoint


def get_last_checkpoint(count: int) -> int:
    """Return the largest checkpoint that is at most `count`, or 0 if there is none."""
    checkpoint = 0
    while get_next_checkpoint(checkpoint) <= count:
        checkpoint = get_next_checkpoint(checkpoint)
    return checkpoint


def get_holdout_start(count: int) -> int:
    """Return the last checkpoint that `MIN_HOLDOUT_SIZE` of `count` evaluations follow, or 0."""
    return get_last_checkpoint(count - MIN_HOLDOUT_SIZE)


def make_holdout_folds(indices: Integers, count: int) -> list[Mask]:
    """Return one (N,) mask of the latest evaluations, or no mask if either side would be too small.

    `indices` are the positions of N evaluations among all `count`. The points since a checkpoint were
    selected without their values, so they can test the fit at that checkpoint.
    """
    holdout = indices >= (get_holdout_start(count) or count - 4)
    return [holdout] if holdout.sum() >= 3 and (~holdout).sum() >= MIN_FIT_RUNS else []
