"""A sensor that reports by exception: its value holds until the next, so time alone can change its episodes."""

import math
from collections.abc import Iterator

from detectors.sensor import gate, limits, validate
from detectors.sensor.fates import BAD, FALSE
from detectors.sensor.memory import sensors_of
from detectors.sensor.pipeline import CHANGED, HELD_VALUE, take_reading
from detectors.sensor.records import Buffer, Record
from detectors.sensor.rules import RULE, step_length

_MOST_STEPS = 200
_CATCHING_UP_STEPS = 12
"""Until then the running means still show the value that has gone."""


def next_change(sensor: Record, rule: Record) -> float:
    """The position at which an episode will change if nothing more is reported; infinite if none will."""
    return min(due for due, _ in _changes(sensor, rule))


def hold_until(sensor: Record, rule: Record, until: float) -> Iterator[float]:
    """Make the changes that are due by then, and yield the position of each. The sensor's clock does not move."""
    clock = sensor["clock"]
    for due, part in sorted(_changes(sensor, rule)):
        state = sensor[part]
        if due > until:
            break
        if part == "fault":
            state["kind"] = BAD if math.isnan(state["value"]) else FALSE
        elif state["outside"]:
            side, since = int(state["outside_side"]), float(state["outside_from"])
            limits.pass_limit(state, clock, side, since, float(clock["positions"][0]))
        else:
            state["stage"], state["chance"] = limits.CLEAR, 0.0
            if part == "limit":
                state["next_forecast"] = sensor["bins"]["steps"] + _CATCHING_UP_STEPS
        yield due


def _changes(sensor: Record, rule: Record) -> Iterator[tuple[float, str]]:
    clock, state = sensor["clock"], sensor["fault"]
    latest, due = float(clock["positions"][0]), math.inf
    if _is_running(sensor, rule) and state["count"] and not (state["kind"] or rule["is_guest"]):
        due = state["since"] + (validate.least_time(clock) or 10 * clock["spacing"])
    yield max(float(due), latest), "fault"
    for part in ("limit", "false_limit"):
        limit, due = sensor[part], math.inf
        # What holds is the last report, so a false one leaves the true episode as it is.
        speaks = _is_running(sensor, rule) and bool(state["count"]) == (
            part == "false_limit" and limit["outside"] > 0
        )
        is_outside = limit["outside"] and limits.side_of(rule, float(limit["value"])) == limit["outside_side"]
        if (
            speaks
            and is_outside
            and (limit["stage"], limit["side"]) != (limits.PASSED, limit["outside_side"])
        ):
            due = limit["outside_from"] + limits.holding_time(rule, clock)
        elif speaks and limit["stage"] == limits.PASSED:
            due = latest + limits.wait_to_clear(limit, rule, clock)
        yield max(float(due), latest), part


def _is_running(sensor: Record, rule: Record) -> bool:
    return not (rule["gated"] and sensor["control"]["gate"]["stopped"])


def fill_until(machine: Buffer, packed_rules: Buffer, slot: int, until: float) -> Iterator[float]:
    """Take the steps that the value has held for, before a report at `until`. Yields where each episode changed."""
    sensor, rule = sensors_of(machine)[slot], packed_rules.view(RULE)[slot]
    bins, latest = sensor["bins"], float(sensor["clock"]["positions"][0])
    if bins["width"] and not (sensor["fault"]["count"] or sensor["control"]["paused"] or rule["counter"]):
        count = min(round((until - latest) / step_length(sensor)), _MOST_STEPS)
        for step in range(1, count):
            at = latest + (until - latest) * step / count
            if step == 1 or sensor["limit"]["stage"] or sensor["limit"]["outside"]:
                yield from hold_until(sensor, rule, at)
            if rule["gated"] and gate.is_off(sensor["control"]["gate"], at):
                continue
            if take_reading(machine, packed_rules, slot, at, float(bins["latest"][0]), HELD_VALUE) & CHANGED:
                yield at
    yield from hold_until(sensor, rule, until)
