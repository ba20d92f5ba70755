"""The sentences of a limit that has been passed."""

from typing import Any

from detectors.sensor.machine import PASSED, Crossing, Sensor
from service.alarms import wording
from service.alarms.episodes import Finding, problem_of
from service.alarms.model import Severity
from service.config.rules import SensorRule
from service.monitors.sensors.faults import doubt_about
from service.monitors.sensors.telling import direction

_NONE_LEFT = {"median": 0.0, "lower": 0.0, "upper": 0.0}


class Passing:
    def __init__(self, sensor: Sensor, rule: SensorRule, title: str, name: str) -> None:
        self._sensor, self._rule, self._title, self._name = sensor, rule, title, name
        self._timed = sensor.timed

    def present(self) -> Finding:
        state = self._sensor.limit
        return self._finding("limit", "critical", f"{self._so_far(state)}.", self._evidence(state))

    def still_past(self) -> Finding:
        """While the episode is open: from before enough readings are past the limit, until well after they are back."""
        state, now = self._sensor.limit, self._sensor.believed
        reads, limit = f"{self._title} reads {wording.number(now, 6)}", self._limit(state)
        if state.side * (now - limit) < 0:
            summary = f"{reads}, inside its limit of {wording.number(limit, 6)}; the alarm resolves if it stays inside."
            return self._finding("limit", "critical", summary, {})
        since = state.passed_from if state.stage == PASSED else state.outside_from
        if not state.outside:  # The limit has been moved to it.
            return self._finding(
                "limit", "critical", f"{reads}, {self._past(state)}.", {"remaining": _NONE_LEFT}
            )
        evidence = {"onset": wording.position_field(since, self._timed), "remaining": _NONE_LEFT}
        summary = f"{reads}, and has been {self._past(state)} since {wording.moment(since, self._timed)}."
        return self._finding("limit", "critical", summary, evidence)

    def false(self) -> Finding:
        state = self._sensor.false_limit
        if not state.stage:
            return self._finding(
                "false", None, f"{self._title} no longer gives a false value past its limit.", {}
            )
        summary = f"{self._so_far(state)}; but {doubt_about(state.value)}."
        return self._finding("false", "critical", summary, self._evidence(state) | {"looks_false": True})

    def late(self) -> Finding:
        state = self._sensor.late_limit
        summary = f"{self._so_far(state)}; these readings came after others with later dates."
        return self._finding("limit", "critical", summary, self._evidence(state) | {"late": True})

    def over(self) -> tuple[Finding, Finding]:
        """The opening and the end of a stretch that was over before it was heard of."""
        state = self._sensor.late_limit
        start, end = (wording.moment(at, self._timed) for at in (state.passed_from, state.passed_to))
        value = state.value
        doubt = f"; but {doubt_about(value)}" if self._sensor.looks_false(value) else ""
        summary = (
            f"{self._title} was {self._past(state)} from {start} to {end}, by readings that came late{doubt}."
        )
        evidence = self._evidence(state) | {"late": True}
        return (
            self._finding("past", "critical", summary, evidence),
            self._finding(
                "past",
                None,
                f"{self._title} was past its limit until {end}, going by the readings that arrived late.",
                {"late": True},
            ),
        )

    def _so_far(self, state: Crossing) -> str:
        count = (
            "" if self._rule.by_exception else f"for {wording.counted(state.outside, 'reading')} in a row, "
        )
        since = wording.moment(state.passed_from, self._timed)
        return (
            f"{self._title} has been {self._past(state)} {count}since {since}, "
            f"and now reads {wording.number(state.value, 6)}"
        )

    def _past(self, state: Crossing) -> str:
        side = "above" if state.side > 0 else "below"
        return f"at or {side} its limit of {wording.number(self._limit(state), 6)}"

    def _limit(self, state: Crossing) -> float:
        limit = self._rule.upper_limit if state.side > 0 else self._rule.lower_limit
        assert limit is not None
        return limit

    def _evidence(self, state: Crossing) -> dict[str, Any]:
        return {
            "direction": direction(state.side),
            "observed": state.value,
            "limit": self._limit(state),
            "onset": wording.position_field(state.passed_from, self._timed),
            "remaining": _NONE_LEFT,
        }

    def _finding(
        self, kind: str, severity: Severity | None, summary: str, evidence: dict[str, Any]
    ) -> Finding:
        return Finding(problem_of(kind, self._name), "limit_forecast", severity, None, summary, evidence)
