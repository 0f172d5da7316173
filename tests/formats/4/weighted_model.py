from pathlib import Path

import numpy as np


def compute_value(y):
    gain = float(Path(__file__).with_name("gain.txt").read_text())
    return gain * np.exp(y[:, 0] / 3) * y[:, 1]


def compute_origin_error(fit, *_):
    return abs(float(fit(np.zeros((1, 2)))[0]))
