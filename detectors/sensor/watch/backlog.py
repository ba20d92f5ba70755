"""Readings that are older than their sensor's latest: a gateway's buffer, or those of a clock that was set back.

The two cannot be told apart, so they get one rule. An older reading that is new is drawn where it belongs, and is
judged like any other, but only where newer readings have raised nothing. So it can raise an alarm, and can never end or
repeat one that they raised.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from detectors.dating import ENOUGH_RECORDS, FAR_GAPS, is_implausible
from detectors.sensor.expect import sample
from detectors.sensor.machine import HEAD_BYTES, sensors_of, step_length
from detectors.sensor.place import bins, clock, counter, gate, validity
from detectors.sensor.place.fates import BAD, CONFLICTING, FALSE, LATE, PAUSED, REPEATED, STOPPED, TOO_LATE
from detectors.sensor.records import Buffer, Record
from detectors.sensor.rules import RULE, has_limit
from detectors.sensor.watch import late_limits
from detectors.sensor.watch.judging import may_be_zero
from detectors.sensor.watch.reading import CHANGED, STEP_ONLY, rate_unit, take_reading

_SURPRISES = 3
"""After this many values that cannot be repeats, those that follow are taken to be new as well."""


def seen_before(sensor: Record, position: float, value: float) -> int | None:
    """REPEATED or CONFLICTING if one of the latest readings had this position. A good value may replace a bad one."""
    for own in (sensor["backlog"], sensor["clock"]):
        positions = own["positions"][: own["seen"]].tolist()
        if position in positions:
            return compared(float(own["values"][positions.index(position)]), value)
    return None


def compared(first: float, second: float) -> int | None:
    if math.isnan(first):
        return REPEATED if math.isnan(second) else None
    return REPEATED if first == second else CONFLICTING


def take_older(
    machine: Buffer,
    packed_rules: Buffer,
    slot: int,
    position: float,
    value: float,
    is_history: bool,
    tell: Callable[[bool], None],
) -> int:
    """Returns its fate. `tell` is called when an episode has changed, with True for a stretch that is already over."""
    sensor, rule = sensors_of(machine)[slot], packed_rules.view(RULE)[slot]
    own, backlog = sensor["clock"], sensor["backlog"]
    if position <= own["floor"]:
        return TOO_LATE
    if (known := seen_before(sensor, position, value)) is not None:
        return known
    if backlog["front"] != own["positions"][0]:
        backlog["front"], backlog["in_a_row"], backlog["surprises"] = own["positions"][0], 0, 0
    gap = abs(position - float(backlog["positions"][0])) if backlog["seen"] else math.inf
    goes_on = gap <= FAR_GAPS * step_length(sensor)
    if not goes_on:
        late_limits.end_stretch(sensor, tell)
        backlog["surprises"], backlog["last_residual"] = 0, np.nan
    if position < own["first"] and sensor["bins"]["width"]:
        _begin_earlier(sensor, position, goes_on)
    left = clock.fill_gap(own, position)
    if not goes_on or (left < 0 and gap > clock.SKIPPED * own["spacing"]):
        backlog["counter"]["count"] = 0
    fate, level = _judge(sensor, rule, position, value, left >= 0, goes_on)
    _push(backlog["positions"], position)
    _push(backlog["values"], value)
    backlog["seen"] += 1
    backlog["count"] += fate not in (TOO_LATE, CONFLICTING)
    if fate == LATE and not math.isnan(level):
        if not (goes_on and backlog["bin_count"]):
            backlog["levels"], backlog["bin_count"] = level, 0
        _bin(machine, packed_rules, slot, position, level, tell)
        _push(backlog["levels"], level)
    if fate in (LATE, FALSE) and has_limit(rule) and not math.isnan(level):
        late_limits.check(sensor, rule, position, level, gap if goes_on else 0.0, fate, left >= 0, tell)
    if left == 0:
        late_limits.tell_what_is_owed(sensor, tell)
    if fate == LATE and not is_history and _was_misdated(sensor, position):
        _turn_back(machine, sensor, position)
    return PAUSED if fate == LATE and sensor["control"]["paused"] else fate


def _begin_earlier(sensor: Record, position: float, goes_on: bool) -> None:
    """The time before the first reading is a gap too, but is not compared with references that were learnt after it."""
    own, backlog, first = sensor["clock"], sensor["backlog"], float(sensor["clock"]["first"])
    if goes_on or not is_implausible(first - position, float(own["spacing"]), _timed(own)):
        own["first"], backlog["judged_to"] = position, max(backlog["judged_to"], first)
        clock.note_gap(own, math.nextafter(position, -math.inf), first)


def _judge(
    sensor: Record, rule: Record, position: float, value: float, is_in_a_gap: bool, goes_on: bool
) -> tuple[int, float]:
    own, backlog = sensor["clock"], sensor["backlog"]
    if math.isnan(value):
        return BAD, value
    if rule["counter"]:
        backlog["counter"]["highest"] = sensor["counter"]["highest"]
        value = counter.rate_of(backlog["counter"], position, value) * rate_unit(own)
    if rule["gated"]:
        is_heard = abs(position - backlog["gate"]["heard_at"]) < abs(
            position - sensor["control"]["gate"]["heard_at"]
        )
        if gate.is_off((backlog if is_heard else sensor["control"])["gate"], position):
            return STOPPED, value
    if not rule["counter"] and validity.looks_false(sensor["validity"], value, may_be_zero(rule)):
        return FALSE, value
    if not sensor["bins"]["width"]:
        return TOO_LATE, value
    if position < own["first"]:
        return TOO_LATE, value
    if not (is_in_a_gap or position >= own["positions"][min(own["seen"], clock.FIRST_READINGS) - 1]):
        return _in_covered_time(sensor, position, value), value
    return LATE, value


def _in_covered_time(sensor: Record, position: float, value: float) -> int:
    """Too far back to remember each reading, so a repeat is known by fitting the bins."""
    backlog, own = sensor["backlog"], sensor["bins"]
    place = bins.count_until(own, position)
    is_known = (
        place > 0 and own["closed"][place - 1]["at"] == position and own["closed"][place - 1]["steps"] == 1
    )
    if math.isnan(value):
        return TOO_LATE
    if bins.may_hold(own, position, value):
        return LATE if backlog["surprises"] >= _SURPRISES and not is_known else TOO_LATE
    backlog["surprises"] += 1
    return CONFLICTING if is_known and backlog["surprises"] < _SURPRISES else LATE


def _bin(
    machine: Buffer,
    packed_rules: Buffer,
    slot: int,
    position: float,
    level: float,
    tell: Callable[[bool], None],
) -> None:
    """As for newer readings, a bin takes its step when the next is begun, and so after its drivers have come."""
    sensor = sensors_of(machine)[slot]
    own, backlog = sensor["bins"], sensor["backlog"]
    at = float(backlog["bin_at"])
    count = bins.count_until(own, at) if backlog["bin_count"] else 0
    last = own["closed"][count - 1] if count else None
    own["count"] += 1
    if own["open_count"] and bins.index_of(own, position) == own["open_index"]:
        bins.put(own, position, level)
        return
    if last is not None and last["at"] == at and last["steps"] == 1:
        if bins.index_of(own, at) == bins.index_of(own, position):
            backlog["bin_count"] += 1
            level -= own["origin"]
            last["mean"] += (level - last["mean"]) / backlog["bin_count"]
            last["least"], last["most"] = min(last["least"], level), max(last["most"], level)
            return
        if min(at, position) >= backlog["judged_to"]:
            with _as_of(sensor, count, position):
                own["steps"] += 1
                if take_reading(machine, packed_rules, slot, position, level, STEP_ONLY) & CHANGED:
                    tell(False)
    backlog["bin_at"], backlog["bin_count"] = bins.insert(own, position, level, 2.5 * step_length(sensor)), 1


@contextmanager
def _as_of(sensor: Record, count: int, position: float) -> Iterator[None]:
    """Show the later stages the sensor as it was after that many bins."""
    own, backlog = sensor["bins"], sensor["backlog"]
    shown = (
        (own, "filled", count),
        (own, "latest", backlog["levels"]),
        (sensor["validity"], "latest", backlog["levels"][:3]),
        (sensor["clock"], "positions", position),
        (sensor["spread"], "last_residual", backlog["last_residual"]),
        (sensor["fitting"], "unanswered", 0),
        (sensor["life"], "is_idle", 0),
    )
    kept = [part[name].copy() for part, name, _ in shown]
    for part, name, value in shown:
        part[name] = value
    yield
    backlog["last_residual"] = sensor["spread"]["last_residual"]
    for (part, name, _), value in zip(shown, kept, strict=True):
        part[name] = value


def _was_misdated(sensor: Record, position: float) -> bool:
    """The latest readings are implausibly far ahead, and more have come from before them than there were of them."""
    own, backlog = sensor["clock"], sensor["backlog"]
    backlog["in_a_row"] += 1
    if backlog["in_a_row"] < max(own["seen"] - own["seen_before_leap"], ENOUGH_RECORDS):
        return False
    if not own["seen_before_leap"] and (sensor["limit"]["stage"] or sensor["drift"]["side"]):
        return False  # This may be its history, and nothing speaks against the date of its alarm.
    is_in_order = bool((np.diff(backlog["positions"][:ENOUGH_RECORDS]) < 0).all())
    ahead = float(own["positions"][0]) - position
    return is_in_order and is_implausible(ahead, float(own["spacing"]), _timed(own))


def _turn_back(machine: Buffer, sensor: Record, position: float) -> None:
    """What was drawn at the wrong dates goes. What was learnt from it stays."""
    own, backlog, drawn = sensor["clock"], sensor["backlog"], sensor["bins"]
    drawn["filled"], drawn["open_count"], drawn["latest"] = (
        bins.count_until(drawn, position),
        0,
        backlog["levels"],
    )
    sample.forget_after(machine[:HEAD_BYTES].view(sample.SAMPLE)[0], position)
    known = np.minimum.accumulate(backlog["positions"])
    known[ENOUGH_RECORDS:] = known[ENOUGH_RECORDS - 1] - own["spacing"] * np.arange(
        1, known.size - ENOUGH_RECORDS + 1
    )
    own["positions"], own["values"], own["seen_before_leap"] = known, backlog["values"], 0
    own["gaps"][own["gaps"][:, 1] > position] = 0
    sensor["counter"], sensor["validity"]["latest"] = backlog["counter"], backlog["levels"][:3]
    backlog["seen"] = backlog["bin_count"] = 0
    dated = (
        (own, ("first",)),
        (drawn, ("open_at",)),
        (backlog, ("judged_to",)),
        (sensor["drift"], ("onset_at",)),
        (sensor["validity"], ("novel_at",)),
        (sensor["limit"], ("outside_from", "passed_from", "passed_to", "judged_to")),
    )
    for part, names in dated:
        for name in names:
            part[name] = min(part[name], position)


def _timed(own: Record) -> bool:
    return bool(own["axis"] == clock.TIME)


def _push(latest: Buffer, value: float) -> None:
    latest[1:] = latest[:-1]
    latest[0] = value
