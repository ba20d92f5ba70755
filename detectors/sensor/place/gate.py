"""When the machine was running, going by another sensor."""

from detectors._numeric import kernel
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
