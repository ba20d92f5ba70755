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
from detectors.sensor import bins, counter, gate, late_limits, limits, order, sample, validate
from detectors.sensor.fates import BAD, CONFLICTING, FALSE, LATE, PAUSED, STOPPED, TOO_LATE
from detectors.sensor.memory import head_of, sensors_of
from detectors.sensor.pipeline import CHANGED, STEP_ONLY, rate_unit, take_reading
from detectors.sensor.records import FIRST_READINGS, TIME, Buffer, Record
from detectors.sensor.rules import RULE, STATE, YEAR, has_limit, step_length

LONGEST_OUTAGE = 3 * YEAR
"""No gateway sends a buffer from further back."""
_SURPRISES = 3
"""After this many values that cannot be repeats, those that follow are taken to be new as well."""


def seen_before(sensor: Record, position: float, value: float) -> int | None:
    """REPEATED or CONFLICTING if one of the latest readings had this position. A good value may replace a bad one."""
    for latest in (sensor["backlog"], sensor["clock"]):
        positions = latest["positions"][: latest["seen"]].tolist()
        if position in positions:
            return validate.compared(float(latest["values"][positions.index(position)]), value)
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
    clock, backlog = sensor["clock"], sensor["backlog"]
    if position <= clock["floor"]:
        return TOO_LATE
    if (known := seen_before(sensor, position, value)) is not None:
        return known
    if rule["role"] == STATE:
        return TOO_LATE
    if backlog["front"] != clock["positions"][0]:
        backlog["front"], backlog["in_a_row"], backlog["surprises"] = clock["positions"][0], 0, 0
    gap = abs(position - float(backlog["positions"][0])) if backlog["seen"] else math.inf
    goes_on = gap <= FAR_GAPS * step_length(sensor)
    if not (goes_on or (rule["by_exception"] and position > backlog["positions"][0])):
        late_limits.end_stretch(sensor, rule, tell)
    if not goes_on:
        backlog["surprises"] = 0
    if position < clock["first"]:
        _begin_earlier(sensor, position, goes_on)
    left = order.fill_gap(clock, position)
    if not goes_on or (left < 0 and gap > order.SKIPPED * clock["spacing"]):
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
    if fate == LATE and is_learning and not is_history and was_misdated(sensor, position):
        turn_back(machine, sensor, position)
    return PAUSED if fate == LATE and sensor["control"]["paused"] else fate


def _begin_earlier(sensor: Record, position: float, goes_on: bool) -> None:
    """The time before the first reading is a gap too, but is not compared with references that were learnt after it."""
    clock, backlog, first = sensor["clock"], sensor["backlog"], float(sensor["clock"]["first"])
    if goes_on or not is_implausible(first - position, float(clock["spacing"]), _timed(clock)):
        clock["first"], backlog["judged_to"] = position, max(backlog["judged_to"], first)
        order.note_gap(clock, math.nextafter(position, -math.inf), first)


def _judge(
    sensor: Record, rule: Record, position: float, value: float, is_in_a_gap: bool
) -> tuple[int, float]:
    clock, backlog = sensor["clock"], sensor["backlog"]
    if math.isnan(value):
        return BAD, value
    if rule["counter"]:
        backlog["counter"]["highest"] = sensor["counter"]["highest"]
        if counter.looks_false(backlog["counter"], position, value):
            return FALSE, math.nan
        value = counter.rate_of(backlog["counter"], position, value) * rate_unit(clock)
    value = validate.unwrapped(sensor["bins"], rule, value)
    if rule["gated"]:
        is_heard = abs(position - backlog["gate"]["heard_at"]) < abs(
            position - sensor["control"]["gate"]["heard_at"]
        )
        if gate.is_off((backlog if is_heard else sensor["control"])["gate"], position):
            return STOPPED, value
    if not rule["counter"] and validate.looks_false(sensor["validity"], value, validate.may_be_zero(rule)):
        return FALSE, value
    if position < clock["first"]:
        return TOO_LATE, value
    if not (is_in_a_gap or position >= clock["positions"][min(clock["seen"], FIRST_READINGS) - 1]):
        return _in_covered_time(sensor, rule, position, value), value
    return LATE, value


