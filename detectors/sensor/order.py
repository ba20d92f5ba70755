"""Stage 1, order: how far a sensor has got, at what pace, and whether a reading must wait its turn.

A reading waits only while there is reason to think that an earlier one is on its way. So readings that come in order
are judged at once, and those that come a little out of order are judged in order.
"""

import math

from detectors._numeric import kernel
from detectors.dating import FAR_GAPS, is_far_ahead, is_implausible
from detectors.sensor.records import FIRST_READINGS, TIME, Record, Records, layout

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


OLDER, IMPLAUSIBLE, FAR_AHEAD, AFTER_A_MISSING_ONE = 1, 2, 4, 8
USUAL_LATENESS = 10.0
"""In spacings."""
_PACED_READINGS = 3
FIRST_WAITS, WAITS_AFTER_DISORDER = 1, 32


@kernel
def lateness_of(clock: Record, rule: Record) -> float:
    return float(rule["lateness"] if rule["lateness"] >= 0 else USUAL_LATENESS * clock["spacing"])


@kernel
def hindrances(sensors: Records, rule: Record, slot: int, position: float) -> int:
    """Some of the flags above; 0 for a reading that is next."""
    clock, found = sensors[slot]["clock"], 0
    gap, timed = position - clock["positions"][0], clock["axis"] == TIME
    if position <= clock["floor"] or (clock["seen"] and gap <= 0):
        return OLDER
    if clock["seen"] >= _PACED_READINGS and is_implausible(gap, clock["spacing"], timed):
        found |= IMPLAUSIBLE
    if clock["seen"] >= FIRST_READINGS:
        found |= FAR_AHEAD if is_far_ahead(gap, clock["spacing"], timed) and not rule["by_exception"] else 0
    if rule["lateness"] >= 0:
        return found | (AFTER_A_MISSING_ONE if rule["lateness"] else 0)
    if rule["by_exception"] or not clock["seen"]:
        return found
    is_wary = clock["waits"] > FIRST_WAITS or (clock["waits"] and clock["is_even"] and not found)
    if is_wary and (gap > SKIPPED * clock["beat"] or _another_is_due(sensors, slot, position)):
        found |= AFTER_A_MISSING_ONE
    return found


@kernel
def _another_is_due(sensors: Records, slot: int, position: float) -> bool:
    """Sensors that are read together take their turns in the order in which they first reported."""
    clock = sensors[slot]["clock"]
    for other in range(sensors.size):
        clock = sensors[other]["clock"]
        if other != slot and clock["is_even"] and clock["axis"] == clock["axis"] and not clock["holds"]:
            overdue = position - clock["positions"][0] - clock["beat"]
            slack = 0.25 * min(clock["beat"], clock["beat"])
            if (-slack if other < slot else slack) < overdue <= USUAL_LATENESS * clock["spacing"]:
                return True
    return False
