"""The rule of `detectors.dating`, for a sorted list of records: a failure history, or a file."""

from detectors._numeric import Floats
from detectors.dating import ENOUGH_RECORDS, is_far_ahead

_LEAST_RECORDS = 4
"""Fewer say nothing about the usual gap."""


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
