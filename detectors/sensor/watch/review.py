"""Fitting a sensor's two models again, and deciding whether the new ones should take over."""

import numpy as np

from detectors._numeric import Floats, Ints, kernel, quantile_of, variable
from detectors.sensor.expect import conditions
from detectors.sensor.expect.drivers import fit_best, fit_on
from detectors.sensor.expect.regimes import MOST_DRIVERS
from detectors.sensor.expect.regression import (
    MODEL,
    WORTHWHILE,
    explains_most,
    is_blank,
    misfit,
    predict_rows,
)
from detectors.sensor.expect.sample import SAMPLE, rows_between
from detectors.sensor.memory import HEAD_BYTES, SENSOR, mature_steps
from detectors.sensor.place.clock import FIRST_READINGS, TIME
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, VIEWS, Buffer, Record, Records
from detectors.sensor.rules import DUTY, RULE, SYMPTOM
from detectors.sensor.tell import episode
from detectors.sensor.watch import rebuilding, repair
from detectors.sensor.watch.opening import is_only_a_driver

MODEL_BYTES = MODEL.itemsize
_FIRST_REVIEW = 24
_MOSTLY_SEEN = 0.9
_CONDITION_SHARE = 0.03
"""Load and weather are known to be causes, so they need to explain less than a neighbour does."""
_RUN = 12


@kernel
def is_due(sensor: Record, rule: Record) -> bool:
    """Each time the history has grown by half; sooner if `follows` has changed, or the models have had no answer."""
    fitting, steps = sensor["fitting"], sensor["bins"]["steps"]
    if not sensor["life"]["has_begun"]:
        return bool(steps >= FIRST_READINGS)
    if episode.is_mending(sensor["drift"]):
        return bool(repair.steps_to_go(sensor) <= 0 or fitting["unanswered"] > _FIRST_REVIEW)
    is_stale = steps >= max(fitting["next_review"], _FIRST_REVIEW) and not is_faulty(sensor)
    return bool(is_stale or fitting["follows"] != _signature(rule) or fitting["unanswered"] > _FIRST_REVIEW)


@kernel
def is_faulty(sensor: Record) -> bool:
    """An episode that opened against a young reference is in doubt: a driver may yet be found that explains it."""
    return bool(sensor["drift"]["side"] and sensor["tests"][sensor["drift"]["view"]]["is_mature"])


@kernel
def _signature(rule: Record) -> int:
    signature = rule["follows_count"] + 1
    for index in range(rule["follows_count"]):
        signature = signature * 131 + rule["follows"][index]
    return int(signature)


