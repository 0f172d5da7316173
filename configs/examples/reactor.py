"""A batch reactor with A → B and 2B → C, as a program that knows nothing of wlsrun.

One run:          python3 reactor.py T TIME CHARGE
A table of runs:  python3 reactor.py POINTS.csv > VALUES.csv
"""

import csv
import math
import sys

STEPS = 500


def simulate(temperature: float, duration: float, charge: float) -> tuple[float, float]:
    """The yield of B and the conversion of A. It needs no library, so that any python3 runs it."""
    coldness = (1 / temperature - 1 / 350) / 8.314
    forming, degrading = 2e-3 * math.exp(-45e3 * coldness), 4e-7 * math.exp(-65e3 * coldness)

    def rate(time: float, b: float) -> float:
        return forming * math.exp(-forming * time) - 2 * degrading * charge * b**2

    b, step = 0.0, duration / STEPS
    for i in range(STEPS):  # the midpoint rule
        b += step * rate((i + 0.5) * step, b + step / 2 * rate(i * step, b))
    return b, 1 - math.exp(-forming * duration)


if __name__ == "__main__" and len(sys.argv) == 4:
    print("yield = {}\nconversion = {}".format(*simulate(*map(float, sys.argv[1:]))))
elif __name__ == "__main__":
    results = csv.writer(sys.stdout, lineterminator="\n")
    results.writerow(["id", "yield", "conversion"])
    with open(sys.argv[1], newline="") as file:  # noqa: PTH123
        for row in csv.DictReader(file):
            results.writerow([row["id"], *simulate(*(float(row[name]) for name in ("T", "time", "charge")))])
