"""Fitting a sensor's two models again, and putting a new one to use if it is clearly better.

One that was fitted again and again would learn the wear, so no model is replaced for being better during an episode.
"""

import math

import numpy as np

from detectors._numeric import Floats, Ints, kernel, quantile_of, variable
from detectors.sensor import attribute, bins, episode, expect, life, limits, reference, score, states
from detectors.sensor.drivers import fit_best, fit_on
from detectors.sensor.episode import MENDING
from detectors.sensor.memory import HEAD, HEAD_BYTES, SENSOR
from detectors.sensor.records import (
    CONDITIONS,
    FIRST_READINGS,
    FURTHER,
    LEVEL,
    MOST_DRIVERS,
    NEIGHBOURS,
    NOISE,
    SPREAD,
    TIME,
    VIEWS,
    Buffer,
    Record,
    Records,
)
from detectors.sensor.regression import MODEL, WORTHWHILE, is_blank, misfit, predict_rows
from detectors.sensor.rules import DUTY, RULE, SYMPTOM, brief_steps, mature_steps
from detectors.sensor.sample import rows_before

_MODEL_BYTES = MODEL.itemsize
_FIRST_REVIEW = 24
_CONDITION_SHARE = 0.03
"""Load and weather are known to be causes, so they need to explain less than a neighbour does."""


@kernel
def is_due(sensor: Record, rule: Record) -> bool:
    """Each time the history has grown by half; sooner if `follows` has changed, or the models have had no answer."""
    fitting, steps, level = sensor["fitting"], sensor["bins"]["steps"], sensor["changes"][LEVEL]
    is_lost = fitting["unanswered"] > _FIRST_REVIEW
    if not sensor["life"]["has_begun"]:
        return bool(steps >= FIRST_READINGS)
    if level["ending"] == MENDING:
        return bool(level["calm"] >= brief_steps(sensor) or is_lost)
    is_stale = steps >= max(fitting["next_review"], _FIRST_REVIEW) and not level["side"]
    return bool(is_stale or is_lost or fitting["follows"] != _signature(rule))


@kernel
def _signature(rule: Record) -> int:
    signature = rule["follows_count"] + 1
    for index in range(rule["follows_count"]):
        signature = signature * 131 + rule["follows"][index]
    return int(signature)


