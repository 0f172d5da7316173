import numpy as np


def first(space, m, rng):
    return space.points[rng.permutation(len(space.points))[:m]], np.ones(m)


def mean(points, values, weights, space):
    return lambda y: np.full(len(y), np.average(values, weights=weights))
