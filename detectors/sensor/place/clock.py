"""How far a sensor has got, at what pace, and which stretches it has left out."""

import math

from detectors._numeric import kernel
from detectors.dating import FAR_GAPS, is_implausible
from detectors.sensor.records import Record, layout

FIRST_READINGS = 9
"""Enough to judge a sensor's spacing and its noise."""
UNKNOWN, TIME, USAGE = 0, 1, 2
SKIPPED = 1.5
"""A gap of this many beats has room for another reading."""
_MOST_GAPS = 5
_SLOWER_READINGS, _SLOWER = 4, 3.0

CLOCK = layout(
    ("axis", "<i8"),
    ("seen", "<i8"),
    ("positions", "<f8", FIRST_READINGS),  # of the latest readings, newest first
    ("values", "<f8", FIRST_READINGS),  # as they were sent; NaN for bad quality
    ("spacing", "<f8"),  # the usual gap
    ("beat", "<f8"),  # the shortest of the latest gaps,
    ("is_even", "<i4"),  # and whether most of them are about that long
    ("holds", "<i4"),  # each value holds until the next
    ("waits", "<i4"),  # how many more times it will wait in vain for a missing reading
    ("first", "<f8"),
    ("floor", "<f8"),  # readings up to here are from before a reset
    ("seen_before_jump", "<i8"),  # when it last moved implausibly far
    ("gaps", "<f8", (_MOST_GAPS, 2)),  # from and to
)


@kernel
def advance(clock: Record, position: float, value: float) -> float:
    """Take a reading that is later than any before. Returns the time that it stands for, which is no whole outage."""
    positions, values, seen = clock["positions"], clock["values"], clock["seen"]
    gap = position - positions[0] if seen else 0.0
    if not seen:
        clock["first"] = position
    elif seen == 1 or (seen == 2 and is_implausible(clock["spacing"], gap, clock["axis"] == TIME)):
        clock["spacing"] = gap
    else:
        if is_implausible(gap, clock["spacing"], clock["axis"] == TIME):
            clock["seen_before_jump"] = seen
        if gap > SKIPPED * clock["spacing"]:
            note_gap(clock, positions[0], position)
        clock["spacing"] += (min(gap, FAR_GAPS * clock["spacing"]) - clock["spacing"]) / min(seen, 64)
    for index in range(FIRST_READINGS - 1, 0, -1):
        positions[index], values[index] = positions[index - 1], values[index - 1]
    positions[0], values[0], clock["seen"] = position, value, seen + 1
    _learn_beat(clock)
    return float(gap if clock["holds"] else min(gap, 3 * clock["spacing"]))


@kernel
def _learn_beat(clock: Record) -> None:
    positions, count = clock["positions"], min(clock["seen"], FIRST_READINGS) - 1
    beat, even = math.inf, 0
    for index in range(count):
        beat = min(beat, positions[index] - positions[index + 1])
        if index + 1 == _SLOWER_READINGS and beat > _SLOWER * clock["spacing"]:
            clock["spacing"] = beat  # It is now read less often.
    if clock["seen"] < FIRST_READINGS and clock["beat"]:
        beat = min(beat, clock["beat"])
    for index in range(count):
        even += positions[index] - positions[index + 1] < SKIPPED * beat
    if count:
        clock["beat"], clock["is_even"] = beat, count >= 3 and 4 * even >= 3 * count


@kernel
def note_gap(clock: Record, start: float, end: float) -> None:
    """It takes the place of the gap that is shortest for its age."""
    gaps, now, least, where = clock["gaps"], max(clock["positions"][0], end), math.inf, 0
    for index in range(_MOST_GAPS):
        length = gaps[index, 1] - gaps[index, 0]
        worth = length / (now - gaps[index, 0]) if length > 0 else 0.0
        if worth < least:
            least, where = worth, index
    gaps[where, 0], gaps[where, 1] = start, end


@kernel
def fill_gap(clock: Record, position: float) -> int:
    """Note a reading from the past. Returns how many parts are left of the gap that it fell in, or else -1."""
    gaps, least = clock["gaps"], SKIPPED * clock["spacing"]
    for index in range(_MOST_GAPS):
        start, end = gaps[index, 0], gaps[index, 1]
        if start < position < end:
            gaps[index, 0] = gaps[index, 1] = 0.0
            for low, high in ((start, position), (position, end)):
                if high - low > least:
                    note_gap(clock, low, high)
            return int(position - start > least) + int(end - position > least)
    return -1