def _in_covered_time(sensor: Record, rule: Record, position: float, value: float) -> int:
    """Too far back to remember each reading, so a repeat is known by fitting the bins."""
    backlog, binned = sensor["backlog"], sensor["bins"]
    place = bins.count_until(binned, position)
    is_known = (
        place > 0
        and binned["closed"][place - 1]["at"] == position
        and binned["closed"][place - 1]["steps"] == 1
    )
    around, side = (
        binned["closed"][max(place - 1, 0) : min(place + 1, binned["filled"])],
        limits.side_of(rule, value),
    )
    drawn = (binned["origin"] + around["most" if side > 0 else "least"]).tolist()
    is_old_news = (
        side and not backlog["limit"]["outside"] and side in [limits.side_of(rule, at) for at in drawn]
    )
    if math.isnan(value) or is_old_news:
        return TOO_LATE
    if bins.may_hold(binned, position, value):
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
    binned, backlog = sensor["bins"], sensor["backlog"]
    at = float(backlog["bin_at"])
    count = bins.count_until(binned, at) if backlog["bin_count"] else 0
    last = binned["closed"][count - 1] if count else None
    binned["count"] += 1
    if binned["open_count"] and bins.index_of(binned, position) == binned["open_index"]:
        bins.put(binned, position, level)
        return
    if last is not None and last["at"] == at and last["steps"] == 1:
        if bins.index_of(binned, at) == bins.index_of(binned, position):
            backlog["bin_count"] += 1
            level -= binned["origin"]
            last["mean"] += (level - last["mean"]) / backlog["bin_count"]
            last["least"], last["most"] = min(last["least"], level), max(last["most"], level)
            return
        if min(at, position) >= backlog["judged_to"]:
            with _as_of(sensor, count, position):
                binned["steps"] += 1
                if take_reading(machine, packed_rules, slot, position, level, STEP_ONLY) & CHANGED:
                    tell(False)
    backlog["bin_at"], backlog["bin_count"] = (
        bins.insert(binned, position, level, 2.5 * step_length(sensor)),
        1,
    )


@contextmanager
def _as_of(sensor: Record, count: int, position: float) -> Iterator[None]:
    """Show the later stages the sensor as it was after that many bins."""
    binned, backlog = sensor["bins"], sensor["backlog"]
    shown = (
        (binned, "filled", count),
        (binned, "latest", np.resize(backlog["levels"], FIRST_READINGS)),
        (sensor["validity"], "latest", backlog["levels"][:3]),
        (sensor["clock"], "positions", position),
        (sensor["score"], "last_residual", _residual_of(sensor, count - 1)),
        (sensor["fitting"], "unanswered", 0),
        (sensor["life"], "is_idle", 0),
    )
    kept = [part[name].copy() for part, name, _ in shown]
    for part, name, value in shown:
        part[name] = value
    yield
    for (part, name, _), value in zip(shown, kept, strict=True):
        part[name] = value


def _residual_of(sensor: Record, count: int) -> float:
    """Of the last of that many bins."""
    one, lead = sensor["bins"]["closed"][max(count - 1, 0)], sensor["fitting"]["lead"]
    return float(one["residual"][lead]) if count and one["used"][lead] and one["steps"] == 1 else math.nan


def _timed(clock: Record) -> bool:
    return bool(clock["axis"] == TIME)


def _push(latest: Buffer, value: float) -> None:
    latest[1:] = latest[:-1]
    latest[0] = value


def is_in_alarm(sensor: Record) -> bool:
    stages = (sensor["limit"]["stage"], sensor["false_limit"]["stage"], sensor["fault"]["kind"])
    return bool(any(stages) or sensor["changes"]["side"].any())


def was_misdated(sensor: Record, position: float) -> bool:
    """The latest readings are implausibly far ahead, and more have come from before them than there were of them.

    A buffer after a very long outage looks the same. So while an alarm is open, that must be out of the question.
    """
    clock, backlog = sensor["clock"], sensor["backlog"]
    ahead, timed = float(clock["positions"][0]) - position, _timed(clock)
    if backlog["in_a_row"] < max(clock["seen"] - clock["seen_before_jump"], ENOUGH_RECORDS):
        return False
    if is_in_alarm(sensor) and not (timed and clock["seen_before_jump"] and ahead > LONGEST_OUTAGE):
        return False
    is_in_order = bool((np.diff(backlog["positions"][:ENOUGH_RECORDS]) < 0).all())
    return is_in_order and is_implausible(ahead, float(clock["spacing"]), timed)


def turn_back(machine: Buffer, sensor: Record, position: float) -> None:
    """What was drawn at the wrong dates goes. What was learnt from it stays."""
    clock, backlog, drawn = sensor["clock"], sensor["backlog"], sensor["bins"]
    drawn["filled"], drawn["open_count"] = bins.count_until(drawn, position), 0
    sample.forget_after(head_of(machine)["sample"], position)
    known, unknown = backlog["positions"].copy(), backlog["positions"].size - ENOUGH_RECORDS
    known[ENOUGH_RECORDS:] = known[ENOUGH_RECORDS - 1] - clock["spacing"] * np.arange(1, unknown + 1)
    clock["positions"], clock["values"], clock["seen_before_jump"] = known, backlog["values"], 0
    clock["gaps"][clock["gaps"][:, 1] > position] = 0
    for part in (drawn, sensor["validity"]):
        part["latest"] = np.resize(backlog["levels"], part["latest"].size)
    sensor["counter"], backlog["seen"], backlog["bin_count"] = backlog["counter"], 0, 0
    dated = (
        (clock, ("first",)),
        (drawn, ("open_at",)),
        (backlog, ("judged_to",)),
        *((change, ("onset_at", "opened_at", "grown_at")) for change in sensor["changes"]),
        (sensor["validity"], ("novel_at",)),
        (sensor["limit"], ("outside_from", "passed_from", "passed_to")),
    )
    for part, names in dated:
        for name in names:
            part[name] = min(part[name], position)
