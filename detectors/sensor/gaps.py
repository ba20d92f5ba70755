"""Keeping outages and wrong dates from distorting a sensor's history."""

import math

from detectors._numeric import kernel
from detectors.sensor.clock import is_years_off
from detectors.sensor.scales import median_of, shift_history, wander_before
from detectors.sensor.state import FIRST_READINGS, Record

_WALK_SHARE = 0.2
"""A pure walk gains about 0.5 of its squared scatter a reading, and noise about a level next to none."""


@kernel
def bridge(state: Record, value: float, span: float) -> None:
    """Forgive as much of the jump across a gap as the sensor's own wandering explains.

    Nightly stops are forgiven only to a walk. Otherwise the wear of every night would go with them.
    """
    wander, noise = (
        state["wander"] if state["side"] else wander_before(state, state["side"]),
        state["scatter"] ** 2,
    )
    if not wander or (span < 2 * state["usual_gap"] and wander < _WALK_SHARE * noise):
        return
    unseen = wander * span / state["spacing"]
    bound = 4 * math.sqrt(unseen)
    jump = min(max((value - state["origin"] - state["level"]) * unseen / (unseen + noise), -bound), bound)
    shift_history(state, jump)
    state["level"] += jump
    for index in range(FIRST_READINGS):
        state["recent"][index] += jump


@kernel
def drop_misdated_start(state: Record) -> None:
    """The first readings are never held for confirmation, so one dated 1970 shows only now."""
    spans = state["first_spans"]
    usual = median_of(spans, FIRST_READINGS - 2)
    for index in range(FIRST_READINGS):
        if usual > 0 and is_years_off(state, spans[index], usual):
            spans[index] = state["spacing"] = usual


@kernel
def undo_leap(state: Record, leap: float) -> None:
    """The clock was turned back, so take its false leap out of the block that holds it."""
    for index in range(FIRST_READINGS):
        if state["first_spans"][index] > 0.5 * leap:
            state["first_spans"][index] = abs(state["first_spans"][index] - leap)
    for index in range(state["scale_count"]):
        scale = state["scales"][index]
        usual = scale["size"] * state["spacing"]
        if scale["span"] > 0.5 * leap + usual:
            scale["span"] = scale["count"] * state["spacing"]
        for block in range(scale["filled"]):
            if scale["spans"][block] > 0.5 * leap + usual:
                scale["spans"][block] = usual