@kernel
def review(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """True if that has ended an episode."""
    sample, sensors = machine[:HEAD_BYTES].view(HEAD)[0]["sample"], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    rule, fitting, level, was_unsteady = (
        rules[slot],
        sensor["fitting"],
        sensor["changes"][LEVEL],
        sensor["changes"][SPREAD]["side"],
    )
    is_forced, is_lost = fitting["follows"] != _signature(rule), fitting["unanswered"] > _FIRST_REVIEW
    if level["ending"] == MENDING:
        life.rebase(
            sample,
            sensors,
            slot,
            level["onset_at"],
            min(life.age(sensor), int(mature_steps(sensor))),
            variable(0),
        )
        reference.set_means(sensor["tests"][NOISE], reference.centre_of(sensor["tests"][NOISE]))
        level["ending"] = episode.REPAIRED
        return False
    fitting["follows"] = _signature(rule)
    if not sensor["life"]["has_begun"]:
        _begin(sensor, rule)
        return False
    # After trouble the waits start short again, so that a driver that comes back is soon in use.
    wait = 2 * _FIRST_REVIEW if is_forced or is_lost else max(2 * fitting["wait"], _FIRST_REVIEW)
    fitting["wait"] = min(wait, max(sensor["bins"]["steps"] // 2, 1))
    fitting["next_review"], fitting["unanswered"] = sensor["bins"]["steps"] + fitting["wait"], 0
    positions, table = rows_before(sample, sensors, slot, level["onset_at"] if level["side"] else np.inf)
    named, others = _candidates(sensors, rules, slot)
    _note_conditions(sensors, rule, slot, named, table)
    if rule["role"] != SYMPTOM and attribute.is_a_condition(sensors, rules, slot):
        return False
    fitted = np.zeros(VIEWS * _MODEL_BYTES, np.uint8).view(MODEL)
    residuals = _fit_views(fitted, sensor, rule, slot, named, others, table, positions)
    for view in range(VIEWS - 1, -1, -1):
        old, new = sensor["models"][view], fitted[view]
        held_out = table[slot] if is_blank(new) else residuals[view]
        is_needed = is_forced or (is_lost and _lacks_a_driver(sensors, slot, old))
        is_wanted = not (level["side"] or was_unsteady) and (is_lost or not is_blank(new))
        if not (is_blank(new) and is_blank(old)) and (
            is_needed
            or (is_wanted and _is_better(sensor, view, is_blank(new), held_out, table, slot, positions))
        ):
            sensor["models"][view] = new
            _adopt(sensor, rule, view, held_out, table, positions)
    return bool(was_unsteady != sensor["changes"][SPREAD]["side"])


@kernel
def _candidates(sensors: Records, rules: Records, slot: int) -> tuple[Ints, Ints]:
    """Of the other sensors that are sound and reporting: those that are its conditions, and all."""
    rule, named_count, count = rules[slot], 0, 0
    named, others = np.empty(sensors.size, np.int64), np.empty(sensors.size, np.int64)
    for other in range(sensors.size):
        is_named = rule["follows_count"] < 0 and rules[other]["role"] != SYMPTOM
        for index in range(rule["follows_count"]):
            is_named = is_named or rule["follows"][index] == other
        is_sound = is_named or not expect.is_faulty(sensors[other])
        if other != slot and is_sound and _is_reporting(sensors, slot, other):
            others[count], named[named_count] = other, other
            count, named_count = count + 1, named_count + is_named
    return named[:named_count], others[:count]


@kernel
def _is_reporting(sensors: Records, slot: int, other: int) -> bool:
    binned = sensors[slot]["bins"]
    return not np.isnan(expect.measured(sensors[other], bins.newest(binned)["at"], binned["width"]))


@kernel
def _lacks_a_driver(sensors: Records, slot: int, model: Record) -> bool:
    is_found = False
    for index in range(model["count"]):
        is_found |= np.isnan(model["centres"][index]) or not _is_reporting(
            sensors, slot, variable(model["drivers"][index])
        )
    return is_found


@kernel
def _note_conditions(sensors: Records, rule: Record, slot: int, named: Ints, table: Floats) -> None:
    sensor, seen = sensors[slot], sensors[slot]["seen"]
    if rule["role"] == DUTY and table.shape[1]:
        high = abs(sensor["bins"]["origin"] + quantile_of(table[slot], 0.9))
        seen["running_level"] = max(seen["running_level"], high)
    seen["count"] = 0
    for other in named:
        expect.note_condition(seen, other, table[other], sensors[other]["bins"]["resolution"])


@kernel
def _fit_views(
    fitted: Records,
    sensor: Record,
    rule: Record,
    slot: int,
    named: Ints,
    others: Ints,
    table: Floats,
    positions: Floats,
) -> tuple[Floats, Floats]:
    """Returns each view's held-out residuals. With no named conditions, the first view is a second opinion: it is
    given the sensors that the neighbours' view has not taken.
    """
    values, timed = table[slot], sensor["clock"]["axis"] == TIME
    first, second, by_neighbours = fitted[CONDITIONS], fitted[NEIGHBOURS], table[slot]
    if rule["follows_count"] >= 0:
        return fit_on(first, values, table, named, positions, timed and rule["follows_count"] > 0), values
    if others.size > named.size and rule["uses"]["neighbours"]:
        by_neighbours = fit_best(second, values, table, others, positions, timed, WORTHWHILE)
    offered, share = (
        (named, _CONDITION_SHARE)
        if named.size or not rule["uses"]["second_opinion"]
        else (_without(others, second), WORTHWHILE)
    )
    by_conditions = fit_best(first, values, table, offered, positions, timed, share)
    if 0 < first["count"] < named.size <= MOST_DRIVERS and rule["uses"]["all_conditions"]:
        # One that has hardly moved yet, as ambient in a week, will.
        by_conditions = fit_on(first, values, table, named, positions, timed)
    if _without(others, first).size == _without(_without(others, first), second).size:
        second["count"] = second["families"] = 0  # It adds nothing.
    return by_conditions, by_neighbours


@kernel
def _without(slots: Ints, model: Record) -> Ints:
    """Those that are not the model's drivers."""
    kept, count = slots.copy(), 0
    for slot in slots:
        kept[count], is_used = slot, False
        for index in range(model["count"]):
            is_used = is_used or model["drivers"][index] == slot
        count += not is_used
    return kept[:count]


@kernel
def _is_better(
    sensor: Record, view: int, is_none: bool, held_out: Floats, table: Floats, slot: int, positions: Floats
) -> bool:
    """Even no model is better than one whose drivers have outgrown the range that it was fitted on."""
    old, rows = sensor["models"][view], positions.size
    if sensor["tests"][view]["is_mature"] and sensor["fitting"]["sampled"] < mature_steps(sensor):
        return False
    if is_blank(old):  # It must explain more than the sensor's states do.
        test = sensor["tests"][view]
        noise = test["references"][max(test["kept"] - 1, 0)]["sd"][0]
        return bool(not sensor["states"][view]["count"] or misfit(held_out) < (1 - WORTHWHILE) * noise**2)
    found, seen = predict_rows(old, table, positions), 0
    residuals = found[0]
    for row in range(rows):
        residuals[row] = table[slot, row] - found[0, row]
        seen += found[1, row] < old["noise"]
    if seen < 0.9 * rows or is_none:
        return bool(seen < 0.9 * rows)
    return bool(misfit(held_out) < (1 - WORTHWHILE) * misfit(residuals))


@kernel
def _begin(sensor: Record, rule: Record) -> None:
    """References from its first steps, on its own: it has no drivers yet."""
    binned = sensor["bins"]
    values, positions = np.empty(binned["filled"]), np.empty(binned["filled"])
    for index in range(values.size):
        values[index], positions[index] = binned["closed"][index]["mean"], binned["closed"][index]["at"]
    limits.begin_turns(sensor["limit"], binned["origin"] + quantile_of(values[:3], 0.5))
    _replay(sensor, rule, variable(CONDITIONS), values, np.full(values.size, 1.0), positions)
    sensor["life"]["has_begun"], sensor["fitting"]["sampled"] = 1, binned["steps"]


@kernel
def _adopt(
    sensor: Record, rule: Record, view: int, held_out: Floats, table: Floats, positions: Floats
) -> None:
    """A new model's references come from its residuals on rows that it was not fitted to. An open episode goes on."""
    models, fitting, rows, level = (
        sensor["models"],
        sensor["fitting"],
        held_out.size,
        sensor["changes"][LEVEL],
    )
    is_sharper = is_blank(models[CONDITIONS]) or models[NEIGHBOURS]["noise"] < models[CONDITIONS]["noise"]
    lead = NEIGHBOURS if is_sharper and not is_blank(models[NEIGHBOURS]) else CONDITIONS
    if lead != fitting["lead"]:
        fitting["lead"] = lead
        score.restart(sensor, variable(NOISE))
    residuals, steps, total = predict_rows(models[view], table, positions)[2], np.empty(rows), 0.0
    for row in range(rows):
        residuals[row] = held_out[row] / max(residuals[row] * rule["uses"]["regime_noise"], 1)
        steps[row] = math.sqrt(positions[rows - 1] - positions[row] + sensor["bins"]["width"])
        total += steps[row]
    for row in range(rows):  # The sample keeps fewer of the older rows, so each stands for more steps.
        steps[row] = 1 + max(fitting["sampled"] - rows, 0) * steps[row] / total
    _replay(sensor, rule, view, residuals, steps, positions)
    if level["side"] and level["view"] == view:
        level["view"] = view = view if score.is_in_use(sensor, view) else CONDITIONS
        level["baseline"], sensor["changes"][FURTHER]["side"] = (
            reference.baseline_of(sensor["tests"][view]),
            0,
        )
        reference.set_means(sensor["tests"][view], level["baseline"] + level["side"] * level["held"])


@kernel
def _replay(
    sensor: Record, rule: Record, view: int, residuals: Floats, steps: Floats, positions: Floats
) -> None:
    """Score past residuals anew, and put them in the bins in place of the old model's."""
    binned, found, is_raw = sensor["bins"], sensor["states"][view], is_blank(sensor["models"][view])
    score.begin_screen(sensor["screens"][view], residuals)
    score.restart(sensor, view)
    reference.set_means(sensor["tests"][view], sensor["screens"][view]["level"])
    states.forget(found)
    if view == sensor["fitting"]["lead"]:
        score.restart(sensor, variable(NOISE))
    is_sound = variable(1) > 0  # A literal True would have the scoring compiled again.
    for row in range(residuals.size):
        is_zero = is_raw and score.is_zero(binned, residuals[row])
        is_taken = score.take(sensor, rule, view, residuals[row], steps[row], is_sound, is_zero, not is_sound)
        residuals[row] = residuals[row] - found["levels"][found["present"]] if is_taken else np.nan
        score.update_references(sensor, rule, is_sound)
    bins.rewrite(binned, view, residuals, positions)
