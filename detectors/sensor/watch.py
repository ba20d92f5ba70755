"""The per-reading path."""

import math

from detectors._numeric import kernel
from detectors.sensor import clock, drift, limit, scales
from detectors.sensor.forecast import forecast
from detectors.sensor.state import FIRST_READINGS, SETTINGS, STATE, Buffer, Record

STOPPED, PAUSED = 5, 6
FATE_BITS = 7
CHANGED = 8
"""Set beside the reading's fate when the drift or the limit episode has changed."""
_FORECAST_DUE = 16


def take_reading(buffer: Buffer, packed_settings: Buffer, position: float, value: float) -> int:
    """Returns the reading's fate, from `clock` or STOPPED or PAUSED, perhaps with CHANGED."""
    # Two kernels, so that a plant with no limits never waits for the ARIMA code to compile.
    code = update(buffer, packed_settings, position, value)
    if code & _FORECAST_DUE:
        return code ^ _FORECAST_DUE | (CHANGED if forecast(buffer, packed_settings) else 0)
    return code


@kernel
def update(buffer: Buffer, packed_settings: Buffer, position: float, value: float) -> int:
    state, settings = buffer.view(STATE)[0], packed_settings.view(SETTINGS)[0]
    side, stage = state["side"], state["limit_stage"]
    if clock.confirms(state, position):
        state["held"] = 0
        clock.advance(state, state["held_position"], state["held_value"])
        _use(state, settings, state["held_position"], state["held_value"])
    fate = clock.place(state, position, value)
    if fate == clock.ACCEPTED:
        fate = _use(state, settings, position, value)
    if fate == clock.ACCEPTED and state["scale_count"] and state["outside"] < settings["limit_readings"]:
        toward = limit.heading(state, settings)
        if not toward:
            limit.judge_chance(state, settings, 0.0, toward)
        elif state["count"] >= state["next_forecast"] or side != state["side"]:
            fate |= _FORECAST_DUE
    return fate | (CHANGED if side != state["side"] or stage != state["limit_stage"] else 0)


@kernel
def _use(state: Record, settings: Record, position: float, value: float) -> int:
    if settings["gated"] and (state["stopped"] or position < state["running_from"]):
        return STOPPED
    if not state["paused"]:
        _learn(state, settings, position, value)
    limit.check_reading(state, settings, position, value)
    return PAUSED if state["paused"] else clock.ACCEPTED


@kernel
def _learn(state: Record, settings: Record, position: float, value: float) -> None:
    recent = state["recent"]
    span = position - state["at"] if state["count"] else 0.0
    if span < 0:
        span = state["spacing"]
        _undo_leap(state, state["at"] - position)
    step = abs(value - recent[0])
    if state["count"] and step > 1e-9 * abs(value) and (step < state["quantum"] or not state["quantum"]):
        state["quantum"] = step
    state["at"] = position
    state["count"] += 1
    if state["scale_count"]:
        if span > 4 * state["spacing"] > 0:
            _bridge_gap(state, value, span)
        _add(state, settings, scales.without_spike(state, value), span)
    for index in range(FIRST_READINGS - 1, 0, -1):
        recent[index] = recent[index - 1]
    recent[0] = value
    if not state["scale_count"]:
        state["first_spans"][FIRST_READINGS - state["count"]] = span
        if state["count"] < FIRST_READINGS:
            return
        _begin(state, settings)
    state["level"] = scales.median_of(recent, 5) - state["origin"]


@kernel
def _begin(state: Record, settings: Record) -> None:
    scales.lay_out(state)
    bound = FIRST_READINGS * state["scatter"] + state["quantum"] * (state["scatter"] > 0)
    for index in range(FIRST_READINGS - 1, -1, -1):
        value = min(max(state["recent"][index] - state["origin"], -bound), bound)
        _add(state, settings, value, state["first_spans"][min(index, FIRST_READINGS - 2)])


@kernel
def _add(state: Record, settings: Record, value: float, span: float) -> None:
    completed = 0
    for index in range(state["scale_count"]):
        completed |= scales.add_to(state, state["scales"][index], value, span) << index
    for index in range(state["scale_count"]):
        if completed >> index & 1:
            drift.look(state, settings, index)


@kernel
def _bridge_gap(state: Record, value: float, span: float) -> None:
    """Forgive as much of the jump across a gap as the sensor's own wandering explains."""
    wander = state["wander"] if state["side"] else scales.wander_before(state, state["side"])
    bound = 4 * math.sqrt(wander * span / state["spacing"])
    jump = min(max(value - state["origin"] - state["level"], -bound), bound)
    scales.shift_history(state, jump)
    state["level"] += jump
    for index in range(FIRST_READINGS):
        state["recent"][index] += jump


@kernel
def _undo_leap(state: Record, leap: float) -> None:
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
