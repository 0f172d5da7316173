"""Tests of whether a fit's residuals are noise, or a part of the function that the fit misses."""

from collections.abc import Iterator

import numpy as np
lazy from scipy.spatial import KDTree

from wlsrun.core import Array, Mask, select_evenly
from wlsrun.methods.fit_types import MethodFit, Observations

_DENSE_SAMPLE_FACTOR = 10  # times d² runs. With fewer, interactions that the fit misses look like noise too
_MIN_NOISE_FRACTION = 0.8  # of the leave-one-out error that the fit must attribute to noise
_MAX_KURTOSIS = 4.5  # a Gaussian has 3. A kink or a jump causes a few far larger residuals
_MAX_ASPECT_RATIO = 2  # the ratio of the domain's longest axis to its shortest
_MIN_RUNS, _MAX_PAIRS = 30, 2000


def is_densely_sampled(observations: Observations) -> bool:
    """Return whether there are enough runs to distinguish noise from missed interactions."""
    m, dim = observations.points.shape
    return m >= _DENSE_SAMPLE_FACTOR * dim**2


def _iter_metric_coordinates(observations: Observations) -> Iterator[Array]:
    """Yield the runs' mapped coordinates, and also whitened ones if the domain is elongated."""
    x, nodes = (
        observations.frame.map_points(points).T for points in (observations.points, observations.nodes)
    )
    yield x
    centred = nodes - nodes.mean(axis=0)
    _, widths, axes = np.linalg.svd(centred, full_matrices=False)
    if widths[0] > _MAX_ASPECT_RATIO * widths[-1]:
        min_width = 1e-10 * widths[0]
        widths = np.maximum(widths, min_width)
        yield x @ axes.T / widths


def has_white_residuals(fit: MethodFit, observations: Observations) -> Mask:
    """Return a (k,) mask of the outputs whose residuals are light-tailed and spatially uncorrelated."""
    m, residuals = len(observations.points), fit.loo_residuals
    is_candidate = (m >= _MIN_RUNS) & (fit.noise > _MIN_NOISE_FRACTION * fit.errors)
    if not is_candidate.any():
        return is_candidate
    rows = select_evenly(m, _MAX_PAIRS)
    neighbor_indices = [
        KDTree(x).query(x[rows], k=2)[1][:, 1] for x in _iter_metric_coordinates(observations)
    ]
    with np.errstate(all="ignore"):
        mean_squares = (residuals**2).mean(axis=0)
        normalized = residuals / np.sqrt(mean_squares)
        correlation = np.max(
            [(normalized[rows] * normalized[nearest]).mean(axis=0) for nearest in neighbor_indices], axis=0
        )
        kurtosis = (normalized**4).mean(axis=0)
    return is_candidate & (correlation < 0.03 + 2.5 / np.sqrt(len(rows))) & (kurtosis < _MAX_KURTOSIS)
