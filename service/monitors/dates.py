"""Which positions to believe, in a sorted list of records: a failure history, or a file."""

import numpy as np

from detectors._numeric import Floats
from detectors.dating import ENOUGH_RECORDS, is_far_ahead
from service.alarms.wording import DAY, YEAR

_LEAST_RECORDS = 4
"""Fewer say nothing about the usual gap."""
_SILENT_GAPS = 5
_SURELY_SET = 30 * YEAR
_LATE_GAPS, _GAPS_COMPARED, _LATE_CHANCE = 10.0, 10, 0.002


def is_far_past(
    position: float, first: float, last: float, count: int, timed: bool, least_gap: float = 0.0
) -> bool:
    """Whether `position` lies far ahead of `count` records that run from `first` to `last`."""
    if count < _LEAST_RECORDS or not (usual := max((last - first) / (count - 1), least_gap)):
        return False
    return is_far_ahead(float(position - last), float(usual), timed)


def count_believed(positions: Floats, strays: int, timed: bool) -> int:
    """How many to believe, if as many as `strays` of the last have had nothing to bear them out."""
    for count in range(max(len(positions) - min(strays, ENOUGH_RECORDS - 1), 1), len(positions)):
        if is_far_past(positions[count], positions[0], positions[count - 1], count, timed):
            return count
    return len(positions)


def is_long_absence(silence: float, usual_gap: float) -> bool:
    """Whether a subject that has had no record for so many seconds may be taken not to be there."""
    return silence > max(YEAR, _SILENT_GAPS * usual_gap)


def count_unset(positions: Floats, timed: bool) -> int:
    """How many of the first to leave out. A date of 1970-01-01 or before, with no other until 2000, is a field that
    was left empty.
    """
    unset = int(np.searchsorted(positions, DAY)) if timed else 0
    return unset if 0 < unset < min(positions.size, ENOUGH_RECORDS) and positions[unset] > _SURELY_SET else 0


def begins_late(usages: Floats, mtbf: float = 0.0) -> bool:
    """Whether a log began long after its meter did, given its incidents and any MTBF that is known.

    The usage before the first must be more than ten of the gaps that follow it. With few gaps it must be longer
    still, so that at a steady rate chance gives it only once in 500.

    >>> begins_late(np.array([22000, 22300, 22500, 22900])), begins_late(np.array([900, 1200, 1400, 1800]))
    (True, False)
    """
    gaps = min(usages.size - 1, _GAPS_COMPARED)
    if gaps < 1:
        return bool(usages.size and mtbf and usages[0] > _LATE_GAPS * mtbf)
    usual = float(usages[gaps] - usages[0]) / gaps
    by_chance = 0.0 if mtbf else gaps * (_LATE_CHANCE ** (-1 / gaps) - 1)
    return bool(usages[0] > max(_LATE_GAPS, by_chance) * max(usual, mtbf))
