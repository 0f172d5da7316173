"""The time that hydrogen and air take to ignite at constant pressure, by Cantera's own mechanism.

Usage: ignition.py T P PHI. Cantera has no wheel for Python 3.15, so it has an environment of its own.
"""

import sys

import cantera

_RISE = 400  # K, that counts as ignition


def compute_delay(T: float, p: float, phi: float) -> float:
    gas = cantera.Solution("h2o2.yaml")
    gas.set_equivalence_ratio(phi, "H2", "O2:1, N2:3.76")
    gas.TP = T, p * cantera.one_atm
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    before = after = 0.0, T
    while after[1] < T + _RISE:
        before, after = after, (network.step(), reactor.T)
    return before[0] + (after[0] - before[0]) * (T + _RISE - before[1]) / (after[1] - before[1])


if __name__ == "__main__":
    print(f"delay = {compute_delay(*map(float, sys.argv[1:]))!r}")
