"""The sentences and numbers behind sensor alarms."""

import math
from typing import Any

import numpy as np

from detectors import arima, wiener
from detectors.sensor.drift import budget_readings
from detectors.sensor.episode import reported_side
from detectors.sensor.forecast import LEAST_STEPS, forecast_steps, horizon_of
from detectors.sensor.outlook import Outlook, blocks_of, outlook
from detectors.sensor.state import CLEAR, LIKELY, PASSED, SETTINGS, TIME, Record
from service.alarms import wording
from service.alarms.episodes import Finding, transition
from service.alarms.model import Severity
from service.monitors.base import Turn
from service.monitors.sensors.rule import PackedRule

_LIMIT_SEVERITY: dict[int, Severity | None] = {CLEAR: None, LIKELY: "warning", PASSED: "critical"}
_MOST_STEPS_SHOWN = 2000


def report_changes(state: Record, rule: PackedRule, turn: Turn) -> None:
    """Bring the series' episodes into line with the watch's."""
    told = Telling(state, rule, f"{turn.key.subject} {turn.key.sensor}")
    if state["renewed"]:
        state["renewed"] = 0
        turn.resolve_all(f"{told.name} has begun to move again; a new alarm follows.", ["drift"])
    if transition(turn.level("drift"), "warning" if reported_side(state) else None):
        turn.report(told.drift() if reported_side(state) else told.drift_over())
    stage, episode = int(state["limit_stage"]), turn.episodes.get("limit")
    if stage and episode and episode.latest.evidence["direction"] != _direction(state["limit_side"] > 0):
        turn.resolve_all(f"{told.name} has crossed to its other limit; a new alarm follows.", ["limit"])
    if transition(turn.level("limit"), _LIMIT_SEVERITY[stage]):
        turn.report({CLEAR: told.limit_over, LIKELY: told.limit_likely, PASSED: told.limit_passed}[stage]())


