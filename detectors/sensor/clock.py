"""Which readings count: the rule for late, repeated, conflicting and far-future ones."""

from detectors._numeric import kernel
from detectors.sensor.state import DAY, FIRST_READINGS, TIME, Record

ACCEPTED, REPEATED, CONFLICTING, TOO_LATE, HELD = 0, 1, 2, 3, 4
LEAP = 20.0
"""A reading this many usual spacings ahead counts only once the next one bears it out."""
_WRONG_YEAR = 300 * DAY
_STRAGGLERS_TO_TURN_BACK = 5
_YOUNG_READINGS = 32


@kernel
def place(state: Record, position: float, value: float) -> int:
    """Decide a reading's fate. A held reading that it confirms must have been released first."""
    if position <= state["floor"]:
        return TOO_LATE
    if state["held"] and position == state["held_position"]:
        return REPEATED if value == state["held_value"] else CONFLICTING
    positions, seen = state["positions"], state["seen"]
    if seen and position <= positions[0]:
        for index in range(min(seen, FIRST_READINGS)):
            if position == positions[index]:
                return REPEATED if value == state["values"][index] else CONFLICTING
        if not _turn_back(state, position):
            return TOO_LATE
    elif seen >= FIRST_READINGS and is_leap(state, position - positions[0], state["spacing"]):
        state["held"], state["held_position"], state["held_value"] = 1, position, value
        return HELD
    state["held"] = 0
    advance(state, position, value)
    return ACCEPTED


@kernel
def is_leap(state: Record, gap: float, spacing: float) -> bool:
    return bool(gap > LEAP * spacing or is_years_off(state, gap, spacing))


@kernel
def is_years_off(state: Record, gap: float, spacing: float) -> bool:
    return bool(state["axis"] == TIME and gap > max(_WRONG_YEAR, 3 * spacing))


@kernel
def confirms(state: Record, position: float) -> bool:
    return bool(state["held"] and position > state["held_position"])


@kernel
def advance(state: Record, position: float, value: float) -> None:
    positions, values = state["positions"], state["values"]
    gap = position - positions[0]
    if state["seen"] and gap > 0:
        if state["seen"] > 1 and is_leap(state, gap, state["spacing"]):
            state["before_leap"], state["after_leap"] = positions[0], position
        elif state["seen"] == 1:
            state["spacing"] = gap
        state["spacing"] += (min(gap, LEAP * state["spacing"]) - state["spacing"]) / min(state["seen"], 64)
    for index in range(FIRST_READINGS - 1, 0, -1):
        positions[index], values[index] = positions[index - 1], values[index - 1]
    positions[0], values[0] = position, value
    state["seen"] += 1
    state["stragglers"] = 0


@kernel
def _turn_back(state: Record, position: float) -> bool:
    """Whether it is the clock that is wrong: readings keep coming from the stretch that it last leapt over."""
    positions, seen, leap_from = state["positions"], state["seen"], state["before_leap"]
    behind = positions[0] - position
    if seen < FIRST_READINGS and (seen == 1 or position > positions[1]):
        turn = True  # Too early to know the spacing, so the newest reading was never held for confirmation.
    else:
        misdated_start = seen < _YOUNG_READINGS and state["axis"] == TIME and behind > 366 * DAY
        skipped = 0 < position - leap_from < behind and position < state["after_leap"]
        state["stragglers"] += misdated_start or skipped
        turn = state["stragglers"] >= _STRAGGLERS_TO_TURN_BACK
    if turn and seen < _YOUNG_READINGS:
        state["seen"], state["spacing"] = 0, 0.0
    return bool(turn)
