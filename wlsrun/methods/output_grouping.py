"""Grouping of many outputs, so that only some need a prior or a space to be tuned for them."""

from collections.abc import Callable

import numpy as np

from wlsrun.core import Array, Integers, compute_column_norms2

BASE_TUNED_OUTPUTS = 12  # more outputs are tuned only while that reduces their errors
_MAX_TUNED_OUTPUTS = 30
_MIN_IMPROVEMENT_FACTOR = 5  # by which tuning on an output must beat the other outputs' settings
_MAX_STALLED_STEPS = 4  # consecutive outputs that may fall short of that factor
_SIMILARITY_THRESHOLD = 0.9  # the cosine of two outputs' residuals


def _select_next_output(errors: Array, similarities: Array, step: int) -> int:
    """Return, cycling with `step`, the least similar output, the smoothest dissimilar one, or the worst."""
    dissimilar = np.flatnonzero(similarities < _SIMILARITY_THRESHOLD)
    if step % 3 == 2:
        return int(np.where(np.isinf(similarities), -1, errors).argmax())
    if step % 3 == 1 and len(dissimilar):
        return int(dissimilar[errors[dissimilar].argmin()])
    return int(similarities.argmin())


def tune_output_groups[Setting](
    output_count: int, tune: Callable[[int], Setting], compute_residuals: Callable[[Setting, int], Array]
) -> list[tuple[Setting, Integers]]:
    """Return settings, each with the outputs that use it. `tune` has made it for the first of those.

    `compute_residuals` takes a setting and the output that it was tuned on, and returns the (runs, outputs)
    held-out residuals of all outputs. Outputs with nearly parallel residuals count as similar.
    """
    if output_count <= BASE_TUNED_OUTPUTS:
        return [(tune(j), np.array([j])) for j in range(output_count)]
    settings: dict[int, Setting] = {}
    errors = np.full(output_count, np.inf)
    similarities = np.zeros(output_count)  # to the most similar tuned output
    assignments = np.zeros(output_count, dtype=np.int64)  # the tuned output whose setting is best
    target_count = BASE_TUNED_OUTPUTS
    while len(settings) < min(target_count, _MAX_TUNED_OUTPUTS, output_count):
        j = _select_next_output(errors, similarities, len(settings))
        settings[j] = tune(j)
        residuals = compute_residuals(settings[j], j)
        norms = np.sqrt(compute_column_norms2(residuals)) + 1e-150
        if _MIN_IMPROVEMENT_FACTOR * norms[j] < errors[j]:
            target_count = max(target_count, len(settings) + _MAX_STALLED_STEPS)
        assignments[norms < errors] = j
        errors = np.minimum(errors, norms)
        column, norm = residuals[:, j], norms[j]
        cosines = np.abs(column @ residuals) / (norm * norms)
        similarities = np.maximum(similarities, cosines)
        similarities[j] = np.inf
    assignments[list(settings)] = -1
    return [(setting, np.append(j, np.flatnonzero(assignments == j))) for j, setting in settings.items()]
