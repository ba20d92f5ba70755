"""Readings to put out of order."""

import numpy as np

from simulators import machine_values, wear_curve
from tests.support.events import readings, scans

N = np.arange(2000)


def between(start, stop=N.size):
    return (start <= N) & (stop > N)


def minutes(extra=0.0, start=0.0, seed=1, step=60.0):
    return readings(60 + np.random.default_rng(seed).normal(size=N.size) + extra, step, start=start)


def worn_machine(seed, hours=500):
    values = machine_values(np.random.default_rng(seed), hours)
    values["bearing_temp"] = values["bearing_temp"] + wear_curve(hours, 350, 0.6)
    return scans(values), [{"sensor": "bearing_temp", "upper_limit": 90}]
