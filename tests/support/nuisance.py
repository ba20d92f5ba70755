"""A machine whose sensors keep moving for a few days, and whose cases someone then judges."""

from datetime import datetime

import numpy as np

from tests.support.events import START, scans
from tests.support.sensors import noise

SOUND, AWAY, ROUND = 600, 110, 300
"""Hours: before the first excursion, of each, and from one to the next."""


def excursions(asset="A", seed=2, away=AWAY, **sizes):
    """For each sensor, how many standard deviations it moves in each round."""
    columns = {}
    for place, (sensor, own) in enumerate(sizes.items()):
        level = np.r_[np.zeros(SOUND), np.outer(own, np.arange(ROUND) < away).ravel()]
        columns[sensor] = 50 + level + noise(seed + 100 * place, level.size)
    return scans(columns, asset=asset)


def round_of(case):
    return int(((datetime.fromisoformat(case["time"]) - START).total_seconds() / 3600 - SOUND) // ROUND)


def judge(desk, verdicts, asset="A"):
    """One for each round, or None. Returns the rounds that had a case."""
    cases = desk.cases(open=False, subject=asset)[::-1]
    for case in cases:
        if verdict := verdicts[round_of(case)]:
            desk.call("PUT", f"/v1/cases/{case['id']}/verdict", {"verdict": verdict})
    return [round_of(case) for case in cases]
