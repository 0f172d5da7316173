"""Whether plain random points reach as far into a distribution's tails as a polynomial space does.

With k the Christoffel function of the true measure, N points leave out the region where k > N: one point
there would have a leverage above 1, and none is expected. A function concentrated there is unconstrained in a
fit, and unseen by validation. This needs no value of u, and depends on no seed.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from wlsrun.core import Array, Integers, compute_row_norms2
from wlsrun.errors import WlsrunError
from wlsrun.problem.domains.base import Region
from wlsrun.problem.tail_coverage import (
    DEGREE_STRETCHES,
    TailProbe,
    build_tail_probe,
    find_required_stretch,
    has_growing_density,
)

_MAX_TESTED_TERMS = 300
_MIN_COVERED_FRACTION = 1e-12  # of a mean square. Less is lost in rounding


@dataclass(frozen=True, eq=False)
class TailDiagnostic:
    """An estimate of how much of a space's norm lies where plain random points do not reach."""

    probe: TailProbe
    multiplicities: Array  # the copies of a plain point, where a density exceeds its bound
    _amplification_cache: dict[tuple[int, int], float] = field(default_factory=dict)

    def compute_amplification(self, n: int, count: int) -> float:
        """Return the maximum ratio of a function's norm to its norm where `count` plain points reach.

        The maximum is over the span of the first `n` terms.
        """
        term_count = int(self.probe.term_positions.searchsorted(n))
        key = (term_count, count)
        if key not in self._amplification_cache:
            rows = self.probe.orthonormal_rows[:, :term_count]
            uncovered_rows = rows[compute_row_norms2(rows) * self.multiplicities > count * self.probe.masses]
            uncovered_fraction = (
                np.linalg.eigvalsh(uncovered_rows.T @ uncovered_rows)[-1] if len(uncovered_rows) else 0.0
            )
            self._amplification_cache[key] = float(max(1 - uncovered_fraction, _MIN_COVERED_FRACTION) ** -0.5)
        return self._amplification_cache[key]


def _try_build_probe(region: Region, indices: Integers, log_axes: tuple[int, ...]) -> TailProbe | None:
    """Return a probe, or None. The user's conditions and density may be undefined outside the box."""
    with suppress(WlsrunError):
        if has_growing_density(region):
            stretch = find_required_stretch(region, indices, log_axes) or DEGREE_STRETCHES[-1]
            return build_tail_probe(region, indices, log_axes, _MAX_TESTED_TERMS, stretch, within_box=False)
    with suppress(WlsrunError):
        return build_tail_probe(
            region,
            indices,
            log_axes,
            _MAX_TESTED_TERMS,
            DEGREE_STRETCHES[0],
            within_box=not region.is_product,
        )
    return None


def build_tail_diagnostic(
    region: Region, indices: Integers, log_axes: tuple[int, ...]
) -> TailDiagnostic | None:
    """Return the diagnostic for `indices` on `region`, or None if it is uniform or cannot be probed."""
    probe = None if region.is_uniform else _try_build_probe(region, indices, log_axes)
    if probe is None:
        return None
    return TailDiagnostic(probe, np.maximum(region.evaluate_relative_density(probe.points), 1))
