"""The peer of `grid: fixed`: many trials on one grid, in plain NumPy. It uses nothing of wlsrun.

Usage: python plain_script.py DIM TRIALS ORDER...

It prints each order's n, and the geometric means of the relative error and of the condition number.
"""

import math
import sys

import numpy as np

POINTS, INNER = 30_000, 0.25


def build_hyperbolic_cross(dim: int, order: int) -> list[tuple[int, tuple[int, ...]]]:
    """Each index after the product of its entries plus one, which is the order of the list."""
    found: list[tuple[int, tuple[int, ...]]] = [(1, ())]
    for _ in range(dim):
        found = [
            (size * d, (*index, d - 1)) for size, index in found for d in range(1, (order + 1) // size + 1)
        ]
    return sorted(found)


def run_trial(
    q: np.ndarray, probabilities: np.ndarray, u: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    n = q.shape[1]
    drawn = rng.choice(POINTS, math.ceil(n * math.log(n)), p=probabilities)
    roots = (len(drawn) * probabilities[drawn]) ** -0.5
    rows = q[drawn] * roots[:, None]
    gram = rows.T @ rows
    least, *_, greatest = np.linalg.eigvalsh(gram)
    coefficients = np.linalg.solve(gram, (u[drawn] * roots) @ rows)
    return np.linalg.norm(q @ coefficients - u) / np.linalg.norm(u), greatest / least


def main(dim: int, trials: int, *orders: int) -> None:
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(dim, POINTS))
    y = directions / np.linalg.norm(directions, axis=0) * rng.uniform(INNER**dim, 1, POINTS) ** (1 / dim)
    sizes, indices = map(np.array, zip(*build_hyperbolic_cross(dim, max(orders)), strict=True))
    w = np.ones((POINTS, len(sizes)))
    for coordinate, degrees in zip(y, indices.T, strict=True):
        w *= np.polynomial.legendre.legvander(coordinate, max(orders))[:, degrees]
    q, u = np.linalg.qr(w).Q, np.exp(-y.mean(axis=0))
    for order in orders:
        order_q = np.ascontiguousarray(q[:, : np.count_nonzero(sizes <= order + 1)])
        probabilities = (order_q**2).mean(axis=1)
        print(
            order_q.shape[1],
            *np.exp(np.log([run_trial(order_q, probabilities, u, rng) for _ in range(trials)]).mean(axis=0)),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
