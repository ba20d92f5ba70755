"""A stretch past a limit, among readings that are older than their sensor's latest.

If no critical alarm is open, the stretch opens the sensor's own, since these readings may be the present ones.
Otherwise it is *untold*: told as an episode apart once it is over, unless it is part of one that was told already.
"""

from collections.abc import Callable

import numpy as np

from detectors.sensor import limits, score
from detectors.sensor.fates import FALSE
from detectors.sensor.records import CONDITIONS, Record

Tell = Callable[[bool], None]
"""Called when an episode has changed, with True for a stretch that is told apart."""
SAME_SPACINGS = 12.0
"""A stretch this near to an episode is part of it."""
_LEAD_SPACINGS = 100.0
"""One that begins this long before an episode of newer readings may yet lead up to it."""


def check(
    sensor: Record, rule: Record, position: float, value: float, gap: float, fate: int, tell: Tell
) -> None:
    clock, backlog = sensor["clock"], sensor["backlog"]
    stretch, side = backlog["limit"], limits.side_of(rule, value)
    if fate == FALSE and not side:
        return
    if rule["by_exception"] and side != stretch["outside_side"]:
        _end_held_value(sensor, rule, position, tell)
    was_passed, reach = stretch["stage"] == limits.PASSED, (stretch["passed_from"], stretch["passed_to"])
    level, noise = float(np.median(backlog["levels"])), score.noise_of(sensor["screens"][CONDITIONS])
    is_inside = limits.is_well_inside(rule, level, noise)
    limits.check_reading(
        stretch, rule, clock, position, value, min(gap, 3 * float(clock["spacing"])), is_inside
    )
    if stretch["stage"] == limits.PASSED and not stretch["since_passed"] and side:
        ends = (*reach, position) if was_passed else (stretch["outside_from"], position)
        stretch["passed_from"], stretch["passed_to"] = min(ends), max(ends)  # They may come newest first.
        if not was_passed:
            backlog["is_present"], backlog["is_untold"] = 0, 1
        if backlog["is_untold"] and fate != FALSE and _may_open(sensor, position):
            _open(sensor, tell)
        elif backlog["is_present"]:
            sensor["limit"]["inside"] = sensor["limit"]["since_passed"] = 0.0
            _note_told(backlog, stretch)
    elif stretch["stage"] != limits.PASSED:
        if limits.wait_to_clear(stretch, rule, clock) <= 0 and sensor["limit"]["chance"] < rule["chance"]:
            _close(sensor, tell)
        tell_untold(sensor, rule, tell)


def _may_open(sensor: Record, position: float) -> bool:
    """Not while the stretch goes on from the last episode of newer readings, or may yet lead up to it."""
    present, stretch, spacing = sensor["limit"], sensor["backlog"]["limit"], sensor["clock"]["spacing"]
    near, lead = SAME_SPACINGS * spacing, _LEAD_SPACINGS * spacing
    start, end = present["passed_from"], present["passed_to"]
    before, after = (lead, near) if position >= stretch["outside_from"] else (near, lead)
    is_joined = (
        start - near <= stretch["passed_from"] <= end + near or start - before <= position <= end + after
    )
    return bool(present["stage"] != limits.PASSED and not (is_joined or _was_told(sensor, "backlog")))


def _open(sensor: Record, tell: Tell) -> None:
    """`passed_from` and `passed_to` stay those of the newer readings."""
    backlog, present = sensor["backlog"], sensor["limit"]
    kept = present["passed_from"], present["passed_to"]
    limits.pass_limit(present, sensor["clock"], int(backlog["limit"]["side"]), *map(float, kept))
    backlog["is_present"], backlog["is_untold"], backlog["opened_behind"] = 1, 0, backlog["front"]
    _note_told(backlog, backlog["limit"])
    tell(False)


def _close(sensor: Record, tell: Tell) -> None:
    """Only an episode that older readings opened, and only if no newer one has come since."""
    backlog, present = sensor["backlog"], sensor["limit"]
    if (
        backlog["is_present"]
        and backlog["opened_behind"] == backlog["front"]
        and present["stage"] == limits.PASSED
    ):
        present["stage"], present["patience"], backlog["is_present"] = limits.CLEAR, 0.0, 0
        tell(False)


def _was_told(sensor: Record, by: str) -> bool:
    """Whether the stretch touches the last one told, by older readings ("backlog") or by newer ones ("limit")."""
    stretch, told, near = sensor["backlog"]["limit"], sensor[by], SAME_SPACINGS * sensor["clock"]["spacing"]
    return bool(
        stretch["passed_from"] - near <= told["passed_to"]
        and told["passed_from"] <= stretch["passed_to"] + near
    )


def _note_told(backlog: Record, stretch: Record) -> None:
    backlog["passed_from"], backlog["passed_to"] = stretch["passed_from"], stretch["passed_to"]


def _end_held_value(sensor: Record, rule: Record, until: float, tell: Tell) -> None:
    """A report by exception that was past a limit has held until then."""
    backlog, clock = sensor["backlog"], sensor["clock"]
    stretch = backlog["limit"]
    if stretch["outside"] and until - stretch["outside_from"] >= limits.holding_time(rule, clock):
        backlog["is_untold"] = backlog["is_untold"] or stretch["stage"] != limits.PASSED
        stretch["side"], stretch["passed_from"], stretch["passed_to"] = (
            stretch["outside_side"],
            stretch["outside_from"],
            until,
        )
        stretch["stage"], stretch["outside"] = limits.CLEAR, 0
        tell_untold(sensor, rule, tell)


def tell_untold(sensor: Record, rule: Record, tell: Tell) -> None:
    backlog = sensor["backlog"]
    stretch = backlog["limit"]
    if backlog["is_untold"]:
        is_known = _was_told(sensor, "backlog") or (
            _was_told(sensor, "limit") and stretch["side"] == sensor["limit"]["side"]
        )
        if (
            not is_known and limits.side_of(rule, float(stretch["value"])) == stretch["side"]
        ):  # The rule may have changed.
            tell(True)
        backlog["is_untold"] = 0
        _note_told(backlog, stretch)


def has_moved_on(sensor: Record, position: float) -> bool:
    """Whether a newer reading shows that older ones which may still matter have stopped coming."""
    backlog, clock = sensor["backlog"], sensor["clock"]
    is_waiting = backlog["is_untold"] or clock["holds"]
    return bool(is_waiting and position - backlog["front"] > SAME_SPACINGS * clock["spacing"])


def settle(sensor: Record, rule: Record, tell: Tell) -> None:
    """No more older readings are to be expected for now."""
    clock, stretch = sensor["clock"], sensor["backlog"]["limit"]
    if rule["by_exception"] and stretch["outside"]:
        later = [
            at
            for at in clock["positions"][: clock["seen"]].tolist()
            if at > sensor["backlog"]["positions"][0]
        ]
        _end_held_value(sensor, rule, min(later, default=-np.inf), tell)
        stretch["outside"] = stretch["outside_side"] = 0
    tell_untold(sensor, rule, tell)


def end_gap(sensor: Record, rule: Record, tell: Tell) -> None:
    """A gap has been filled. If its last reading is inside the limits, newer readings say the rest."""
    if not sensor["backlog"]["limit"]["outside"]:
        _close(sensor, tell)
    tell_untold(sensor, rule, tell)


def end_stretch(sensor: Record, rule: Record, tell: Tell) -> None:
    """The next older reading is from another time."""
    settle(sensor, rule, tell)
    sensor["backlog"]["limit"], sensor["backlog"]["is_present"] = np.zeros((), limits.PASSING), 0
