"""From recorded failure times to the times between failures that the statistics use."""

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, finite_vector, kernel


def gaps_between(times: ArrayLike, at_least: int = 1) -> Floats:
    """Times between failures. A tie is a gap too short to record, so it gets half the shortest seen."""
    gaps = np.diff(finite_vector(times, "times", at_least), prepend=0.0)
    if gaps.min() > 0:
        return gaps
    if gaps.min() < 0:
        raise ValueError(f"times must be cumulative, but times[{np.argmax(gaps < 0)}] goes backwards")
    recorded = gaps[gaps > 0]
    return np.where(gaps > 0, gaps, recorded.min() / 2 if recorded.size else 1.0)


def merge_incidents(times: ArrayLike, within: float = 0.0) -> Floats:
    """Keep the first of each group of records that tie, or follow that first by less than `within`.

    Groups are measured from their first record, so an asset that never stops failing is not one incident.

    >>> merge_incidents([5, 5, 20, 20.4, 20.8, 21.2], within=1).tolist()
    [5.0, 20.0, 21.2]
    """
    return _merge(np.sort(finite_vector(times, "times", 0), kind="stable"), float(within))


@kernel
def _merge(times: Floats, within: float) -> Floats:
    kept = np.empty_like(times)
    count = 0
    for time in times:
        if count == 0 or (time > kept[count - 1] and time - kept[count - 1] >= within):
            kept[count] = time
            count += 1
    return kept[:count]
