"""How a sensor stands, for its status."""

from detectors.sensor.drift import LEAST_BLOCKS
from detectors.sensor.state import DAY, FIRST_READINGS, TIME, Record
from service.alarms import wording
from service.alarms.episodes import Exact
from service.monitors.base import Standing
from service.monitors.sensors.rule import PackedRule


def standing_of(state: Record, packed: PackedRule) -> Standing:
    count, seen, rule = int(state["count"]), int(state["seen"]), packed.rule
    figures = {
        "readings": seen,
        "timed": bool(state["axis"] == TIME),
        "last_value": float(state["values"][0]) if seen else None,
        "spacing": float(state["spacing"]),
        "upper_limit": rule.upper_limit,
        "lower_limit": rule.lower_limit,
    }
    if seen and figures["timed"]:
        figures["time"] = Exact(state["positions"][0])
    paced = figures["timed"] and seen >= FIRST_READINGS and state["spacing"] > 0
    if paced:
        budget = max(rule.warning_every_readings * float(state["spacing"]), rule.warning_every)
        figures["false_per_month"] = wording.MONTH / budget
    if rule.report_silence and (paced or rule.silent_after):
        figures["silent_after"] = rule.silent_after or max(10 * float(state["spacing"]), 900.0)
    if state["paused"]:
        return Standing("paused", "Learning is paused: only the limits are checked.", figures)
    if state["stopped"] and packed.gate:
        return Standing("stopped", f"Not running, according to {packed.gate}.", figures)
    blocks = int(state["scales"][0]["filled"]) if state["scale_count"] else count
    if blocks < LEAST_BLOCKS:
        needed = wording.counted(LEAST_BLOCKS - blocks, "more reading")
        return Standing(
            "warming_up", f"Needs {needed} to learn its noise; limits are already checked.", figures
        )
    if count < state["settled_at"] and not state["side"]:
        left = wording.length(float((state["settled_at"] - count) * DAY / state["per_day"]), timed=True)
        reason = f"Needs {left} more to tell a daily cycle from slow wear; sudden drift and limits are already watched."
        return Standing("warming_up", reason, figures)
    level = wording.number(float(state["origin"] + state["level"]), 4)
    return Standing("watching", f"Near {level}, after {wording.counted(count, 'reading')}.", figures)
