"""Which readings count: the rule for late, repeated, conflicting and far-future ones."""

from detectors._numeric import kernel
from detectors.sensor.records import DAY, Record, layout

FIRST_READINGS = 9
"""Enough to judge a sensor's spacing and its noise."""
UNKNOWN, TIME, USAGE = 0, 1, 2

CLOCK = layout(
    ("axis", "<i8"),
    ("seen", "<i8"),
    ("positions", "<f8", FIRST_READINGS),  # of the latest readings, newest first
    ("values", "<f8", FIRST_READINGS),
    ("spacing", "<f8"),
    ("held", "<i8"),  # whether a reading far ahead awaits confirmation
    ("held_position", "<f8"),
    ("held_value", "<f8"),
    ("before_leap", "<f8"),
    ("after_leap", "<f8"),
    ("stragglers", "<i8"),
    ("floor", "<f8"),  # readings up to here are from before a reset
)

ACCEPTED, REPEATED, CONFLICTING, TOO_LATE, HELD = 0, 1, 2, 3, 4
LEAP = 20.0
"""A reading this many usual spacings ahead counts only once the next one bears it out."""
_WRONG_YEAR = 300 * DAY
_STRAGGLERS_TO_TURN_BACK = 5
_YOUNG_READINGS = 32


@kernel
def place(clock: Record, position: float, value: float) -> int:
    """Decide a reading's fate. A held reading that it confirms must have been released first."""
    if position <= clock["floor"]:
        return TOO_LATE
    if clock["held"] and position == clock["held_position"]:
        return REPEATED if value == clock["held_value"] else CONFLICTING
    positions, seen = clock["positions"], clock["seen"]
    if seen and position <= positions[0]:
        for index in range(min(seen, FIRST_READINGS)):
            if position == positions[index]:
                return REPEATED if value == clock["values"][index] else CONFLICTING
        if not _turn_back(clock, position):
            return TOO_LATE
    elif seen >= FIRST_READINGS and is_leap(clock, position - positions[0], clock["spacing"]):
        clock["held"], clock["held_position"], clock["held_value"] = 1, position, value
        return HELD
    clock["held"] = 0
    advance(clock, position, value)
    return ACCEPTED


@kernel
def is_leap(clock: Record, gap: float, spacing: float) -> bool:
    return bool(gap > LEAP * spacing or is_years_off(clock, gap, spacing))


@kernel
def is_years_off(clock: Record, gap: float, spacing: float) -> bool:
    return bool(clock["axis"] == TIME and gap > max(_WRONG_YEAR, 3 * spacing))


@kernel
def confirms(clock: Record, position: float) -> bool:
    return bool(clock["held"] and position > clock["held_position"])


@kernel
def advance(clock: Record, position: float, value: float) -> None:
    positions, values = clock["positions"], clock["values"]
    gap = position - positions[0]
    if clock["seen"] and gap > 0:
        if clock["seen"] > 1 and is_leap(clock, gap, clock["spacing"]):
            clock["before_leap"], clock["after_leap"] = positions[0], position
        elif clock["seen"] == 1:
            clock["spacing"] = gap
        clock["spacing"] += (min(gap, LEAP * clock["spacing"]) - clock["spacing"]) / min(clock["seen"], 64)
    for index in range(FIRST_READINGS - 1, 0, -1):
        positions[index], values[index] = positions[index - 1], values[index - 1]
    positions[0], values[0] = position, value
    clock["seen"] += 1
    clock["stragglers"] = 0


@kernel
def _turn_back(clock: Record, position: float) -> bool:
    """Whether it is the clock that is wrong: readings keep coming from the stretch that it last leapt over."""
    positions, seen, leap_from = clock["positions"], clock["seen"], clock["before_leap"]
    behind = positions[0] - position
    if seen < FIRST_READINGS and (seen == 1 or position > positions[1]):
        turn = True  # Too early to know the spacing, so the newest reading was never held for confirmation.
    else:
        misdated_start = seen < _YOUNG_READINGS and clock["axis"] == TIME and behind > 366 * DAY
        skipped = 0 < position - leap_from < behind and position < clock["after_leap"]
        clock["stragglers"] += misdated_start or skipped
        turn = clock["stragglers"] >= _STRAGGLERS_TO_TURN_BACK
    if turn and seen < _YOUNG_READINGS:
        clock["seen"], clock["spacing"] = 0, 0.0
    return bool(turn)
