"""Beyond its box, a polynomial of high degree explodes. This continues it along straight lines instead.

With p the point of the box nearest to y, the value is g(p) + Σⱼ tⱼ (g(p) − g(qⱼ)). The sum is over the
coordinates that lie outside, qⱼ is p moved a step inwards along coordinate j, and tⱼ is how many such steps
y lies beyond p. The step is long, since the slope at the very edge is the least certain part of a fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wlsrun.core.arrays import Array, Integers, Mask, apply_log_scales
from wlsrun.core.bases import ProductBasis

_STEP = 0.25  # of the box's width
_MAX_MARGIN = 0.02  # of the box's width


@dataclass(frozen=True, eq=False)
class Continuation:
    """The box beyond which some outputs of a model are continued."""

    box: Array  # (d, 2)
    log_axes: tuple[int, ...]  # along these coordinates, lines are straight in the logarithm
    outputs: Mask  # those that are continued

    @staticmethod
    def from_frame(frame: ProductBasis, degrees: Integers, outputs: Mask) -> Continuation:
        """Return the frame's box with a margin, since it may just miss the domain's tips.

        Over 1/k² of the width, a polynomial of degree k grows by at most cosh 2, which is under 4.
        """
        ends = apply_log_scales(frame.box.T, frame.log_axes).T
        squares = np.maximum(degrees, 1) ** 2
        margins = np.minimum(1 / squares, _MAX_MARGIN)
        box = ends + np.diff(ends) * margins[:, None] * [-1, 1]
        box[list(frame.log_axes)] = np.exp(box[list(frame.log_axes)])
        return Continuation(box, frame.log_axes, outputs)

    def project_to_box(self, points: Array) -> Array:
        return points.clip(*self.box.T)

    def is_beyond(self, points: Array) -> Mask:
        return np.asarray((points != self.project_to_box(points)).any(axis=1))

    def _iter_steps(self, points: Array) -> Iterator[tuple[int, Mask, Array, Array, Array]]:
        """Yield each coordinate j with the mask of the points beyond in it, and their qⱼ, tⱼ and dtⱼ/dyⱼ."""
        nearest, (low, high) = self.project_to_box(points), apply_log_scales(self.box.T, self.log_axes)
        edge, is_outside = apply_log_scales(nearest, self.log_axes), points != nearest
        excess = apply_log_scales(points, self.log_axes) - edge
        for j in np.flatnonzero(is_outside.any(axis=0)).tolist():
            rows = is_outside[:, j]
            inner = nearest[rows]
            offsets = points[rows, j] - inner[:, j]
            outwards = np.sign(offsets) * _STEP * (high[j] - low[j])
            inner_edge = edge[rows, j] - outwards
            inner[:, j] = np.exp(inner_edge) if j in self.log_axes else inner_edge
            rate = 1 / outwards / (points[rows, j] if j in self.log_axes else 1)
            yield j, rows, inner, excess[rows, j] / outwards, rate

    def evaluate(self, g: Callable[[Array], Array], points: Array) -> Array:
        """Return the (N, outputs) continuation of `g`, which returns that shape within the box."""
        edge = g(self.project_to_box(points))
        values = edge.copy()
        for _, rows, inner, steps, _ in self._iter_steps(points):
            values[rows] += steps[:, None] * (edge[rows] - g(inner))
        return values

    def compute_gradient(
        self, g: Callable[[Array], Array], slopes: Callable[[Array], Array], points: Array
    ) -> Array:
        """Return the (N, outputs, d) gradient of `evaluate`, where `slopes` is the gradient of `g`."""
        nearest = self.project_to_box(points)
        edge, edge_slopes = g(nearest), slopes(nearest)
        along, across = edge_slopes.copy(), np.zeros_like(edge_slopes)
        for j, rows, inner, steps, rate in self._iter_steps(points):
            along[rows] += steps[:, None, None] * (edge_slopes[rows] - slopes(inner))
            across[rows, :, j] = rate[:, None] * (edge[rows] - g(inner))
        return np.where((points != nearest)[:, None, :], across, along)
