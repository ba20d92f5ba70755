"""When to forecast, and from which stretch of a sensor's history."""

import math

from detectors._numeric import Floats, kernel, variable
from detectors.sensor.memory import HEAD_BYTES, SENSOR, steps_in
from detectors.sensor.place.bins import blocks, typical_value
from detectors.sensor.records import CONDITIONS, Buffer, Record
from detectors.sensor.rules import RULE, horizon_of
from detectors.sensor.tell import limit, wear
from detectors.sensor.test import jumps, trend

_MOST_BLOCKS = 40
_PACE_STEPS, _FURTHEST = 8, 20
_NEAR_P, _CYCLE_P = 0.1, 0.001
"""A sensor that has come half of the way to its limit needs only this p-value for its trend. One cycle is
counted from its lowest point, which flatters a trend, so that needs a smaller one.
"""
_LOOKS = 24
_PATIENCE = 4
"""An open warning stands while the limit is likely within this many horizons, lest a revised pace end it."""


@kernel
def wear_steps(sensor: Record) -> int:
    """The episode with a level stretch before it, or without one, the present cycle or the whole life."""
    step, drift = sensor["bins"]["steps"], sensor["drift"]
    lived = step - sensor["life"]["first_step"]
    limits = sensor["limit"]
    if not drift["side"] and limits["approach_step"]:
        return int(min(step - limits["approach_step"], lived))
    onset = drift["further_step"] - 8 if drift["is_further"] else drift["onset_step"]
    return int(min(max(5 * (step - onset) // 2, _MOST_BLOCKS), lived) if drift["side"] else lived)


@kernel
def wear_blocks(sensor: Record) -> Floats:
    view = sensor["drift"]["view"] if sensor["drift"]["side"] else sensor["fitting"]["lead"]
    return blocks(sensor["bins"], view, wear_steps(sensor), variable(_MOST_BLOCKS))


@kernel
def has_a_pace(sensor: Record) -> bool:
    """A move that has only just come may be a step, which has no pace to carry on."""
    bins, drift = sensor["bins"], sensor["drift"]
    side, view, count = drift["side"], drift["view"], bins["filled"]
    if (
        bins["steps"] - (drift["further_step"] if drift["is_further"] else drift["opened_step"])
        >= _PACE_STEPS
    ):
        return True
    home, earlier = drift["home"] + drift["is_further"] * side * drift["further_from"], 0.0
    for index in range(max(count - 2 * _PACE_STEPS, 0), count - _PACE_STEPS):
        one = bins["closed"][index]
        earlier += side * (one["residual"][view] - home) / _PACE_STEPS if one["used"][view] else 0.0
    return bool(earlier > 0.4 * side * (sensor["jumps"][view]["level"] - home) > 0)


@kernel
def is_in_sight(sensor: Record, rule: Record) -> bool:
    """A move is not carried on to more than _FURTHEST times the distance that it has come."""
    drift, side = sensor["drift"], sensor["drift"]["side"]
    left = side * ((rule["upper"] if side > 0 else rule["lower"]) - typical_value(sensor["bins"]))
    return bool(left < _FURTHEST * drift["peaks"][1])


@kernel
def is_due(sensor: Record, rule: Record) -> bool:
    """Follow the level for a step, and say whether the chance of reaching a limit needs working out again."""
    state, level, noise = sensor["limit"], typical_value(sensor["bins"]), _noise(sensor)
    for side in (1, -1):
        limit.note_level(state["turns"][int(side > 0)], side * level, noise, sensor["bins"]["steps"])
    if state["outside"] and state["stage"] == limit.PASSED and not state["since_passed"]:
        return False
    side = limit.heading(state, rule, level, noise, sensor["drift"]["side"])
    turns = state["turns"][int(side > 0)]
    state["approach_step"] = turns["base_step"] if side and turns["count"] >= 2 else 0
    if side and sensor["bins"]["steps"] >= state["next_forecast"]:
        return True
    limit.judge_chance(state, rule, state["chance"] if side else 0.0, side)
    return False


@kernel
def _noise(sensor: Record) -> float:
    return float(max(jumps.noise_of(sensor["jumps"][CONDITIONS]), sensor["bins"]["resolution"] / 4))


@kernel
def look_ahead(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """Judge the chance of reaching a limit within the horizon. True if that changed the episode."""
    sensor, rule = machine[HEAD_BYTES:].view(SENSOR)[slot], packed_rules.view(RULE)[slot]
    state, bins, stage = sensor["limit"], sensor["bins"], sensor["limit"]["stage"]
    side = limit.heading(state, rule, typical_value(bins), _noise(sensor), sensor["drift"]["side"])
    chance = _chance(sensor, rule, side) if side else 0.0
    # While an open warning stays justified, there is no hurry to look again.
    pause = wear_steps(sensor) // (3 * _LOOKS) * (4 if chance >= rule["chance"] else 1)
    state["next_forecast"] = bins["steps"] + min(max(pause, 1), max(math.floor(steps_in(sensor, 1.0)), 8))
    limit.judge_chance(state, rule, chance, side)
    return bool(stage != state["stage"])


@kernel
def _chance(sensor: Record, rule: Record, side: int) -> float:
    state, bins, drift, past = sensor["limit"], sensor["bins"], sensor["drift"], wear_blocks(sensor)
    if past.shape[1] < wear.LEAST_BLOCKS:
        return 0.0
    if drift["side"] == side:
        state["p_value"] = drift["p_value"]
        is_back = side * (sensor["jumps"][drift["view"]]["level"] - drift["home"]) < 0.3 * drift["peaks"][1]
        if is_back or not (has_a_pace(sensor) and is_in_sight(sensor, rule)):
            return 0.0
    elif state["stage"] == limit.CLEAR:
        state["p_value"], change, _, sd, _ = trend.drift(
            past, side, bins["resolution"], bins["steps"] > 0, math.inf
        )
        # Until a daily cycle would have shown twice, a trend may be one.
        if (
            state["p_value"] > (_CYCLE_P if state["approach_step"] else _NEAR_P)
            or bins["steps"] < steps_in(sensor, 2.0)
            or abs(change) < max(rule["least_change"], limit.CLEAR_SDS * sd)
        ):
            return 0.0
    goal = (rule["upper"] if side > 0 else rule["lower"]) - bins["origin"]
    until = sensor["clock"]["positions"][0] + horizon_of(sensor["clock"], rule) * (
        _PATIENCE if state["stage"] == limit.LIKELY else 1
    )
    return wear.chance_past(wear.posterior(wear.without_outages(past), bins["resolution"]), until, goal, side)
