"""When a limit episode opens, escalates and resolves."""

import math

from detectors._numeric import kernel
from detectors.sensor.state import CLEAR, LIKELY, PASSED, Record

_NEAR_SHARE = 2 / 3
_INSIDE_TO_CLEAR = 12
_SOON_READINGS = 50


@kernel
def check_reading(state: Record, settings: Record, position: float, value: float) -> None:
    """Count readings in a row past a limit, and well inside both."""
    side = int(value >= settings["upper"]) - int(value <= settings["lower"])
    state["outside"] = state["outside"] + 1 if side and side == state["outside_side"] else abs(side)
    state["outside_side"] = side
    if state["outside"] == 1:
        state["outside_from"] = position
    margin = min(1.25 * state["scatter"], 0.1 * (settings["upper"] - settings["lower"]))
    typical = state["origin"] + state["level"] if state["scale_count"] and not state["paused"] else value
    is_inside = not side and settings["lower"] + margin < typical < settings["upper"] - margin
    state["inside"] = state["inside"] + 1 if is_inside else 0
    state["since_passed"] += 1
    if state["outside"] >= settings["limit_readings"]:
        if state["limit_stage"] != PASSED:
            # Back so soon, it is a cycle: from now on it must miss a turn to be over.
            soon = state["since_passed"] <= max(1.5 * state["per_day"], _SOON_READINGS)
            again = soon and state["patience"] and side == state["limit_side"]
            state["patience"] = 2 * state["since_passed"] if again else 1
        state["limit_stage"], state["limit_side"] = PASSED, side
        state["unlikely"], state["since_passed"] = 0, 0
    elif (
        state["limit_stage"] == PASSED
        and state["inside"] >= _INSIDE_TO_CLEAR
        and state["since_passed"] >= state["patience"]
        and (state["paused"] or state["chance"] < settings["chance"])
    ):
        state["limit_stage"] = CLEAR


@kernel
def heading(state: Record, settings: Record) -> int:
    """Toward which limit the sensor is drifting, or has come most of the way; 0 for neither."""
    for side in (1, -1):
        room = settings["upper"] - state["origin"] if side > 0 else state["origin"] - settings["lower"]
        near = 0 < _NEAR_SHARE * room < side * state["level"] and side * state["level"] > 2 * state["scatter"]
        if math.isfinite(room) and (state["side"] == side or near):
            return side
    return 0


@kernel
def judge_chance(state: Record, settings: Record, chance: float, side: int) -> None:
    state["chance"] = chance
    state["unlikely"] = state["unlikely"] + 1 if chance < 0.2 * settings["chance"] else 0
    if state["limit_stage"] == CLEAR and chance >= settings["chance"]:
        state["limit_stage"], state["limit_side"] = LIKELY, side
    elif state["limit_stage"] == LIKELY and state["unlikely"] >= _INSIDE_TO_CLEAR and not state["outside"]:
        state["limit_stage"] = CLEAR
