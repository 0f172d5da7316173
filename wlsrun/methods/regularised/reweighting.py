"""MacKay's rule, which re-estimates the prior variances of the coefficients, (19) to (21).

Every vector has n + 1 entries: one for each term, and last one for the constant.
"""

from dataclasses import dataclass, replace

import numpy as np

from wlsrun.core import Array, Integers, find_distinct_rows

# κ: how many well-determined terms it takes to move a variance away from the prior's.
_SUPPORT_PSEUDOCOUNT, _DEGREE_PSEUDOCOUNT, _TERM_PSEUDOCOUNT = 0.3, 0.5, 3.0


def _compute_pooled_ratio(
    groups: Integers, squares: Array, effective_dof: Array, pseudocount: float
) -> Array:
    """Return the ratio (19) of each term's group."""
    ratios = (np.bincount(groups, squares) + pseudocount) / (np.bincount(groups, effective_dof) + pseudocount)
    return ratios[groups]


def _update_degree_scales(degrees: Integers, scales: Array, squares: Array, effective_dof: Array) -> Array:
    """Return vⱼ of (20) for one coordinate. The step is damped, since all coordinates are updated at once."""
    ratios = _compute_pooled_ratio(degrees, squares * scales, effective_dof, _DEGREE_PSEUDOCOUNT)
    return np.where(degrees > 0, ratios, 1.0) ** 0.7 * scales**0.3


@dataclass(frozen=True, eq=False)
class CoefficientVariances:
    """The variances of coefficients, and the scales that groups of terms share."""

    degrees: Integers  # (d, n + 1)
    support_labels: Integers  # a label, shared by terms that depend on the same coordinates
    initial: Array  # λ⁰
    current: Array  # λ
    support_scales: Array  # u
    degree_scales: Array  # (d, n + 1): each vⱼ

    @staticmethod
    def from_initial(initial: Array, indices: Integers) -> CoefficientVariances:
        """Return the state with all scales 1. The constant is grouped with the zero index, `indices[0]`."""
        constant = indices[:1]
        degrees = np.vstack([indices, constant]).T
        supports = find_distinct_rows(np.sign(degrees.T))[1]
        return CoefficientVariances(
            degrees, supports, initial, initial, np.ones(len(initial)), np.ones(degrees.shape)
        )

    def reweight(self, squares: Array, effective_dof: Array) -> CoefficientVariances:
        """Return the state after one step of (20) and (21), from e and γ of (18)."""
        support_scales = _compute_pooled_ratio(
            self.support_labels, squares * self.support_scales, effective_dof, _SUPPORT_PSEUDOCOUNT
        )
        axes = zip(self.degrees, self.degree_scales, strict=True)
        degree_scales = np.array([_update_degree_scales(*axis, squares, effective_dof) for axis in axes])
        pooled = self.initial * support_scales * degree_scales.prod(axis=0)
        current = (squares * self.current + _TERM_PSEUDOCOUNT * pooled) / (effective_dof + _TERM_PSEUDOCOUNT)
        return replace(self, current=current, support_scales=support_scales, degree_scales=degree_scales)