class Telling:
    def __init__(self, state: Record, packed: PackedRule, name: str) -> None:
        self._state, self._rule, self.name = state, packed.rule, name
        self._settings = packed.settings.view(SETTINGS)[0]
        self._timed = bool(state["axis"] == TIME)

    def drift(self) -> Finding:
        state, view = self._state, outlook(self._state)
        assert view is not None
        rising, baseline = bool(state["side"] > 0), float(state["origin"] + state["baseline"])
        evidence = self._trend(view, rising) | {"expected": baseline, "wiener": _papers_posterior(view)}
        since = wording.moment(view.onset(0.5), self._timed)
        digits = wording.digits_to_tell(baseline, view.level)
        summary = (
            f"{self.name} has been {_direction(rising)} since about {since}, from "
            f"{wording.number(baseline, digits)} to {wording.number(view.level, digits)}"
            f"{self._reach(evidence)}; {self._budget()}."
        )
        return Finding("drift", "drift", "warning", float(state["drift_p"]), summary, evidence)

    def drift_over(self) -> Finding:
        level, baseline = self._level(), float(self._state["origin"] + self._state["baseline"])
        digits = wording.digits_to_tell(baseline, level)
        summary = (
            f"{self.name} is no longer drifting: it is near {wording.number(level, digits)}, against "
            f"{wording.number(baseline, digits)} before {wording.moment(float(self._state['onset_at']), self._timed)}."
        )
        evidence = {"observed": level, "expected": baseline}
        return Finding("drift", "drift", None, float(self._state["drift_p"]), summary, evidence)

    def limit_likely(self) -> Finding:
        state, view = self._state, outlook(self._state)
        assert view is not None
        rising, horizon = bool(state["limit_side"] > 0), horizon_of(state, self._settings)
        evidence = self._trend(view, rising)
        evidence |= {
            "horizon": horizon,
            "crossing_chance": float(state["chance"]),
            "arima": self._arima(rising),
        }
        limit = evidence["limit"]
        digits, chance = wording.digits_to_tell(limit, view.level), min(float(state["chance"]), 0.99)
        summary = (
            f"{self.name} is at {wording.number(view.level, digits)}, {_direction(rising)} since about "
            f"{wording.moment(view.onset(0.5), self._timed)}, and is {chance:.0%} likely to reach its limit of "
            f"{wording.number(limit, 6)} within {wording.length(horizon, self._timed)}{self._when(evidence)}."
        )
        return Finding("limit", "limit_forecast", "warning", float(state["trend_p"]), summary, evidence)

    def limit_passed(self) -> Finding:
        state, rising = self._state, bool(self._state["limit_side"] > 0)
        limit, value = self._limit(rising), float(state["values"][0])
        assert limit is not None
        summary = (
            f"{self.name} has been at or {'above' if rising else 'below'} its limit of {wording.number(limit, 6)} "
            f"for {wording.counted(int(state['outside']), 'reading')} in a row, since "
            f"{wording.moment(float(state['outside_from']), self._timed)}, and now reads {wording.number(value, 6)}."
        )
        evidence = {
            "direction": _direction(rising),
            "observed": value,
            "limit": limit,
            "onset": wording.position_field(float(state["outside_from"]), self._timed),
            "remaining": {"median": 0.0, "lower": 0.0, "upper": 0.0},
        }
        return Finding("limit", "limit_forecast", "critical", None, summary, evidence)

    def limit_over(self) -> Finding:
        level = self._level()
        summary = f"{self.name} is near {wording.number(level, 4)}, and no longer at a limit or likely to reach one."
        return Finding(
            "limit",
            "limit_forecast",
            None,
            float(self._state["trend_p"]) or None,
            summary,
            {"observed": level},
        )

    def _level(self) -> float:
        state = self._state
        is_current = state["scale_count"] and not state["paused"]
        return float(state["origin"] + state["level"] if is_current else state["values"][0])

    def _limit(self, rising: bool) -> float | None:
        return self._rule.upper_limit if rising else self._rule.lower_limit

    def _trend(self, view: Outlook, rising: bool) -> dict[str, Any]:
        limit = self._limit(rising)
        evidence: dict[str, Any] = {
            "direction": _direction(rising),
            "onset": wording.position_field(view.onset(0.5), self._timed),
            "onset_90": [wording.position_field(view.onset(share), self._timed) for share in (0.05, 0.95)],
            "observed": view.level,
            "slope": view.slope,
            "limit": limit,
            "budget": {"readings": budget_readings(self._state, self._settings)},
        }
        if limit is not None:
            evidence["remaining"] = remaining_of(view, limit, rising)
        return evidence

    def _reach(self, evidence: dict[str, Any]) -> str:
        """Nothing for a change so sudden that it may be a step."""
        median = evidence.get("remaining", {}).get("median")
        if not median or self._state["count"] - self._state["onset_count"] < 2 * LEAST_STEPS:
            return ""
        limit = wording.number(evidence["limit"], 6)
        return f", and at this pace reaches its limit of {limit} in {wording.length(median, self._timed)}"

    def _when(self, evidence: dict[str, Any]) -> str:
        """The times come from another model than the chance, so a median past the horizon is left unsaid."""
        lower, median, upper = (evidence["remaining"][key] for key in ("lower", "median", "upper"))
        if median == 0 or lower is None:
            return ""
        latest = "never" if upper is None else wording.length(upper, self._timed)
        between = f"{wording.length(lower, self._timed)} to {latest}"
        if median is None or median > evidence["horizon"]:
            return f" (90% range of the time left: {between})"
        return f", probably in {wording.length(median, self._timed)} (90%: {between})"

    def _budget(self) -> str:
        readings = budget_readings(self._state, self._settings)
        once = f"{wording.number(readings)} readings"
        if readings > self._rule.warning_every_readings:
            once = wording.length(self._rule.warning_every, timed=True)
        return f"chance alone raises such an alarm at most once in {once}"

    def _arima(self, rising: bool) -> dict[str, Any]:
        """The model that was used, with the paper's own checks and reliability."""
        state = self._state
        index, n = int(state["forecast_scale"]), int(state["forecast_blocks"])
        used = [lag for lag in range(5) if state["lags"] >> lag & 1]
        values = blocks_of(state, index)[1][-n - 1 :]
        model = arima.fit_arima(
            values, [lag + 1 for lag in used if lag < 3], 1, [lag - 2 for lag in used if lag >= 3]
        )
        steps = forecast_steps(state, self._settings, state["scales"][index], n)
        ahead = arima.forecast(model, max(1, min(round(steps), _MOST_STEPS_SHOWN)))
        success = ahead.success(**{"upper" if rising else "lower": self._limit(rising) or 0.0})
        return {
            "order": model.order,
            "readings_per_step": int(state["scales"][index]["size"]),
            "steps": success.size,
            "drift": model.drift,
            "aic": model.aic,
            "white_noise_p": arima.bartlett_p_value(model.residuals),
            "conditional_reliability": float(arima.conditional_reliability(success)[-1]),
        }


def _direction(rising: bool) -> str:
    return "rising" if rising else "falling"


def remaining_of(view: Outlook, limit: float, rising: bool) -> dict[str, float | None]:
    life = view.remaining(limit, rising)
    times = {"median": life.quantile(0.5), "lower": life.quantile(0.05), "upper": life.quantile(0.95)}
    return {name: time if math.isfinite(time) else None for name, time in times.items()}


def _papers_posterior(view: Outlook) -> dict[str, float] | None:
    """Equation 6 on the block means, with drift and sigma estimated and one change expected in the window."""
    sigma = float(np.std(np.diff(view.values))) / math.sqrt(view.step)
    if not sigma > 1e-9 * abs(view.slope) * math.sqrt(view.step) or (np.diff(view.positions) <= 0).any():
        return None
    rate = 1 / float(np.ptp(view.positions))
    change = wiener.change_time_posterior(
        view.positions, view.values, drift=view.slope, sigma=sigma, rate=rate
    )
    return {"p_changed": change.p_changed, "drift": view.slope, "sigma": sigma}
