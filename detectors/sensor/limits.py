"""When a limit's episode opens, escalates and resolves."""

import math

from detectors._numeric import kernel
from detectors.sensor import states
from detectors.sensor.bins import typical_value
from detectors.sensor.records import DAY, TIME, Record, layout
from detectors.sensor.rules import brief_steps, horizon_of, step_length

CLEAR, LIKELY, PASSED = 0, 1, 2
_UNLIKELY_STEPS = 12
_AN_INSTANT = 1e-300
_INSIDE_SPACINGS, _SOON_SPACINGS = 11.5, 50.5
CLEAR_SDS = 6.0
"""A move of this many times the noise is no accident."""

TURNS = layout(
    ("base", "<f8"),  # the level from which the present approach began; levels are signed toward the limit
    ("base_step", "<i8"),
    ("top", "<f8"),  # the nearest that it has come since
    ("furthest", "<f8"),  # the nearest that it has come and then turned back from,
    ("count", "<i8"),  # and how often it has turned back from about there
)

PASSING = layout(
    ("stage", "<i4"),
    ("side", "<i4"),
    ("outside", "<i8"),  # readings in a row past a limit
    ("outside_from", "<f8"),
    ("outside_side", "<i4"),
    ("value", "<f8"),  # the last that was past a limit
    ("inside", "<f8"),  # for how long it has been well inside; lengths leave outages out
    ("since_passed", "<f8"),  # how long since it last stayed past a limit,
    ("patience", "<f8"),  # and how long that must be to end the episode
    ("passed_from", "<f8"),  # the first and the last position past the limit in the latest episode
    ("passed_to", "<f8"),
    ("unlikely", "<i4"),  # steps in a row at which a crossing was,
    ("chance", "<f8"),  # and its chance; these two stay 0 where nothing is forecast
)

LIMIT = layout(
    ("next_forecast", "<i8"),
    ("approach_step", "<i8"),  # at which the present cycle began; 0 if it has no cycle
    ("p_value", "<f8"),
    ("turns", TURNS, 2),  # below and above
    *PASSING.descr,  # Last, or numba would take one layout for a subtype of the other.
)


@kernel
def side_of(rule: Record, value: float) -> int:
    return int(value >= rule["upper"]) - int(value <= rule["lower"])


@kernel
def is_well_inside(rule: Record, level: float, noise: float) -> bool:
    margin = min(noise, 0.1 * (rule["upper"] - rule["lower"]))
    return bool(rule["lower"] + margin < level < rule["upper"] - margin)


@kernel
def check_reading(
    limit: Record, rule: Record, clock: Record, position: float, value: float, gap: float, is_inside: bool
) -> None:
    """Follow the time past a limit, and the time well inside both. The reading stands for a stretch of `gap`."""
    side = side_of(rule, value)
    limit["outside"] = limit["outside"] + 1 if side and side == limit["outside_side"] else abs(side)
    limit["outside_side"], limit["value"] = side, value if side else limit["value"]
    if limit["outside"] == 1:
        limit["outside_from"] = position
    # A value that holds has not been inside before it was reported.
    inside = limit["inside"] + gap if limit["inside"] or not clock["holds"] else _AN_INSTANT
    limit["inside"] = inside if is_inside and not side else 0.0
    limit["since_passed"] += gap
    if (
        limit["outside"] >= rule["limit_readings"]
        and abs(position - limit["outside_from"]) >= rule["limit_for"]
    ):
        pass_limit(limit, clock, side, limit["outside_from"], position)
    elif (
        limit["stage"] == PASSED
        and wait_to_clear(limit, rule, clock) <= 0
        and limit["chance"] < rule["chance"]
    ):
        limit["stage"] = CLEAR


@kernel
def pass_limit(limit: Record, clock: Record, side: int, since: float, position: float) -> None:
    if limit["stage"] != PASSED:
        # Back so soon, it is a cycle: from now on it is over only once a whole cycle passes with no crossing.
        soon = limit["since_passed"] <= max(
            1.5 * DAY * (clock["axis"] == TIME), _SOON_SPACINGS * clock["spacing"]
        )
        again = soon and limit["patience"] and side == limit["side"]
        limit["patience"] = 2 * limit["since_passed"] if again else _AN_INSTANT
    if limit["stage"] != PASSED or side != limit["side"]:
        limit["passed_from"] = since
    limit["stage"], limit["side"], limit["unlikely"] = PASSED, side, 0
    limit["inside"] = limit["since_passed"] = 0.0
    limit["passed_to"] = position


@kernel
def holding_time(rule: Record, clock: Record) -> float:
    """How long a value that holds must be past a limit to be critical."""
    return float(rule["limit_for"] or (600.0 if clock["axis"] == TIME else 2 * clock["spacing"]))


@kernel
def wait_to_clear(limit: Record, rule: Record, clock: Record) -> float:
    """For how much longer it must stay well inside."""
    if not limit["inside"]:
        return math.inf
    is_stated = rule["limit_for"] or clock["holds"]
    needed = 4 * holding_time(rule, clock) if is_stated else _INSIDE_SPACINGS * clock["spacing"]
    return float(max(needed - limit["inside"], limit["patience"] - limit["since_passed"]))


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
        rule["uses"]["routine"]
        and turns["count"] >= 2
        and 0 < short < math.inf
        and side * level < turns["furthest"] + 0.25 * min(short, turns["furthest"] - turns["base"])
    )


@kernel
def is_a_routine_climb(sensor: Record, rule: Record, view: int, departure: float) -> bool:
    """A cycle that is over within the horizon, and always short of the limit, is how the machine is run. One that a
    driver or a state explains, or that is as quick as a day's, is no part of any departure.
    """
    side, step = 1 if departure > 0 else -1, sensor["bins"]["steps"]
    turns = sensor["limit"]["turns"][int(side > 0)]
    is_short = (step - turns["base_step"]) * step_length(sensor) < horizon_of(sensor["clock"], rule)
    is_explained = sensor["models"][view]["count"] or states.has_levels(sensor["life"])
    is_unexplained = not is_explained and step > turns["count"] * brief_steps(sensor)
    return (
        is_short and is_unexplained and is_routine(sensor["limit"], rule, typical_value(sensor["bins"]), side)
    )


@kernel
def heading(limit: Record, rule: Record, level: float, noise: float, drifting: int) -> int:
    """The limit that it is drifting toward, or has come half of the way to; 0 for neither."""
    for side in (1, -1):
        turns, goal = limit["turns"][int(side > 0)], side * (rule["upper"] if side > 0 else rule["lower"])
        is_near = side * level - turns["base"] > max(0.5 * (goal - turns["base"]), 2 * noise)
        if math.isfinite(goal) and (
            drifting == side or (is_near and not is_routine(limit, rule, level, side))
        ):
            return side
    return 0


@kernel
def judge_chance(limit: Record, rule: Record, chance: float, side: int) -> None:
    limit["chance"] = chance
    limit["unlikely"] = limit["unlikely"] + 1 if chance < 0.2 * rule["chance"] else 0
    if limit["stage"] == CLEAR and chance >= rule["chance"]:
        limit["stage"], limit["side"] = LIKELY, side
    elif limit["stage"] == LIKELY and limit["unlikely"] >= _UNLIKELY_STEPS and not limit["outside"]:
        limit["stage"] = CLEAR
