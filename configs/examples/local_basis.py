"""Continuous, piecewise bilinear functions on the unit square."""

import numpy as np


def hats(points: np.ndarray, order: int) -> np.ndarray:
    """The (N, (order + 1)²) values of the hat functions on a grid of order × order cells."""
    first, second = np.maximum(1 - np.abs(order * points.T[:, :, None] - np.arange(order + 1)), 0)
    return (first[:, :, None] * second[:, None, :]).reshape(len(points), -1)
