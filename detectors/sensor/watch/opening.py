"""Which departures from the references open an episode."""

import math

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor.expect.regression import explains_most, is_blank
from detectors.sensor.memory import SPREAD_TEST, brief_steps, budget_steps, least_change, step_length
from detectors.sensor.place.bins import RESIDUAL, WHOLE, blocks, typical_value
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, VIEWS, Record, Records
from detectors.sensor.rules import SYMPTOM, horizon_of
from detectors.sensor.tell import episode, limit
from detectors.sensor.test import jumps, reference
from detectors.sensor.watch import ending

_LEAST_OUTSIDE = 2
"""Steps in a row past a bound."""
_SPREAD_SCALE = 5
"""A spread is judged on 64 steps or more. Shorter bursts are part of most real noise."""


@kernel
def look(sample: Record, sensors: Records, rules: Records, slot: int) -> None:
    """Test the level and the spread, and open an episode if either has left its bounds."""
    sensor, rule, looks = sensors[slot], rules[slot], sensors[slot]["looks"]
    budget, least = budget_steps(sensor, rule), least_change(sensor, rule)
    widening = _look_at_spread(sensors, rules, slot, budget)
    most, where, seen_in, looks["departure"] = 0.0, variable(0), variable(-1), 0.0
    looks["by_conditions"] = 0.0
    for view in range(VIEWS):
        test = sensor["tests"][view]
        if test["kept"] and not rule["wanders"] and _is_in_use(sensor, rule, view):
            reference.set_bounds(test, budget, variable(reference.LONG_SCALE))
            departure, scale = reference.departure(test, variable(0), least, variable(1))
            departure /= widening
            if view == CONDITIONS:
                looks["by_conditions"] = departure
            if abs(departure) > abs(looks["departure"]):
                looks["departure"] = departure
            is_news = abs(departure) > max(abs(most), 1.0) and not is_routine(sensor, rule, departure)
            if is_news and not is_spill(sensors, rules, slot, view, departure):
                most, where, seen_in = departure, scale, view
    looks["outside"] = looks["outside"] + 1 if seen_in >= 0 and _may_open(sensor) else 0
    if looks["outside"] >= _LEAST_OUTSIDE and not is_only_a_driver(sensors, rules, slot):
        _open(sample, sensor, seen_in, where, 1 if most > 0 else -1, least)


@kernel
def _may_open(sensor: Record) -> bool:
    return not (sensor["drift"]["side"] or episode.is_mending(sensor["drift"]))


@kernel
def is_only_a_driver(sensors: Records, rules: Records, slot: int) -> bool:
    """Load and weather are no faults: beside sensors of health, they are watched only if the user asks."""
    if rules[slot]["is_wanted"]:
        return False
    for other in range(sensors.size):
        rule, is_heard = rules[other], sensors[other]["bins"]["count"] > 0
        if is_heard and rules[slot]["role"] != SYMPTOM and rule["role"] == SYMPTOM and not rule["is_guest"]:
            return True
        for index in range(rule["follows_count"] if is_heard and rules[slot]["follows_count"] <= 0 else 0):
            if rule["follows"][index] == slot:
                return True
    return False


@kernel
def is_routine(sensor: Record, rule: Record, departure: float) -> bool:
    """A cycle that is over within the horizon, and always short of the limit, is how the machine is run."""
    side, lived = 1 if departure > 0 else -1, sensor["bins"]["steps"] - sensor["life"]["first_step"]
    is_short = lived * step_length(sensor) < horizon_of(sensor["clock"], rule)
    return is_short and limit.is_routine(sensor["limit"], rule, typical_value(sensor["bins"]), side)


@kernel
def _is_in_use(sensor: Record, rule: Record, view: int) -> bool:
    """A sensor that moves with its neighbours is not judged without them: it may only be following an unnamed load."""
    by_conditions, by_neighbours = sensor["models"][CONDITIONS], sensor["models"][NEIGHBOURS]
    if view == NEIGHBOURS:
        return not is_blank(by_neighbours)
    return bool(rule["is_wanted"] or explains_most(by_conditions) or not explains_most(by_neighbours))


@kernel
def is_spill(sensors: Records, rules: Records, slot: int, view: int, departure: float) -> bool:
    """Whether a neighbour has gone wrong in the direction that would explain this: either clearly further, or with more
    to show for it against its conditions. Load and weather are taken to be true.
    """
    model = sensors[slot]["models"][view]
    own = max(sensors[slot]["looks"]["by_conditions"] * math.copysign(1, departure), 0.0) + 0.1
    for index in range(model["count"] if rules[slot]["follows_count"] < 0 else 0):
        driver, pull = sensors[model["drivers"][index]], -model["weights"][1 + index] * departure
        if rules[model["drivers"][index]]["role"] == SYMPTOM and driver["looks"]["departure"] * pull > 0:
            is_borne_out = (
                driver["drift"]["side"] and driver["looks"]["by_conditions"] * math.copysign(1, pull) > own
            )
            if abs(driver["looks"]["departure"]) > 1.2 * abs(departure) or (
                is_borne_out and view == NEIGHBOURS
            ):
                return True
    return False


