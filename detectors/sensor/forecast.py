"""The ARIMA forecast of a sensor that is heading for a limit.

A step is one block of the finest scale that reaches back to the start of the trend, and lasts as long as those
blocks did on average. The model is fitted to those blocks only: a level stretch before them would dilute the drift.
"""

import math

import numpy as np

from detectors._numeric import Floats, frozen_random, kernel, variable
from detectors.arima.likelihood import maximise
from detectors.arima.paths import PARAMETER_NORMALS, simulate_crossing
from detectors.arima.search import choose_lags
from detectors.sensor.drift import variance_floor
from detectors.sensor.limit import heading, judge_chance
from detectors.sensor.scales import blocks_in, usual_span
from detectors.sensor.state import CLEAR, DAY, SETTINGS, STATE, TIME, Buffer, Record
from detectors.wiener.noisy import INFORMATION, WINDOW, best_ramp, project, ramp_p_value

AR_LAGS = 3
LEAST_STEPS = 8
_SEARCH_EVERY_BLOCKS = 24
_MOVING_LOG_ODDS = 2.0
_NEAR_P, _NEAR_SDS = 0.1, 6.0
"""A sensor that has come most of the way to its limit, and by this many noise sd, needs only this p-value."""

_HALF = frozen_random(0).standard_normal((64, PARAMETER_NORMALS + 32))
_NORMALS = np.stack([_HALF, -_HALF], axis=1).reshape(128, -1)


def forecast(buffer: Buffer, packed_settings: Buffer) -> bool:
    """Refit, and judge the chance of crossing. True if the limit episode has changed."""
    return _forecast(buffer, packed_settings, _NORMALS)


@kernel
def horizon_of(state: Record, settings: Record) -> float:
    if settings["horizon"] > 0:
        return float(settings["horizon"])
    return float(max(30 * DAY, 10 * state["spacing"]) if state["axis"] == TIME else 50 * state["spacing"])


@kernel
def trend_readings(state: Record) -> int:
    """How long the present trend has lasted: by the scale that sees it best, else since the drift or the start."""
    readings, strongest = state["count"] - (state["onset_count"] if state["side"] else 0), 0.0
    for index in range(state["scale_count"] if state["side"] else 0):
        scale = state["scales"][index]
        if state["side"] * scale["deviate"] > strongest:
            readings, strongest = scale["age"] + scale["count"], state["side"] * scale["deviate"]
    return int(readings)


@kernel
def covering_scale(state: Record, readings: float) -> int:
    """The finest scale whose window reaches that far back, among those with enough blocks."""
    chosen = 0
    for index in range(1, state["scale_count"]):
        held = state["scales"][chosen]
        falls_short = readings > WINDOW * held["size"] or held["filled"] <= LEAST_STEPS
        if falls_short and state["scales"][index]["filled"] > LEAST_STEPS:
            chosen = index
    return chosen


@kernel
def forecast_steps(state: Record, settings: Record, scale: Record, n: int) -> float:
    """The horizon in blocks, counted from the middle of the last."""
    behind = (scale["count"] + 0.5 * (scale["size"] - 1)) / scale["size"]
    return float(min(horizon_of(state, settings) / usual_span(scale, n) + behind, 1e9))


@kernel
def _keeps_moving(state: Record, scale: Record, n: int, slope: float, gain: int, sd: float) -> bool:
    """Whether the newer half of a trend favours its slope over a standstill. A step has no pace to carry on."""
    half = min(n, (state["count"] - scale["count"] - state["onset_count"]) // scale["size"]) // 2
    if half < 2 or half * scale["size"] < LEAST_STEPS // 2:
        return False
    score = project(scale["means"], half)[half, gain]
    return bool(slope * score - 0.5 * slope**2 * INFORMATION[half, half, gain] > _MOVING_LOG_ODDS * sd**2)


@kernel
def _is_worth_fitting(
    state: Record, settings: Record, scale: Record, n: int, side: int, distance: float
) -> bool:
    """Only for a trend that chance does not explain, toward a limit within some model's reach."""
    deviate, _, slope, gain, sd = best_ramp(scale["means"], n, n, n, side, variance_floor(state, scale))
    drifting = state["side"] == side
    state["trend_p"] = state["drift_p"] if drifting else ramp_p_value(deviate, variable(1), variable(1))
    if not drifting and state["limit_stage"] == CLEAR:
        least = max(settings["least_change"], _NEAR_SDS * sd * math.sqrt(scale["size"]))
        if (
            state["trend_p"] > _NEAR_P
            or state["count"] < state["settled_at"]
            or side * state["level"] < least
        ):
            return False
    may_be_a_step = drifting and state["has_baseline"] and state["limit_stage"] == CLEAR
    if may_be_a_step and not _keeps_moving(state, scale, n, slope, gain, sd):
        return False
    steps = forecast_steps(state, settings, scale, n)
    reach = 1.5 * max(side * slope, 0.0) * steps + 3 * sd * math.sqrt(steps) * (1 - settings["chance"])
    return bool(distance <= reach)


@kernel
def _forecast(buffer: Buffer, packed_settings: Buffer, normals: Floats) -> bool:
    state, settings = buffer.view(STATE)[0], packed_settings.view(SETTINGS)[0]
    side, stage, readings = heading(state, settings), state["limit_stage"], trend_readings(state)
    index = covering_scale(state, readings)
    scale = state["scales"][index]
    means, n = scale["means"], min(max(blocks_in(scale, readings), LEAST_STEPS), scale["filled"] - 1)
    upper = settings["upper"] - state["origin"] if side > 0 else np.inf
    lower = settings["lower"] - state["origin"] if side < 0 else -np.inf
    chance = 0.0
    if n >= LEAST_STEPS and _is_worth_fitting(
        state, settings, scale, n, side, min(upper - means[0], means[0] - lower)
    ):
        increments, coefficients, last = np.empty(n), np.empty(state["coefficients"].size), np.empty(1)
        for step in range(n):
            increments[step] = np.float64(means[n - 1 - step]) - means[n - step]
        for lag in range(coefficients.size):
            coefficients[lag] = state["coefficients"][lag]
        p, with_mean, last[0] = variable(AR_LAGS), n > 0, means[0]
        if state["count"] >= state["next_search"] or index != state["forecast_scale"]:
            state["lags"] = choose_lags(increments, coefficients, p, with_mean)
            state["next_search"] = state["count"] + min(_SEARCH_EVERY_BLOCKS, n // 2) * scale["size"]
        information = maximise(increments, coefficients, p, state["lags"], with_mean, 0.05)[1]
        for lag in range(coefficients.size):
            state["coefficients"][lag] = coefficients[lag]
        state["forecast_scale"], state["forecast_blocks"] = index, n
        steps = forecast_steps(state, settings, scale, n)
        chance = simulate_crossing(
            increments, last, coefficients, p, with_mean, information, lower, upper, steps, normals
        )
    judge_chance(state, settings, chance, side)
    # While an open warning stays justified, there is no hurry to look again.
    blocks = 8 if chance >= settings["chance"] else 1
    state["next_forecast"] = state["count"] + blocks * scale["size"] - scale["count"]
    return bool(stage != state["limit_stage"])
