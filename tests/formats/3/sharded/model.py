import numpy as np

from sharded_constants import STEEP


def ridge(y):
    import sharded_late

    return np.tanh(STEEP * y[:, 0]) + sharded_late.OFFSET
