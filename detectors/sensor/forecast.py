"""When to forecast, and from which stretch of a sensor's history."""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.sensor import bins, life, limits, score, states, trend, wear
from detectors.sensor.bins import AT, MEASURED, RESIDUAL, blocks, typical_value
from detectors.sensor.memory import HEAD_BYTES, SENSOR
from detectors.sensor.records import CONDITIONS, FURTHER, LEVEL, Buffer, Record
from detectors.sensor.rules import RULE, horizon_of, steps_in

_MOST_BLOCKS = 40
_PACE_STEPS, _FURTHEST = 8, 20
_NEAR_P, _CYCLE_P = 0.1, 0.001
"""A sensor that has come half of the way to its limit needs only this p-value for its trend. One cycle is
counted from its lowest point, which flatters a trend, so that needs a smaller one.
"""
_LOOKS = 24
_PATIENCE = 4
"""An open warning stands while the limit is likely within this many horizons, lest a revised pace end it."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """The stretch that forecasts rest on, as equal blocks, oldest first. `levels` are the residuals, put back on the
    sensor's own scale at its recent conditions.
    """

    positions: Floats
    levels: Floats
    wear: wear.Wear
    opened: float
    """When the newest open episode did, and when that seemed to have begun."""
    began: float

    def onset(self, share: float = 0.5) -> float:
        """A quantile of when the change began, which cannot be after it was seen."""
        return min(self.wear.onset(share), self.opened) if self.wear.onset() <= self.opened else self.began


def outlook(sensor: Record) -> Outlook | None:
    """None while there are too few readings."""
    side = int(sensor["changes"][LEVEL]["side"] or sensor["limit"]["side"] or 1)
    past, origin = wear_blocks(sensor, side, 1), float(sensor["bins"]["origin"])
    if past.shape[1] < wear.LEAST_BLOCKS:
        return None
    closed = wear.without_outages(past)
    cells = wear.posterior(closed, float(sensor["bins"]["resolution"]))
    offset = np.mean((past[MEASURED] - past[RESIDUAL])[past.shape[1] // 2 :])
    model = wear.Wear(cells, origin, float(sensor["clock"]["positions"][0]), (closed[AT], past[AT]))
    change = sensor["changes"][FURTHER if sensor["changes"][FURTHER]["side"] else LEVEL]
    opened = float(change["opened_at"]) if change["side"] else math.inf
    return Outlook(past[AT], origin + offset + past[RESIDUAL], model, opened, float(change["onset_at"]))


@kernel
def _newest_change(sensor: Record) -> Record:
    return sensor["changes"][FURTHER if sensor["changes"][FURTHER]["side"] else LEVEL]


@kernel
def wear_steps(sensor: Record) -> int:
    """The newest change with a level stretch before it, or without one, the present cycle or the whole life."""
    step, change, cycle = sensor["bins"]["steps"], _newest_change(sensor), sensor["limit"]["approach_step"]
    steps = max(5 * (step - change["onset_step"]) // 2, _MOST_BLOCKS) if change["side"] else step - cycle
    return int(min(steps, life.age(sensor)))


@kernel
def wear_blocks(sensor: Record, side: int, may_cut: int) -> Floats:
    """The wear model knows one rise. If the level rose, rested and rose again, the stretch begins at the rest.

    The limit on that side is reached first in the state that is nearest to it, so the blocks are put in that state.
    """
    level, steps = sensor["changes"][LEVEL], wear_steps(sensor)
    view = level["view"] if level["side"] else sensor["fitting"]["lead"]
    past = blocks(sensor["bins"], view, steps, variable(_MOST_BLOCKS))
    rest = _rest_between_rises(past[RESIDUAL]) * may_cut
    if rest:
        past = blocks(sensor["bins"], view, steps - steps * rest // past.shape[1], variable(_MOST_BLOCKS))
    for block in range(past.shape[1] * states.has_levels(sensor["life"])):
        past[MEASURED, block] = past[RESIDUAL, block] + states.furthest_level(sensor["life"], view, side)
    return past


@kernel
def _rest_between_rises(levels: Floats) -> int:
    """The slowest block after the one that is furthest ahead of a steady rise; 0 unless both rises are clear."""
    count, bends = levels.size, np.empty(max(levels.size - 2, 0))
    for block in range(bends.size):
        bends[block] = abs(levels[block] - 2 * levels[block + 1] + levels[block + 2])
    total = levels[count - 1] - levels[0] if count >= 2 * wear.LEAST_BLOCKS else 0.0
    clear = max(limits.CLEAR_SDS * quantile_of(bends, 0.5), 0.03 * abs(total))
    side, ahead, rest, slowest = np.sign(total), max(clear, 0.2 * abs(total)), 0, np.inf
    for block in range(1, count - wear.LEAST_BLOCKS):
        lead, pace = (
            side * (levels[block] - levels[0] - total * block / (count - 1)),
            side * (levels[block + 4] - levels[block]),
        )
        if lead > ahead or (rest and pace < slowest):
            ahead, rest, slowest = max(ahead, lead), block, pace
    return int(
        rest
        * (
            rest > 0
            and side * (levels[count - 1] - levels[min(rest + 4, count - 1)]) > clear + 2 * max(slowest, 0.0)
        )
    )


@kernel
def is_in_sight(sensor: Record, rule: Record) -> bool:
    """A move that has only just come may be a step, which has no pace to carry on. And none is carried on to more
    than _FURTHEST times the distance that it has come.
    """
    change, level, binned = _newest_change(sensor), sensor["changes"][LEVEL], sensor["bins"]
    side, view = change["side"], variable(change["view"])
    earlier = side * (
        bins.mean_of(binned, view, variable(_PACE_STEPS), variable(2 * _PACE_STEPS)) - change["baseline"]
    )
    is_gradual = earlier > 0.4 * side * (sensor["screens"][view]["level"] - change["baseline"]) > 0
    nearest = typical_value(binned)
    if states.has_levels(sensor["life"]):
        at_worst = states.furthest_level(sensor["life"], view, variable(side))
        nearest = binned["origin"] + at_worst + sensor["screens"][view]["level"]
    left = side * ((rule["upper"] if side > 0 else rule["lower"]) - nearest)
    has_a_pace = is_gradual or binned["steps"] - change["opened_step"] >= _PACE_STEPS
    come = sensor["tests"][view]["peaks"][1] - side * (change["baseline"] - level["baseline"])
    return bool(has_a_pace and left < _FURTHEST * come)


@kernel
def is_due(sensor: Record, rule: Record) -> bool:
    """Follow the level for a step, and say whether the chance of reaching a limit needs working out again."""
    state, level, noise = sensor["limit"], typical_value(sensor["bins"]), _noise(sensor)
    for side in (1, -1):
        limits.note_level(state["turns"][int(side > 0)], side * level, noise, sensor["bins"]["steps"])
    if state["outside"] and state["stage"] == limits.PASSED and not state["since_passed"]:
        return False
    side = limits.heading(state, rule, level, noise, sensor["changes"][LEVEL]["side"])
    turns = state["turns"][int(side > 0)]
    state["approach_step"] = turns["base_step"] if side and turns["count"] >= 2 else 0
    if side and sensor["bins"]["steps"] >= state["next_forecast"]:
        return True
    limits.judge_chance(state, rule, state["chance"] if side else 0.0, side)
    return False


@kernel
def _noise(sensor: Record) -> float:
    return float(max(score.noise_of(sensor["screens"][CONDITIONS]), sensor["bins"]["resolution"] / 4))


@kernel
def look_ahead(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """Judge the chance of reaching a limit within the horizon. True if that changed the episode."""
    sensor, rule = machine[HEAD_BYTES:].view(SENSOR)[slot], packed_rules.view(RULE)[slot]
    state, binned, stage = sensor["limit"], sensor["bins"], sensor["limit"]["stage"]
    side = limits.heading(
        state, rule, typical_value(binned), _noise(sensor), sensor["changes"][LEVEL]["side"]
    )
    chance = _chance(sensor, rule, side) if side else 0.0
    # While an open warning stays justified, there is no hurry to look again.
    pause = wear_steps(sensor) // (3 * _LOOKS) * (4 if chance >= rule["chance"] else 1)
    state["next_forecast"] = binned["steps"] + min(max(pause, 1), max(math.floor(steps_in(sensor, 1.0)), 8))
    limits.judge_chance(state, rule, chance, side)
    return bool(stage != state["stage"])


@kernel
def _chance(sensor: Record, rule: Record, side: int) -> float:
    state, binned, drift, past = (
        sensor["limit"],
        sensor["bins"],
        sensor["changes"][LEVEL],
        wear_blocks(sensor, side, variable(rule["uses"]["second_phase"])),
    )
    if past.shape[1] < wear.LEAST_BLOCKS:
        return 0.0
    if drift["side"] == side:
        state["p_value"] = drift["p_value"]
        is_back = (
            side * (sensor["screens"][drift["view"]]["level"] - drift["baseline"])
            < 0.3 * sensor["tests"][drift["view"]]["peaks"][1]
        )
        if is_back or not is_in_sight(sensor, rule):
            return 0.0
    elif state["stage"] == limits.CLEAR:
        state["p_value"], change, _, sd, _ = trend.drift(
            past, side, binned["resolution"], binned["steps"] > 0, math.inf
        )
        # Until a daily cycle would have shown twice, a trend may be one.
        if (
            state["p_value"] > (_CYCLE_P if state["approach_step"] else _NEAR_P)
            or binned["steps"] < steps_in(sensor, 2.0)
            or abs(change) < max(rule["least_change"], limits.CLEAR_SDS * sd)
        ):
            return 0.0
    goal = (rule["upper"] if side > 0 else rule["lower"]) - binned["origin"]
    until = sensor["clock"]["positions"][0] + horizon_of(sensor["clock"], rule) * (
        _PATIENCE if state["stage"] == limits.LIKELY else 1
    )
    return wear.chance_past(
        wear.posterior(wear.without_outages(past), binned["resolution"]), until, goal, side
    )
