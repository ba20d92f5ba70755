"""Whether a sensor has begun to drift."""

import math

from detectors._numeric import kernel
from detectors.sensor import episode
from detectors.sensor.scales import mean_of, memory_blocks, persistence, skewness
from detectors.sensor.state import TIME, Record
from detectors.wiener.noisy import INFORMATION, best_ramp, project, ramp_p_value

LEAST_BLOCKS = 12
_LOOKS_PER_EPISODE = 3.0
"""Looks overlap, so false ones come in runs of six or more. Half the budget is left for the forecasts that follow."""
_SKEW_FACTOR = 2.0
"""A ramp's fit leans on its newest readings, and deviations from a noisy median understate the skew."""


@kernel
def watched_side(settings: Record) -> int:
    return int(math.isfinite(settings["upper"])) - int(math.isfinite(settings["lower"]))


@kernel
def budget_readings(state: Record, settings: Record) -> float:
    in_time = settings["budget_seconds"] / max(state["spacing"], 1e-9) if state["axis"] == TIME else 0.0
    return float(max(settings["budget_readings"], in_time))


@kernel
def variance_floor(state: Record, scale: Record) -> float:
    return float(state["quantum"] ** 2 / (12 * scale["size"]))


@kernel
def look(state: Record, settings: Record, index: int) -> None:
    """Test the scale that has just completed a block; then open an episode, or see if the open one is over."""
    scale = state["scales"][index]
    scale["deviate"] = 0.0
    n, side = scale["filled"] - 1, watched_side(settings)
    if n >= LEAST_BLOCKS - 1 and (state["side"] or scale["size"] > 4 or _stands_out(scale, side)):
        youngest = 3 if index == 0 else 2
        # Until a daily cycle would have shown twice, only a drift from a long level stretch can be told from one.
        oldest = n if state["count"] >= state["settled_at"] else max(n // 4, youngest)
        floor = variance_floor(state, scale)
        deviate, age, slope, gain, sd = best_ramp(scale["means"], n, youngest, oldest, side, floor)
        if deviate > 2:
            deviate = _allow_for_smoothness(deviate, persistence(scale), n)
            deviate = _allow_for_skew(
                deviate, math.copysign(1.0, slope) * skewness(state), age * scale["size"]
            )
        p_value = ramp_p_value(deviate, oldest - youngest + 1, 1 if side else 2) * scales_in_use(state)
        allowed = min(_LOOKS_PER_EPISODE * scale["size"] / budget_readings(state, settings), 0.01)
        if p_value <= allowed and not _levelling_off(scale, age, slope, gain, sd):
            scale["deviate"], scale["age"] = math.copysign(deviate, slope), age * scale["size"]
            if _is_news(state, scale, slope) and _matters(state, settings, scale, age, slope):
                episode.begin(state, index, age, slope, sd, p_value)
                return
    if state["side"] and index == state["scale"]:
        episode.follow(state, scale)


@kernel
def _stands_out(scale: Record, side: int) -> bool:
    """Whether the newest blocks lie at the window's edge. If not, the fine scales are spared the full test."""
    means, total, squares = scale["means"], 0.0, 0.0
    newest = mean_of(means, 0, 3)
    for block in range(scale["filled"]):
        total += newest - means[block]
        squares += (newest - means[block]) ** 2
    return bool(side * total >= 0 and 2 * total * total > squares * scale["filled"])


@kernel
def _allow_for_smoothness(deviate: float, correlation: float, n: int) -> float:
    """Increments that follow one another further than MA(1) can describe add up to more, as AR(1) ones do."""
    if correlation <= 0.25:
        return deviate
    kept = min(correlation, 0.95)
    inflation, freedom = (1 + kept) / (1 - kept) / (1.25 / 0.75), n - 2.5
    return math.sqrt(freedom * math.log1p(math.expm1(min(deviate**2 / freedom, 500.0)) / inflation))


@kernel
def _allow_for_skew(deviate: float, skew: float, readings: int) -> float:
    """A mean of skewed noise has a longer tail than the normal: Wilson and Hilferty's cube root takes it off."""
    effective = _SKEW_FACTOR * skew / math.sqrt(readings)
    return (
        deviate if effective < 1e-3 else float(6 / effective * ((1 + effective * deviate / 2) ** (1 / 3) - 1))
    )


@kernel
def scales_in_use(state: Record) -> int:
    count = 0
    for index in range(state["scale_count"]):
        count += state["scales"][index]["filled"] >= LEAST_BLOCKS
    return max(count, 1)


@kernel
def _levelling_off(scale: Record, age: int, slope: float, gain: int, sd: float) -> bool:
    """With no level stretch before it, a trend is run-in unless its newer half is clearly as steep."""
    n = scale["filled"] - 1
    if age <= 0.6 * n:
        return False
    half, sign = n // 2, math.copysign(1.0, slope)
    information = INFORMATION[half, half, gain]
    newer = project(scale["means"], half)[half, gain] / information
    older = project(scale["means"][n - half :], half)[half, gain] / information
    return bool(sign * newer - sd / math.sqrt(information) < 0.6 * sign * older)


@kernel
def _is_news(state: Record, scale: Record, slope: float) -> bool:
    """While an episode is open, only a further move from its plateau is."""
    return bool(
        not state["side"]
        or (state["side"] * slope > 0 and 0 < state["rested_at"] <= state["count"] - scale["age"])
    )


@kernel
def _matters(state: Record, settings: Record, scale: Record, age: int, slope: float) -> bool:
    """Large enough, and clear of every level that was seen lately: cycles and restarts only revisit those."""
    means, sign = scale["means"], math.copysign(1.0, slope)
    change = abs(slope) * age
    if change < max(settings["least_change"], 1.5 * state["quantum"]):
        return False
    extremes = scale["high"] if slope > 0 else scale["low"]
    familiar = max(sign * extremes[0], sign * extremes[1])
    for block in range(age, min(scale["filled"], age + memory_blocks(state, scale))):
        familiar = max(familiar, sign * means[block])
    reached = min(sign * mean_of(means, 0, 3 if scale["size"] == 1 else 1), sign * state["level"] + change)
    return bool(reached - familiar > 0.25 * change)
