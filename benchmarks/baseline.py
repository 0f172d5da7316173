"""The dense method as a competent user would write it: each order on its own, with NumPy and SciPy."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from wlsrun.core.arrays import Array, Integers


def evaluate_monomials(points: Array, indices: Integers) -> Array:
    """A column-major Vandermonde matrix, from tables of powers."""
    powers = [
        np.vander(x, top + 1, increasing=True).T.copy()
        for x, top in zip(points.T, indices.max(axis=0), strict=True)
    ]
    return math.prod(table[degrees] for table, degrees in zip(powers, indices.T, strict=True)).T


def fit_densely(
    draw_points: Callable[[int, np.random.Generator], Array],
    function: Callable[[Array], Array],
    indices: Integers,
    bound: float,
    cv_points: Array,
    cv_values: Array,
    rng: np.random.Generator,
    theta: float = 200,
) -> tuple[float, float]:
    """The RMS validation error and κ(G̃) of one fit."""
    n = len(indices)
    m_tilde, m = math.ceil(theta * n * math.log(n)), math.ceil(4 * n * math.log(n))
    points = draw_points(m_tilde, rng)
    q, r = scipy.linalg.qr(
        evaluate_monomials(points, indices), mode="economic", overwrite_a=True, check_finite=False
    )
    if np.linalg.norm(q.T @ q - np.eye(n)) > 1e-12:
        raise ArithmeticError("Test 2 failed")
    leverage = np.einsum("ij,ij->i", q, q)
    rows = rng.choice(m_tilde, m, p=leverage / leverage.sum())
    weighted = q[rows].T * (n / (m * leverage[rows]))
    gram = weighted @ q[rows]
    spectrum = np.linalg.eigvalsh(gram)
    coefficients = scipy.linalg.solve_triangular(r, np.linalg.solve(gram, weighted @ function(points[rows])))
    errors = np.clip(evaluate_monomials(cv_points, indices) @ coefficients, -bound, bound) - cv_values
    return math.sqrt(np.mean(errors**2)), spectrum[-1] / spectrum[0]
