"""Failure histories: a Poisson process whose rate may step."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from simulators.truth import Timeline, Truth, stamp

_HEALTHY_FAILURES, _FAULTY_FAILURES, _RATIO = 25, 12, 8.0


def failure_times(
    random: np.random.Generator,
    failures: int,
    mtbf: float = 1.0,
    change_after: int | None = None,
    ratio: float = 4.0,
) -> NDArray[np.float64]:
    """Cumulative times. After failure number `change_after`, the rate is `ratio` times what it was.

    >>> times = failure_times(np.random.default_rng(1), 4000, mtbf=10, change_after=2000)
    >>> round(times[1999] / 2000), round((times[-1] - times[1999]) / 2000, 1).item()
    (10, 2.5)
    """
    gaps = random.exponential(mtbf, failures)
    if change_after is not None:
        gaps[change_after:] /= ratio
    return np.cumsum(gaps)


def failing_asset(
    random: np.random.Generator, name: str, faulty: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """Work orders up to `end`."""
    count = _HEALTHY_FAILURES + _FAULTY_FAILURES * faulty
    days = failure_times(random, count, random.uniform(20, 45), _HEALTHY_FAILURES if faulty else None, _RATIO)
    start = end - timedelta(days=float(days[-1]) + random.uniform(0, 2))
    times = [start + timedelta(days=float(day)) for day in days]
    tags = {"area": str(random.choice(["utilities", "cracker", "tank farm"]))}
    timeline: Timeline = [(start, {"type": "start", "asset": name, "time": stamp(start), "tags": tags})]
    timeline += [
        (time, {"type": "failure", "asset": name, "time": stamp(time), "id": f"WO-{number}"})
        for number, time in enumerate(times, 1)
    ]
    if not faulty:
        return timeline, Truth(name, None, "failure_rate")
    return timeline, Truth(
        name, None, "failure_rate", f"rate times {_RATIO:g}", stamp(times[_HEALTHY_FAILURES - 1])
    )
