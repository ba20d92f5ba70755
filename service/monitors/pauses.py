"""The stretches for which an asset stood idle, and the clock that stops during them."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from operator import itemgetter

import numpy as np

from detectors._numeric import Floats

Marks = tuple[tuple[float, bool], ...]
"""In order of position: where a pause (True) or a resume (False) was. They may arrive in any order."""

_EXACT_MARKS = 400


def with_mark(marks: Marks, at: float, is_pause: bool) -> Marks:
    index = bisect_right(marks, at, key=itemgetter(0))
    is_repeat = index and marks[index - 1] == (at, is_pause)
    return marks if is_repeat else (*marks[:index], (at, is_pause), *marks[index:])


def stretches(marks: Iterable[tuple[float, bool]]) -> Floats:
    """Rows of start and end. A pause that has not been resumed ends at infinity."""
    edges: list[float] = []
    for at, is_pause in marks:
        if is_pause != len(edges) % 2:
            edges.append(at)
    return np.array(edges + [math.inf] * (len(edges) % 2)).reshape(-1, 2)


def is_idle(idle: Floats, positions: Floats) -> np.typing.NDArray[np.bool_]:
    """A failure at the very start or end of a pause is outside it: it may be why the asset stopped."""
    return np.searchsorted(idle[:, 0], positions) > np.searchsorted(idle[:, 1], positions, side="right")


def running(idle: Floats, positions: Floats) -> Floats:
    """Positions on a clock that stops while the asset is idle."""
    begun = np.searchsorted(idle[:, 0], positions)
    earlier = np.r_[0.0, 0.0, np.cumsum(np.diff(idle)[:-1])][begun]
    start, end = np.vstack([[0.0, 0.0], idle])[begun].T
    clock: Floats = positions - earlier - np.where(begun > 0, np.minimum(positions, end) - start, 0)
    return clock


def folded(marks: Marks, records: Floats) -> Marks:
    """Bounds the marks. Older pauses between the same two `records` become one, as long as all of them."""
    if len(marks) <= 2 * (_EXACT_MARKS + records.size):
        return marks
    cut = len(marks) - _EXACT_MARKS
    old = stretches(marks[:cut])
    merged: list[list[float]] = []
    for start, end in old.tolist():
        if merged and end < math.inf and not ((records > merged[-1][0]) & (records < end)).any():
            merged[-1] = [start - (merged[-1][1] - merged[-1][0]), end]
        else:
            merged.append([start, end])
    kept = [(at, not side) for pause in merged for side, at in enumerate(pause) if at < math.inf]
    return (*kept, *marks[cut:])[-2 * (_EXACT_MARKS + records.size) :]