@kernel
def _look_at_spread(sensors: Records, rules: Records, slot: int, budget: float) -> float:
    """It must at least double. Returns by how much the level's bounds widen, so that noise is not taken for a move."""
    sensor = sensors[slot]
    test, spread, step = sensor["tests"][SPREAD_TEST], sensor["spread"], sensor["bins"]["steps"]
    if not test["kept"]:
        return 1.0
    reference.set_bounds(test, budget, variable(reference.SCALES))  # A spread is bursty at every scale.
    usual = max(reference.home_of(test), sensor["bins"]["resolution"], 1e-30)
    least = max(usual, least_change(sensor, rules[slot]))
    departure, scale = reference.departure(test, variable(1), least, variable(_SPREAD_SCALE))
    if spread["is_open"]:
        room = reference.room_of(test, variable(_SPREAD_SCALE), variable(1), least)
        episode.follow_spread(
            spread, test, (test["means"][_SPREAD_SCALE] - usual) / room, step, brief_steps(sensor)
        )
    elif (
        departure > 1
        and test["is_mature"]
        and _may_open(sensor)
        and not is_only_a_driver(sensors, rules, slot)
    ):
        spread["is_open"], spread["scale"], spread["opened_step"], spread["calm"] = 1, scale, step, 0
        spread["usual"] = usual
        spread["p_value"] = reference.p_value(test, variable(_SPREAD_SCALE), variable(VIEWS + 1))
    # Each mean of the spread is let off by about its own noise.
    widening = max(test["means"][2] / usual - 0.3, test["means"][4] / usual - 0.15, 1.0)
    return float(widening * (1.25 if spread["is_open"] else 1.0))


@kernel
def _open(sample: Record, sensor: Record, view: int, scale: int, side: int, least: float) -> None:
    test, drift, step = sensor["tests"][view], sensor["drift"], sensor["bins"]["steps"]
    home, room, level = reference.home_of(test), np.inf, sensor["jumps"][view]["level"]
    for other in range(1, reference.SCALES):
        room = min(room, reference.room_of(test, other, side, least))
    age, at = _age_of(sensor, view, home + 0.5 * side * room, side)
    if _undoes_wear(sensor, view, side, age, level):
        ending.mend(sample, sensor, variable(0), at)
        ending.shift(sensor, level - home)
        return
    episode.begin(drift, side, home, room, level, step)
    drift["view"], drift["scale"], drift["onset_step"], drift["onset_at"] = view, scale, step - age, at
    drift["p_value"] = reference.p_value(test, variable(1), variable(VIEWS + 1))


@kernel
def _age_of(sensor: Record, view: int, threshold: float, side: int) -> tuple[int, float]:
    """The steps since the residual has on the whole been past `threshold`, and the position then: a backward CUSUM."""
    bins, total, most, steps = sensor["bins"], 0.0, 0.0, 0
    age, at = 1, bins["closed"][bins["filled"] - 1]["at"]
    for index in range(bins["filled"] - 1, -1, -1):
        one = bins["closed"][index]
        steps += one["steps"]
        if steps > bins["steps"] - sensor["life"]["first_step"]:
            break
        total += side * (one["residual"][view] - threshold) * one["steps"] * one["used"][view] / WHOLE
        if total >= most:
            most, age, at = total, steps, one["at"]
    return age, at


@kernel
def _undoes_wear(sensor: Record, view: int, side: int, age: int, level: float) -> bool:
    """Whether a sudden move takes back a slow one the other way, which had not been reported. That is a repair too."""
    lived = sensor["bins"]["steps"] - sensor["life"]["first_step"]
    past = blocks(sensor["bins"], view, lived, variable(16))
    count = past.shape[1]
    before = count - 1 - math.ceil(count * (age + jumps.SPIKE_STEPS) / max(lived, 1))
    if 8 * age > lived or before < 6:
        return False
    first = (past[RESIDUAL, 0] + past[RESIDUAL, 1] + past[RESIDUAL, 2]) / 3
    worn = (past[RESIDUAL, before] + past[RESIDUAL, before - 1]) / 2
    return bool(side * (first - worn) > 0.4 * side * (level - worn) > 0)
