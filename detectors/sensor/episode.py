"""A drift episode, from its detection until it resolves."""

import math

from detectors._numeric import kernel
from detectors.sensor.scales import forget_latest, mean_of, shift_history, wander_before
from detectors.sensor.state import DAY, TIME, Record
from detectors.wiener.noisy import WINDOW

_PASSING_SECONDS = 4 * DAY
"""An excursion that ends by itself sooner, such as a weekend, may be a way of running and not a fault."""
_RECURRING_SECONDS = 35 * DAY


@kernel
def reported_side(state: Record) -> int:
    return 0 if state["quiet"] else int(state["side"])


@kernel
def begin(state: Record, index: int, age: int, slope: float, sd: float, p_value: float) -> None:
    scale = state["scales"][index]
    readings = age * scale["size"]
    state["renewed"], state["rested_at"] = reported_side(state) != 0, 0
    if state["renewed"] and state["has_baseline"] and not state["first_onset_count"]:
        state["first_onset_count"], state["first_onset_at"] = state["onset_count"], state["onset_at"]
        state["first_baseline"] = state["baseline"]
    state["away_at"] = state["at"]
    state["side"], state["scale"], state["drift_p"] = 1 if slope > 0 else -1, index, p_value
    state["onset_count"], state["opening_age"] = state["count"] - readings, readings
    state["onset_at"] = state["at"] - age * mean_of(scale["spans"], 0, age)
    state["has_baseline"] = state["onset_count"] > 0.4 * state["count"] or state["onset_count"] > WINDOW
    state["baseline"] = mean_of(scale["means"], age, min(age + _smoothing(scale), scale["filled"]))
    state["wander"], state["noise"] = wander_before(state, readings), sd
    state["peak"], state["peak_count"] = abs(slope) * age, state["count"]
    state["quiet"] = not state["renewed"] and _has_passed_before(state, 0.0)


@kernel
def follow(state: Record, scale: Record) -> None:
    """Resolve once the level is back, or as near as healthy wandering explains. A plateau stays open."""
    shift = mean_of(scale["means"], 0, _smoothing(scale)) - state["baseline"]
    excess, readings = state["side"] * shift, state["count"] - state["onset_count"]
    if excess > state["peak"] + 0.5 * state["noise"]:
        state["peak"], state["peak_count"] = excess, state["count"]
    state["quiet"] = state["quiet"] and _has_passed_before(state, excess)
    if state["side"] * scale["deviate"] > 0:
        state["away_at"] = state["at"]
        return
    level_for = state["count"] - state["peak_count"]
    if not state["rested_at"] and level_for > max(readings // 2, WINDOW):
        state["rested_at"] = state["count"]
    ran_in = not state["has_baseline"] and level_for > readings // 2
    if not (ran_in or excess < max(0.25 * state["peak"], 1.5 * math.sqrt(state["wander"] * readings))):
        state["away_at"] = state["at"]
    elif _may_be_a_stop(state):
        return
    elif state["first_onset_count"]:
        _return_to_plateau(state)
    else:
        _end(state, readings, ran_in)


@kernel
def _may_be_a_stop(state: Record) -> bool:
    """Whether it has come back only as briefly as it has gone that way before, when it was healthy."""
    other = int(state["side"] < 0)
    return bool(
        state["passed_age"][other]
        and state["onset_at"] - state["passed_at"][other] < _RECURRING_SECONDS
        and abs(state["at"] - state["away_at"]) < _PASSING_SECONDS
    )


@kernel
def _return_to_plateau(state: Record) -> None:
    state["peak"], state["peak_count"] = abs(state["baseline"] - state["first_baseline"]), state["count"]
    state["onset_count"], state["onset_at"] = state["first_onset_count"], state["first_onset_at"]
    state["baseline"], state["first_onset_count"], state["rested_at"] = (
        state["first_baseline"],
        0,
        state["count"],
    )


@kernel
def _smoothing(scale: Record) -> int:
    return int(max(8 // scale["size"], 2))


@kernel
def _is_brief(state: Record) -> bool:
    return bool(state["axis"] == TIME and abs(state["at"] - state["onset_at"]) < _PASSING_SECONDS)


@kernel
def _has_passed_before(state: Record, excess: float) -> bool:
    """Whether an excursion about as sudden and as large has lately ended by itself."""
    way = int(state["side"] > 0)
    is_young = state["count"] - state["onset_count"] <= 3 * state["passed_age"][way] + 8
    return bool(
        _is_brief(state)
        and (is_young or state["peak"] >= 0.4 * state["passed_peak"][way])
        and state["opening_age"] <= 3 * state["passed_age"][way]
        and excess <= 1.5 * state["passed_peak"][way]
        and state["at"] - state["passed_at"][way] < _RECURRING_SECONDS
    )


@kernel
def _end(state: Record, readings: int, ran_in: bool) -> None:
    if _is_brief(state) and not ran_in:
        way = int(state["side"] > 0)
        state["passed_at"][way], state["passed_peak"][way] = state["at"], state["peak"]
        state["passed_age"][way] = state["opening_age"]
    else:
        state["settled_at"] = state["count"] + 2 * state["per_day"]
    state["side"], state["quiet"], state["ended_at"] = 0, 0, state["count"]
    # One more, since the onset is an estimate.
    forget_latest(state, state["count"] if ran_in else readings + 1)
    bound = 4 * math.sqrt(state["wander"] * readings)
    shift_history(state, min(max(state["level"] - state["baseline"], -bound), bound))
