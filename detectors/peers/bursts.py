"""One run of failures, as when a repair does not take."""

import numpy as np

from detectors._numeric import Floats, Ints


def worst_bursts(members: Ints, times: Floats, within: float, count: int) -> Floats:
    """For each of `count` members, the most failures that followed one of its own by up to `within`.

    The failures are in order of member, and then of time.

    >>> worst_bursts(np.array([0, 0, 0, 0, 2]), np.array([1.0, 50, 51, 52, 53]), 10, 3).tolist()
    [2.0, 0.0, 0.0]
    """
    worst = np.zeros(count)
    if times.size:
        line = members * (np.ptp(times) + 2 * within + 1) + (times - times.min())
        followers = np.searchsorted(line, line + within, side="right") - np.arange(1.0, line.size + 1)
        np.maximum.at(worst, members, followers)
    return worst
