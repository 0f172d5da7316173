"""The box that a method maps to [−1, 1]ᵈ."""

import numpy as np

from wlsrun.core import Array, ProductBasis, compute_bounding_box
from wlsrun.problem import Domain, Parameters


def build_reference_frame(
    sample: Array, parameters: Parameters, domain: Domain | None, runs: Array | None = None
) -> ProductBasis:
    """Return the constant Legendre basis on a box that contains `sample` and `runs`, both (N, d).

    `domain` is None if only `sample` is known of it.
    """
    box = compute_bounding_box(sample if runs is None else np.vstack([sample, runs]))
    log_axes, scaled = parameters.log_axes, parameters.apply_log_scales(box.T).T
    if domain is None:  # users evaluate slightly beyond their points, where high degrees would diverge
        box = scaled + np.diff(scaled) * [-1, 1] * max(3 / len(sample), 0.02)
        box[list(log_axes)] = np.exp(box[list(log_axes)])
    elif domain.is_bounded:
        domain_box = domain.box  # which may be loose
        is_tight = np.diff(parameters.apply_log_scales(domain_box.T).T)[:, 0] < 1.05 * np.diff(scaled)[:, 0]
        box[is_tight] = compute_bounding_box(np.hstack([domain_box, box]).T)[is_tight]
    return ProductBasis("legendre", np.zeros((1, len(box)), dtype=np.int64), box, log_axes)
