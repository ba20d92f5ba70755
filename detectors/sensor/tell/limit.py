"""When a limit episode opens, escalates and resolves."""

import math

from detectors._numeric import kernel
from detectors.sensor.records import Record, layout

CLEAR, LIKELY, PASSED = 0, 1, 2
_INSIDE_TO_CLEAR = 12
_SOON_READINGS = 50
CLEAR_SDS = 6.0
"""A move of this many times the noise is no accident."""

TURNS = layout(
    (
        "base",
        "<f8",
    ),  # the level from which the present approach to the limit began; levels are signed toward it
    ("base_step", "<i8"),
    ("top", "<f8"),  # the nearest that it has come since
    ("furthest", "<f8"),  # the nearest that it has come and then turned back from,
    ("count", "<i8"),  # and how often it has turned back from about there
)

LIMIT = layout(
    ("stage", "<i4"),
    ("side", "<i4"),
    ("outside", "<i8"),  # readings in a row past a limit
    ("outside_from", "<f8"),
    ("outside_side", "<i8"),
    ("inside", "<i8"),
    ("since_passed", "<i8"),  # readings since it last stayed past a limit,
    ("patience", "<i8"),  # and how many of them end the episode
    ("next_forecast", "<i8"),
    ("approach_step", "<i8"),  # at which a cycle's present turn began; 0 if it has no cycle
    ("unlikely", "<i8"),  # steps in a row
    ("chance", "<f8"),
    ("p_value", "<f8"),
    ("turns", TURNS, 2),  # below and above
)


@kernel
def check_reading(
    limit: Record, rule: Record, position: float, value: float, typical: float, noise: float, per_day: float
) -> None:
    """Count readings in a row past a limit, and well inside both."""
    side = int(value >= rule["upper"]) - int(value <= rule["lower"])
    limit["outside"] = limit["outside"] + 1 if side and side == limit["outside_side"] else abs(side)
    limit["outside_side"] = side
    if limit["outside"] == 1:
        limit["outside_from"] = position
    margin = min(noise, 0.1 * (rule["upper"] - rule["lower"]))
    is_inside = not side and rule["lower"] + margin < typical < rule["upper"] - margin
    limit["inside"] = limit["inside"] + 1 if is_inside else 0
    limit["since_passed"] += 1
    if limit["outside"] >= rule["limit_readings"]:
        if limit["stage"] != PASSED:
            # Back so soon, it is a cycle: from now on it must miss a turn to be over.
            soon = limit["since_passed"] <= max(1.5 * per_day, _SOON_READINGS)
            again = soon and limit["patience"] and side == limit["side"]
            limit["patience"] = 2 * limit["since_passed"] if again else 1
        limit["stage"], limit["side"] = PASSED, side
        limit["unlikely"], limit["since_passed"] = 0, 0
    elif (
        limit["stage"] == PASSED
        and limit["inside"] >= _INSIDE_TO_CLEAR
        and limit["since_passed"] >= limit["patience"]
        and limit["chance"] < rule["chance"]
    ):
        limit["stage"] = CLEAR


@kernel
def begin_turns(limit: Record, level: float) -> None:
    for index in range(2):
        turns = limit["turns"][index]
        turns["base"] = turns["top"] = turns["furthest"] = (2 * index - 1) * level
        turns["count"] = 0


@kernel
def note_level(turns: Record, level: float, noise: float, step: int) -> None:
    """It has turned back once it has lost half of a clear rise. `level` is signed toward the limit."""
    rise = turns["top"] - turns["base"]
    if rise > CLEAR_SDS * noise and level < turns["top"] - 0.5 * rise:
        is_alike = abs(turns["top"] - turns["furthest"]) < 0.25 * rise
        if is_alike or turns["top"] > turns["furthest"]:
            turns["count"] = turns["count"] + 1 if is_alike else 1
            turns["furthest"] = max(turns["furthest"], turns["top"])
        turns["base"], turns["top"], turns["base_step"] = level, level, step
    elif level < turns["base"]:
        turns["base"], turns["top"], turns["base_step"] = level, level, step
    turns["top"] = max(turns["top"], level)


@kernel
def is_routine(limit: Record, rule: Record, level: float, side: int) -> bool:
    """Whether it has twice turned back short of this limit, and has not yet gone further than it did then."""
    turns = limit["turns"][int(side > 0)]
    short = side * (rule["upper"] if side > 0 else rule["lower"]) - turns["furthest"]
    return bool(
        turns["count"] >= 2 and 0 < short < math.inf and side * level < turns["furthest"] + 0.25 * short
    )


@kernel
def heading(limit: Record, rule: Record, level: float, noise: float, drifting: int) -> int:
    """The limit that it is drifting toward, or has come half of the way to; 0 for neither."""
    for side in (1, -1):
        turns, goal = limit["turns"][int(side > 0)], side * (rule["upper"] if side > 0 else rule["lower"])
        is_near = side * level - turns["base"] > max(0.5 * (goal - turns["base"]), 2 * noise)
        if math.isfinite(goal) and (drifting == side or is_near) and not is_routine(limit, rule, level, side):
            return side
    return 0


@kernel
def judge_chance(limit: Record, rule: Record, chance: float, side: int) -> None:
    limit["chance"] = chance
    limit["unlikely"] = limit["unlikely"] + 1 if chance < 0.2 * rule["chance"] else 0
    if limit["stage"] == CLEAR and chance >= rule["chance"]:
        limit["stage"], limit["side"] = LIKELY, side
    elif limit["stage"] == LIKELY and limit["unlikely"] >= _INSIDE_TO_CLEAR and not limit["outside"]:
        limit["stage"] = CLEAR