@kernel
def review(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """A new model takes over only if it is clearly better, since one that was fitted again and again would learn the
    wear. True if that has ended an episode.
    """
    sample, sensors = machine[:HEAD_BYTES].view(SAMPLE)[0], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    rule, fitting, drift = rules[slot], sensor["fitting"], sensor["drift"]
    if not sensor["life"]["has_begun"]:
        rebuilding.begin(sensor)
        fitting["follows"] = _signature(rule)
        return False
    if episode.is_mending(drift):
        repair.finish_repair(sample, sensor, rule)
        return False
    is_forced, is_lost = fitting["follows"] != _signature(rule), fitting["unanswered"] > _FIRST_REVIEW
    was_open, was_faulty = (drift["side"], sensor["spread"]["is_open"]), is_faulty(sensor)
    _schedule(fitting, sensor["bins"]["steps"], is_forced or is_lost)
    fitting["follows"] = _signature(rule)
    positions, table = rows_between(
        sample, sensors, slot, -np.inf, drift["onset_at"] if was_faulty else np.inf
    )
    named, others = candidates(sensors, rules, slot)
    _note_conditions(sensors, rule, slot, named, table)
    if (
        rule["role"] != SYMPTOM
        and not (drift["side"] or sensor["spread"]["is_open"])
        and is_only_a_driver(sensors, rules, slot)
    ):
        return False
    fitted = np.zeros(VIEWS * MODEL_BYTES, np.uint8).view(MODEL)
    residuals = _fit_views(fitted, sensor, rule, slot, named, others, table, positions)
    for view in range(VIEWS - 1, -1, -1):
        old, new, held_out = sensor["models"][view], fitted[view], residuals[view]
        if is_blank(new) and is_blank(old):
            continue
        if not (is_forced or (is_lost and _lacks_a_driver(sensors, slot, old))):
            is_calm = not (was_faulty or sensor["spread"]["is_open"])
            is_wanted = is_calm and (explains_most(new) if drift["side"] else is_lost or not is_blank(new))
            if not (is_wanted and _is_better(sensor, view, is_blank(new), held_out, table, slot, positions)):
                continue
        rebuilding.adopt(sensor, view, fitted, table[slot] if is_blank(new) else held_out, table, positions)
        if drift["side"] and (drift["view"] == view or not was_faulty):
            episode.end(drift, episode.EXPLAINED)
    return bool(was_open != (drift["side"], sensor["spread"]["is_open"]))


@kernel
def _schedule(fitting: Record, steps: int, is_troubled: bool) -> None:
    """After trouble the waits start short again, so that a driver that comes back is soon in use."""
    wait = 2 * _FIRST_REVIEW if is_troubled else max(2 * fitting["wait"], _FIRST_REVIEW)
    fitting["wait"] = min(wait, max(steps // 2, 1))
    fitting["next_review"], fitting["unanswered"] = steps + fitting["wait"], 0


@kernel
def candidates(sensors: Records, rules: Records, slot: int) -> tuple[Ints, Ints]:
    """Of the other sensors that are sound and reporting: those that are its conditions, and all."""
    rule, named_count, count = rules[slot], 0, 0
    named, others = np.empty(sensors.size, np.int64), np.empty(sensors.size, np.int64)
    for other in range(sensors.size):
        is_named = rule["follows_count"] < 0 and rules[other]["role"] != SYMPTOM
        for index in range(rule["follows_count"]):
            is_named = is_named or rule["follows"][index] == other
        if (
            other != slot
            and (is_named or not is_faulty(sensors[other]))
            and _is_reporting(sensors, slot, other)
        ):
            others[count], named[named_count] = other, other
            count, named_count = count + 1, named_count + is_named
    return named[:named_count], others[:count]


@kernel
def _is_reporting(sensors: Records, slot: int, other: int) -> bool:
    bins = sensors[slot]["bins"]
    return not np.isnan(
        conditions.value_of(sensors[other], bins["closed"][bins["filled"] - 1]["at"], bins["width"])
    )


@kernel
def _lacks_a_driver(sensors: Records, slot: int, model: Record) -> bool:
    for index in range(model["count"]):
        if np.isnan(model["centres"][index]) or not _is_reporting(
            sensors, slot, variable(model["drivers"][index])
        ):
            return True
    return False


@kernel
def _note_conditions(sensors: Records, rule: Record, slot: int, named: Ints, table: Floats) -> None:
    sensor, seen = sensors[slot], sensors[slot]["seen"]
    if rule["role"] == DUTY and table.shape[1]:
        high = abs(sensor["bins"]["origin"] + quantile_of(table[slot], 0.9))
        seen["running_level"] = max(seen["running_level"], high)
    seen["count"] = 0
    for other in named:
        conditions.note_condition(seen, other, table[other], sensors[other]["bins"]["resolution"])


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
    if others.size > named.size:
        by_neighbours = fit_best(second, values, table, others, positions, timed, WORTHWHILE)
    offered, share = (named, _CONDITION_SHARE) if named.size else (without(others, second), WORTHWHILE)
    by_conditions = fit_best(first, values, table, offered, positions, timed, share)
    if (
        0 < first["count"] < named.size <= MOST_DRIVERS
    ):  # One that has hardly moved yet, as ambient in a week, will.
        by_conditions = fit_on(first, values, table, named, positions, timed)
    if without(others, first).size == without(without(others, first), second).size:
        second["count"] = second["families"] = 0  # It adds nothing.
    return by_conditions, by_neighbours


@kernel
def without(slots: Ints, model: Record) -> Ints:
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
    if is_blank(old):
        return True
    found, seen = predict_rows(old, table, positions), 0
    residuals = found[0]
    for row in range(rows):
        residuals[row] = table[slot, row] - found[0, row]
        seen += found[1, row] < old["noise"]
    if seen < _MOSTLY_SEEN * rows:
        return True
    if is_none:
        return False
    if misfit(held_out) < (1 - WORTHWHILE) * misfit(residuals):
        return True
    return bool(rows > 8 * _RUN and _slow_misfit(held_out) < (1 - 2 * WORTHWHILE) * _slow_misfit(residuals))


@kernel
def _slow_misfit(residuals: Floats) -> float:
    """Of the medians of runs of rows. A season adds little to the noise, and much to this."""
    medians = np.empty(residuals.size // _RUN)
    for run in range(medians.size):
        medians[run] = quantile_of(residuals[_RUN * run : _RUN * (run + 1)], 0.5)
    return misfit(medians)
