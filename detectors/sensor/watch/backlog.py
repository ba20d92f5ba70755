"""Readings that are older than their sensor's latest: a gateway's buffer, or those of a clock that was set back.

The two cannot be told apart, so they get one rule. An older reading that is new is drawn where it belongs, and is
judged like any other, but only where newer readings have raised nothing. So it can raise an alarm, and can never end or
repeat one that they raised.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from detectors.dating import FAR_GAPS, is_implausible
from detectors.sensor.memory import sensors_of, step_length
from detectors.sensor.place import bins, clock, counter, gate, validity
from detectors.sensor.place.fates import BAD, CONFLICTING, FALSE, LATE, PAUSED, STOPPED, TOO_LATE
from detectors.sensor.records import Buffer, Record
from detectors.sensor.rules import RULE, has_limit
from detectors.sensor.tell import limit
from detectors.sensor.watch import late_limits, turning_back
from detectors.sensor.watch.judging import may_be_zero
from detectors.sensor.watch.reading import CHANGED, STEP_ONLY, rate_unit, take_reading

_SURPRISES = 3
"""After this many values that cannot be repeats, those that follow are taken to be new as well."""


def seen_before(sensor: Record, position: float, value: float) -> int | None:
    """REPEATED or CONFLICTING if one of the latest readings had this position. A good value may replace a bad one."""
    for own in (sensor["backlog"], sensor["clock"]):
        positions = own["positions"][: own["seen"]].tolist()
        if position in positions:
            return validity.compared(float(own["values"][positions.index(position)]), value)
    return None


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
    if not (goes_on or (rule["by_exception"] and position > backlog["positions"][0])):
        late_limits.end_stretch(sensor, rule, tell)
    if not goes_on:
        backlog["surprises"], backlog["last_residual"] = 0, np.nan
    if position < own["first"]:
        _begin_earlier(sensor, position, goes_on)
    left = clock.fill_gap(own, position)
    if not goes_on or (left < 0 and gap > clock.SKIPPED * own["spacing"]):
        backlog["counter"]["count"] = 0
    fate, level = _judge(sensor, rule, position, value, left >= 0)
    _push(backlog["positions"], position)
    _push(backlog["values"], value)
    backlog["seen"] += 1
    backlog["count"] += fate not in (TOO_LATE, CONFLICTING)
    is_learning = sensor["bins"]["width"] and not sensor["control"]["paused"]
    if fate == LATE and not math.isnan(level):
        if not (goes_on and backlog["levels"].any()):
            backlog["levels"], backlog["bin_count"] = level, 0
        if is_learning:
            _bin(machine, packed_rules, slot, position, level, tell)
        _push(backlog["levels"], level)
    if (fate == LATE or (fate == FALSE and left >= 0)) and has_limit(rule) and not math.isnan(level):
        late_limits.check(sensor, rule, position, level, gap if goes_on else 0.0, fate, tell)
    if left == 0:
        late_limits.end_gap(sensor, rule, tell)
    backlog["in_a_row"] += fate == LATE and not is_history
    if fate == LATE and is_learning and not is_history and turning_back.was_misdated(sensor, position):
        turning_back.turn_back(machine, sensor, position)
    return PAUSED if fate == LATE and sensor["control"]["paused"] else fate


def _begin_earlier(sensor: Record, position: float, goes_on: bool) -> None:
    """The time before the first reading is a gap too, but is not compared with references that were learnt after it."""
    own, backlog, first = sensor["clock"], sensor["backlog"], float(sensor["clock"]["first"])
    if goes_on or not is_implausible(first - position, float(own["spacing"]), _timed(own)):
        own["first"], backlog["judged_to"] = position, max(backlog["judged_to"], first)
        clock.note_gap(own, math.nextafter(position, -math.inf), first)


def _judge(
    sensor: Record, rule: Record, position: float, value: float, is_in_a_gap: bool
) -> tuple[int, float]:
    own, backlog = sensor["clock"], sensor["backlog"]
    if math.isnan(value):
        return BAD, value
    if rule["counter"]:
        backlog["counter"]["highest"] = sensor["counter"]["highest"]
        if counter.looks_false(backlog["counter"], position, value):
            return FALSE, math.nan
        value = counter.rate_of(backlog["counter"], position, value) * rate_unit(own)
    if rule["gated"]:
        is_heard = abs(position - backlog["gate"]["heard_at"]) < abs(
            position - sensor["control"]["gate"]["heard_at"]
        )
        if gate.is_off((backlog if is_heard else sensor["control"])["gate"], position):
            return STOPPED, value
    if not rule["counter"] and validity.looks_false(sensor["validity"], value, may_be_zero(rule)):
        return FALSE, value
    if position < own["first"]:
        return TOO_LATE, value
    if not (is_in_a_gap or position >= own["positions"][min(own["seen"], clock.FIRST_READINGS) - 1]):
        return _in_covered_time(sensor, rule, position, value), value
    return LATE, value


def _in_covered_time(sensor: Record, rule: Record, position: float, value: float) -> int:
    """Too far back to remember each reading, so a repeat is known by fitting the bins."""
    backlog, own = sensor["backlog"], sensor["bins"]
    place = bins.count_until(own, position)
    is_known = (
        place > 0 and own["closed"][place - 1]["at"] == position and own["closed"][place - 1]["steps"] == 1
    )
    around, side = (
        own["closed"][max(place - 1, 0) : min(place + 1, own["filled"])],
        limit.side_of(rule, value),
    )
    drawn = (own["origin"] + around["most" if side > 0 else "least"]).tolist()
    is_old_news = (
        side and not backlog["limit"]["outside"] and side in [limit.side_of(rule, at) for at in drawn]
    )
    if math.isnan(value) or is_old_news:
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
        (own, "latest", np.resize(backlog["levels"], clock.FIRST_READINGS)),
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


def _timed(own: Record) -> bool:
    return bool(own["axis"] == clock.TIME)


def _push(latest: Buffer, value: float) -> None:
    latest[1:] = latest[:-1]
    latest[0] = value
