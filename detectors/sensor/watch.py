"""The per-reading path."""

from detectors._numeric import kernel
from detectors.sensor import clock, drift, gaps, limit, scales
from detectors.sensor.episode import reported_side
from detectors.sensor.forecast import forecast
from detectors.sensor.state import FIRST_READINGS, SETTINGS, STATE, Buffer, Record

STOPPED, PAUSED = 5, 6
FATE_BITS = 7
CHANGED = 8
"""Set beside the reading's fate when the drift or the limit episode has changed."""
_FORECAST_DUE = 16
_GAP_FADING = 1 - 1 / 300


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
    side, stage = reported_side(state), state["limit_stage"] * state["limit_side"]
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
        elif state["count"] >= state["next_forecast"] or side != reported_side(state):
            fate |= _FORECAST_DUE
    changed = (
        side != reported_side(state)
        or state["renewed"]
        or stage != state["limit_stage"] * state["limit_side"]
    )
    return fate | (CHANGED if changed else 0)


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
        gaps.undo_leap(state, state["at"] - position)
    scales.learn_quantum(state, value)
    state["at"] = position
    state["count"] += 1
    if state["scale_count"]:
        if span > 4 * state["spacing"] > 0:
            gaps.bridge(state, value, span)
        state["usual_gap"] = max(span, state["usual_gap"] * _GAP_FADING)
        if state["per_day"]:
            scales.follow_pace(state)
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
    gaps.drop_misdated_start(state)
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
        if completed >> index & 1 and state["ended_at"] < state["count"]:
            drift.look(state, settings, index)
