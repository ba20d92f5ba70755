"""When the machine was running, going by another sensor."""

import math

from detectors._numeric import kernel
from detectors.dating import FAR_GAPS
from detectors.sensor.records import Record, layout

GATE = layout(
    ("stopped", "<i4"),
    ("heard_at", "<f8"),
    ("stopped_from", "<f8"),  # the latest stop,
    ("running_from", "<f8"),  # and when it had settled after the latest start
)


@kernel
def is_off(gate: Record, position: float) -> bool:
    if gate["stopped"]:
        return bool(position >= gate["stopped_from"] or position < gate["running_from"])
    return bool(gate["stopped_from"] <= position < gate["running_from"])


def hear(sensor: Record, at: float | None, is_running: bool, settling: float | None) -> None:
    """A late reading of the gate speaks only for late readings of the sensor. `settling` is None if it is in the wrong
    unit: it is then this sensor's readings that are refused, and not the gate's, which others need.
    """
    gate, clock = sensor["control"]["gate"], sensor["clock"]
    if at is not None and at < gate["heard_at"]:
        is_misdated = gate["heard_at"] - FAR_GAPS * clock["spacing"] > at >= clock["positions"][0]
        gate = gate if is_misdated else sensor["backlog"]["gate"]
    if at is None or at < gate["heard_at"]:
        gate["stopped_from"] = gate["running_from"] = -math.inf
    elif is_running and gate["stopped"]:
        if settling is None:
            return
        gate["running_from"] = at + settling
    elif not (is_running or gate["stopped"]):
        gate["stopped_from"] = at if gate["heard_at"] > -math.inf else -math.inf
    gate["stopped"], gate["heard_at"] = not is_running, gate["heard_at"] if at is None else at
