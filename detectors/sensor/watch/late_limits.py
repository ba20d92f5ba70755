"""A stretch past a limit, among readings that are older than their sensor's latest."""

from collections.abc import Callable

import numpy as np

from detectors.sensor.place.fates import FALSE
from detectors.sensor.records import CONDITIONS, Record
from detectors.sensor.tell import limit
from detectors.sensor.test import jumps

_SAME_SPACINGS = 12.0
"""A stretch this near to an episode is part of it."""


def check(
    sensor: Record,
    rule: Record,
    position: float,
    value: float,
    gap: float,
    fate: int,
    is_new_time: bool,
    tell: Callable[[bool], None],
) -> None:
    """It is the sensor's own episode if newer readings have had none. Otherwise it is told apart, once it is over."""
    clock, backlog, present = sensor["clock"], sensor["backlog"], sensor["limit"]
    own, side = backlog["limit"], limit.side_of(rule, value)
    if fate == FALSE and not (side and is_new_time):
        return
    was_passed, stage, reach = (
        own["stage"] == limit.PASSED,
        present["stage"],
        (own["passed_from"], own["passed_to"]),
    )
    level, noise = float(np.median(backlog["levels"][:5])), jumps.noise_of(sensor["jumps"][CONDITIONS])
    is_inside = limit.is_well_inside(rule, level, noise)
    limit.check_reading(own, rule, clock, position, value, min(gap, 3 * float(clock["spacing"])), is_inside)
    if own["stage"] == limit.PASSED and not own["since_passed"] and side:
        ends = (*reach, position) if was_passed else (own["outside_from"], position)
        own["passed_from"], own["passed_to"] = min(ends), max(ends)  # They may come newest first.
        if not was_passed:
            is_present = present["judged_to"] <= position and (
                stage != limit.PASSED or present["side"] == side
            )
            backlog["is_present"] = is_present and fate != FALSE
            backlog["is_owed"] = is_new_time and not backlog["is_present"]
        if backlog["is_present"] and (stage == limit.PASSED or not was_passed):
            latest = max(position, float(present["passed_to"]))
            judged_to = max(latest, present["judged_to"])
            limit.pass_limit(present, clock, side, float(own["passed_from"]), latest)
            present["judged_to"] = judged_to
    elif own["stage"] != limit.PASSED:
        is_over = (
            stage == limit.PASSED and present["judged_to"] <= position and present["chance"] < rule["chance"]
        )
        if is_over and limit.wait_to_clear(own, rule, clock) <= 0 and backlog["is_present"]:
            present["stage"], present["judged_to"], present["patience"] = limit.CLEAR, position, 0.0
        tell_what_is_owed(sensor, tell)
    if stage != present["stage"]:
        tell(False)


def tell_what_is_owed(sensor: Record, tell: Callable[[bool], None]) -> None:
    backlog, present = sensor["backlog"], sensor["limit"]
    own, near = backlog["limit"], _SAME_SPACINGS * sensor["clock"]["spacing"]
    if backlog["is_owed"]:
        backlog["is_owed"] = 0
        is_apart = (
            own["passed_to"] < present["passed_from"] - near
            or own["passed_from"] > present["passed_to"] + near
        )
        if is_apart or own["side"] != present["side"]:
            tell(True)


def end_stretch(sensor: Record, tell: Callable[[bool], None]) -> None:
    """The next older reading is from another time."""
    tell_what_is_owed(sensor, tell)
    sensor["backlog"]["limit"], sensor["backlog"]["is_present"] = np.zeros((), limit.LIMIT), 0
