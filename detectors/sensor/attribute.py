"""Stage 6, attribute: which of a machine's sensors a departure belongs to.

When a sensor changes, its own residuals move, and so does every residual that rests on it. Matching pursuit finds the
fewest sensors whose change explains them all: take the one that explains most, subtract what it explains, and repeat.
Operating conditions are taken to be true, so a residual that rests on them alone is always its own sensor's.
"""

import numpy as np

from detectors._numeric import kernel
from detectors.sensor import reference, score
from detectors.sensor.records import CONDITIONS, LEVEL, MOST_DRIVERS, NEIGHBOURS, VIEWS, Record, Records
from detectors.sensor.rules import SYMPTOM

_SLOPE_DOUBT = 0.4
"""The share by which a driver's effect may be off, since the models' slopes are estimates."""
_UNNAMED_LOAD = 3.0
_WELL = 3.0
"""A sensor is well explained if its expected value swings this many times as far as its noise."""
_INCUMBENT = 1.5
"""A sensor with an episode open is preferred by this much, so that blame does not pass to and fro."""


@kernel
def is_a_condition(sensors: Records, rules: Records, slot: int) -> bool:
    """Load and weather are no faults: beside sensors of health, they are watched only if the user asks."""
    is_found = False
    for other in range(0 if rules[slot]["is_wanted"] else sensors.size):
        rule, is_heard = rules[other], sensors[other]["bins"]["count"] > 0
        is_found |= (
            is_heard and rules[slot]["role"] != SYMPTOM and rule["role"] == SYMPTOM and not rule["is_guest"]
        )
        for index in range(rule["follows_count"]):
            is_found |= is_heard and rules[slot]["follows_count"] <= 0 and rule["follows"][index] == slot
    return bool(is_found)


@kernel
def serves_as_a_driver(sensors: Records, rule: Record, slot: int) -> bool:
    """Whatever its name, it brings in something from outside, as weather does: the other sensors explain
    little of it, yet it helps to explain one of them far better.
    """
    is_found, own = False, _explained(sensors[slot]["models"][NEIGHBOURS])
    for cell in range(VIEWS * sensors.size):
        model = sensors[cell // VIEWS]["models"][cell % VIEWS]
        for index in range(model["count"]):
            is_found |= model["drivers"][index] == slot and _explained(model) > _WELL * max(own, 1.0)
    return bool(is_found and own < _WELL and not rule["is_a_part"] and rule["uses"]["found_drivers"])


@kernel
def _explained(model: Record) -> float:
    return float(model["swing"] / max(model["noise"], 1e-30) * (model["count"] > 0))


@kernel
def allowance(sensor: Record, rule: Record, view: int) -> float:
    """With no conditions known, a slow change that its neighbours share may be a load or a season that no sensor
    names. So it must go this many times as far. A sudden one need not.
    """
    is_unnamed = view == CONDITIONS and not (
        sensor["seen"]["count"] or rule["is_wanted"] or rule["follows_count"] >= 0
    )
    is_slow = not (sensor["screens"][view]["has_jumped"] or sensor["changes"][LEVEL]["side"])
    is_shared = _explained(sensor["models"][NEIGHBOURS]) > 1 and rule["uses"]["unnamed_load"]
    return _UNNAMED_LOAD if is_unnamed and is_slow and is_shared else 1.0


@kernel
def is_anothers(sensors: Records, rules: Records, slot: int, view: int, scale: int) -> bool:
    """Whether this view's departure at that scale comes from a change in other sensors."""
    suspects, count, model = np.full(1 + VIEWS * MOST_DRIVERS, slot), 1, sensors[slot]["models"][view]
    is_due = False
    for index in range(model["count"] if rules[slot]["follows_count"] < 0 else 0):
        driver = model["drivers"][index]
        if rules[driver]["role"] == SYMPTOM:
            suspects[count], count = driver, count + 1
            is_due |= abs(sensors[driver]["score"]["departure"]) > 0.3
            for other in range(VIEWS):
                if sensors[driver]["screens"][other]["away"] and not sensors[slot]["changes"][LEVEL]["side"]:
                    return True  # Its jump does not show in its means yet.
    if not (is_due and rules[slot]["uses"]["blame"]):
        return False
    left, effects = np.zeros(VIEWS * sensors.size), np.zeros((count, VIEWS * sensors.size))
    for cell in range(left.size):
        sensor, test = sensors[cell // VIEWS], sensors[cell // VIEWS]["tests"][cell % VIEWS]
        model = sensor["models"][cell % VIEWS]
        if test["kept"] and score.is_in_use(sensor, cell % VIEWS):
            margin = max(
                0.5 * (test["upper"][scale] - test["lower"][scale]), sensor["bins"]["resolution"], 1e-30
            )
            left[cell] = (test["means"][scale] - reference.baseline_of(test)) / margin
            for suspect in range(count):
                effect = 1.0 * (suspects[suspect] == cell // VIEWS)
                for index in range(model["count"]):
                    slope = model["weights"][1 + index] / model["scales"][index]
                    effect -= slope * (model["drivers"][index] == suspects[suspect])
                effects[suspect, cell] = effect / margin
    own = VIEWS * slot + view
    whole = left[own]
    for _ in range(count - 1):
        best, most, amount = 0, 0.0, 0.0
        for suspect in range(count):
            along = size = 1e-300
            for cell in range(left.size):
                along, size = along + effects[suspect, cell] * left[cell], size + effects[suspect, cell] ** 2
            gain = (
                along**2
                / size
                * (_INCUMBENT if sensors[suspects[suspect]]["changes"][LEVEL]["side"] else 1.0)
            )
            if gain > most:
                best, most, amount = suspect, gain, along / size
        for cell in range(left.size if best else 0):
            left[cell] -= amount * effects[best, cell]
    explained = whole - left[own]
    return bool(explained / whole > 0.4 and abs(left[own]) < 0.6 + _SLOPE_DOUBT * abs(explained))


@kernel
def release(sensors: Records, slot: int) -> None:
    """A sensor's means are about to forget a change, so take its effect out of the means that rest on it."""
    source = sensors[slot]["tests"][sensors[slot]["fitting"]["lead"]]
    for cell in range(VIEWS * sensors.size):
        model, test = (
            sensors[cell // VIEWS]["models"][cell % VIEWS],
            sensors[cell // VIEWS]["tests"][cell % VIEWS],
        )
        for index in range(model["count"]):
            slope = model["weights"][1 + index] / model["scales"][index] * (model["drivers"][index] == slot)
            for scale in range(reference.SCALES):
                moved = test["means"][scale] - reference.centre_of(test)
                effect = -slope * (source["means"][scale] - reference.centre_of(source))
                test["means"][scale] -= min(max(effect, min(moved, 0.0)), max(moved, 0.0))
