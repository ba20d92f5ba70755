"""The sentences and evidence of a sensor's alarms. Every level in a sentence is a mean of readings, or one of them."""

from functools import cached_property
from typing import Any

from detectors.sensor.machine import (
    CRITICAL,
    EXPLAINED,
    FURTHER,
    INFO,
    LEVEL,
    OVERSHOT,
    REPAIRED,
    SETTLED,
    SPREAD,
    STAY,
    WARNING,
    Change,
    Given,
    Outlook,
)
from service.alarms import wording
from service.alarms.episodes import Finding, problem_of
from service.alarms.model import MonitorName, Severity
from service.monitors.sensors.evidence import arima_forecast, remaining_of, wiener_posterior
from service.monitors.sensors.group import Group
from service.monitors.sensors.names import is_temperature
from service.monitors.sensors.rule import Plan, period_of

_SEVERITIES: dict[int, Severity] = {INFO: "info", WARNING: "warning", CRITICAL: "critical"}
_ENDINGS = {
    REPAIRED: "has moved suddenly, as after a repair, and a new reference begins",
    OVERSHOT: "has swung far the other way",
    EXPLAINED: "only seemed to drift, because a sensor that it is compared with has changed",
    SETTLED: "has settled",
}


def direction(side: int) -> str:
    return "rising" if side > 0 else "falling"


def difference(size: float, sensor: str, unit: str | None) -> str:
    is_heat = is_temperature(sensor)
    word = (("lower", "higher"), ("cooler", "hotter"))[is_heat][size > 0]
    return f"{wording.amount(abs(size), unit, 'degree' if is_heat else None)} {word}"


def severity_of(change: Change) -> Severity | None:
    return _SEVERITIES[change.severity] if change.side else None


def given_of(group: Group, given: Given) -> list[str]:
    names = [group.places[slot].name for slot in given.drivers]
    names += [place.name for place in group.places if given.has_states and place.is_state]
    return names + ["time of day"] * given.is_daily + ["day of the week"] * given.is_weekly


class Telling:
    def __init__(
        self, group: Group, plan: Plan, slot: int, asset: str, unit: str | None, is_brief: bool = False
    ) -> None:
        """`is_brief` is for the present figures. It leaves out the papers' own statistics, which are slow."""
        self._is_brief = is_brief
        self._group, self._sensor, self._sensor_name = (
            group,
            plan.sensor(group, slot),
            group.places[slot].name,
        )
        self._plan, self._rule, self._unit, self._drift = (
            plan,
            plan.rule(slot),
            unit,
            self._sensor.change(LEVEL),
        )
        self._timed, self._side, self._now = self._sensor.timed, self._drift.side, self._sensor.now
        self._period = period_of(self._rule, self._sensor_name)
        rate = (" per hour" if self._timed else " per unit of usage") if self._rule.counter else ""
        self.name = f"{asset} {self._sensor_name}{rate}"

    def drift(self) -> Finding:
        severity, evidence = self._drift.severity, self._departure()
        ending = {
            INFO: "that is most likely no harm, so it warns only if it goes much further",
            WARNING: self._how_unusual(LEVEL, bool(evidence["given"])),
            CRITICAL: "that is far past the point at which it warned",
        }[severity]
        summary = f"{self._moved(evidence)}{self._reach(evidence)}; {ending}."
        return self._finding("drift", severity_of(self._drift), self._drift.p_value, summary, evidence)

    def further(self) -> Finding:
        evidence = self._departure(FURTHER)
        observed, expected = evidence["observed"], evidence["expected"]
        summary = (
            f"{self.name} had been near {self._level(expected, observed)} and is {direction(self._side)} again: it is "
            f"now at {self._level(observed, expected)}{self._reach(evidence)}; its earlier alarm stays open."
        )
        return self._finding("further", "warning", self._sensor.change(FURTHER).p_value, summary, evidence)

    def further_over(self) -> Finding:
        change = self._sensor.change(FURTHER)
        what = "has settled again" if change.ending == SETTLED else "has come back from its latest change"
        what = f"{what}, and its earlier alarm stays open" if self._side else "is no longer drifting"
        summary = f"{self.name} {what}: it is near {self._number(self._now, 4)}."
        return self._finding("further", None, change.p_value, summary, {"observed": self._now})

    def drift_over(self) -> Finding:
        how, observed, trace = self._drift.ending, self._now, self._sensor.trace()
        expected = float(trace.expected[-1]) if trace.expected.size else None
        summary = f"{self.name} {_ENDINGS.get(how, 'is no longer drifting')}: it is near {self._number(observed, 4)}"
        evidence = {
            "observed": observed,
            "expected": expected,
            "repaired": how == REPAIRED,
            "settled": how == SETTLED,
        }
        if how == SETTLED and (lasting := self._sensor.lasting):
            since = wording.moment(lasting[1], self._timed)
            summary += f", which is {self._difference(lasting[0])} than before {since}"
            summary += "; that stays on record as a lasting change"
            evidence["lasting_change"] = lasting[0]
        return self._finding("drift", None, self._drift.p_value, f"{summary}.", evidence)

    def spread(self) -> Finding:
        change, (now, usual) = self._sensor.change(SPREAD), self._sensor.levels(SPREAD)
        evidence: dict[str, Any] = {
            "direction": "narrower" if change.side < 0 else "wider",
            "observed": now,
            "expected": usual,
        }
        if not change.side:
            is_settled = change.ending == SETTLED
            what = (
                "has kept its new noise, which is now taken for normal"
                if is_settled
                else "is as steady as it used to be"
            )
            evidence = (
                {"direction": "wider", "observed": usual, "expected": usual} if is_settled else evidence
            )
            return self._finding(
                "spread", None, change.p_value, f"{self.name} {what}.", evidence | {"settled": is_settled}
            )
        given = given_of(self._group, self._sensor.given())
        summary = (
            f"{self.name} has become {'unsteady' if change.side > 0 else 'unusually still'}: it moves by "
            f"{wording.number(now, 2)} from one reading to the next"
            f"{f', allowing for {wording.listed(given)}' if given else ''}, "
            f"where {wording.number(usual, 2)} was usual; {self._how_unusual(SPREAD)}."
        )
        evidence |= {"given": given, "budget": {"readings": self._sensor.budget}}
        return self._finding("spread", severity_of(change), change.p_value, summary, evidence)

    def stay(self) -> Finding:
        change, (lasted, longest), now = (
            self._sensor.change(STAY),
            self._sensor.stay,
            self._number(self._now, 4),
        )
        if not change.side:
            is_settled = change.ending == SETTLED
            what = (
                "has stayed at one level, which is now taken for normal"
                if is_settled
                else "has moved on from the level at which it stayed"
            )
            evidence = {"observed": self._now, "settled": is_settled}
            return self._finding("stay", None, None, f"{self.name} {what}: it is near {now}.", evidence)
        summary = (
            f"{self.name} has stayed near {now} for {wording.length(lasted, self._timed)}, since "
            f"{wording.moment(change.onset, self._timed)}; it had always left that level within "
            f"{wording.length(longest, self._timed)}."
        )
        found = {"direction": "staying", "observed": self._now, "lasted": lasted, "longest": longest}
        return self._finding(
            "stay",
            severity_of(change),
            None,
            summary,
            found | {"onset": wording.position_field(change.onset, self._timed)},
        )

    def limit_likely(self) -> Finding:
        side, horizon = self._sensor.limit.side, self._sensor.horizon
        evidence, chance = self._trend(side) | {"observed": self._now}, self._sensor.limit.chance
        if self._is_brief:  # Between looks, when the limit may have been changed.
            chance = evidence.get("crossing_chance", chance)
        summary = (
            f"{self.name} is at {self._level(self._now, evidence['limit'])}, {direction(side)} since about "
            f"{self._since()}, and is {min(chance, 0.99):.0%} likely to reach its limit of "
            f"{wording.number(evidence['limit'], 6)} within {wording.length(horizon, self._timed)}"
            f"{self._when(evidence)}."
        )
        p_value = self._sensor.limit_p_value
        return self._finding("limit", "warning", p_value, summary, evidence | {"crossing_chance": chance})

    def limit_over(self) -> Finding:
        now = wording.number(self._now, 4)
        summary = f"{self.name} is near {now}, and no longer at a limit or likely to reach one."
        p_value = self._sensor.limit_p_value or None
        return self._finding("limit", None, p_value, summary, {"observed": self._now})

    def present_figures(self) -> dict[str, Any]:
        """For the status of a sensor that is drifting, or heading for a limit."""
        return self._departure() if self._side else self._trend(self._sensor.limit.side)

    def _finding(
        self,
        kind: str,
        severity: Severity | None,
        p_value: float | None,
        summary: str,
        evidence: dict[str, Any],
    ) -> Finding:
        monitor: MonitorName = "limit_forecast" if kind == "limit" else "drift"
        return Finding(problem_of(kind, self._sensor_name), monitor, severity, p_value, summary, evidence)

    def _departure(self, kind: int = LEVEL) -> dict[str, Any]:
        observed, expected = self._sensor.levels(kind)
        given = given_of(self._group, self._sensor.given(kind))
        sensors = {slot: self._plan.sensor(self._group, slot) for slot in self._group.watched()}
        drifting = [slot for slot, sensor in sensors.items() if sensor.change(LEVEL).side]
        culprit = self._group.places[
            max(
                drifting, key=lambda slot: (sensors[slot].change(LEVEL).severity > INFO, sensors[slot].excess)
            )
        ].name
        found = {"observed": observed, "expected": expected, "given": given, "likeliest_culprit": culprit}
        return self._trend(self._side, kind) | found

    def _trend(self, side: int, kind: int = FURTHER) -> dict[str, Any]:
        view, limit = self._view, self._limit(side)
        onsets = [
            wording.position_field(self._onset(share, kind), self._timed) for share in (0.5, 0.05, 0.95)
        ]
        evidence: dict[str, Any] = {
            "direction": direction(side),
            "onset": onsets[0],
            "onset_90": onsets[1:],
            "slope": view and view.wear.slope,
            "speeding_up": view and view.wear.speeding_up,
            "limit": limit,
            "budget": {"readings": self._sensor.budget},
            "wiener": wiener_posterior(view) if view and not self._is_brief else None,
        }
        if view and limit is not None:
            evidence |= {
                "remaining": remaining_of(view, limit, side > 0),
                "horizon": self._sensor.horizon,
                "crossing_chance": view.wear.chance_within(self._sensor.horizon, limit, side > 0),
                "arima": None
                if self._is_brief
                else arima_forecast(view, limit, side > 0, self._sensor.horizon, self._sensor.spacing),
            }
        return evidence

    def _moved(self, evidence: dict[str, Any]) -> str:
        observed, expected = evidence["observed"], evidence["expected"]
        now, usual = self._level(observed, expected), self._level(expected, observed)
        since = f"{direction(self._side)} since about {self._since(LEVEL)}"
        if evidence["given"]:
            given, difference = wording.listed(evidence["given"]), self._difference(observed - expected)
            figures = f"{now} against {usual} expected, {since}{self._on_top()}"
            return f"{self.name} is {difference} than usual at this {given}: {figures}"
        turn = f", by {wording.number(abs(observed - expected), 2)}" if self._period else ""
        return f"{self.name} has been {since}, from {usual} to {now}{turn}{self._on_top()}"

    def _on_top(self) -> str:
        lasting = self._sensor.lasting
        return f", and was already {self._difference(lasting[0])} than it used to be" if lasting else ""

    def _difference(self, size: float) -> str:
        return difference(size, self._sensor_name, self._unit)

    def _reach(self, evidence: dict[str, Any]) -> str:
        """Nothing for a change so sudden that it may be a step, or so small that the limit is not yet in sight."""
        median = evidence.get("remaining", {}).get("median")
        if not (median and self._sensor.is_limit_in_sight):
            return ""
        limit = wording.number(evidence["limit"], 6)
        return f", and may reach its limit of {limit} in about {wording.length(median, self._timed)}"

    def _when(self, evidence: dict[str, Any]) -> str:
        lower, median, upper = (
            evidence.get("remaining", {}).get(key) for key in ("lower", "median", "upper")
        )
        if median == 0 or lower is None:
            return ""
        latest = "never" if upper is None else wording.length(upper, self._timed)
        between = f"{wording.length(lower, self._timed)} to {latest}"
        if median is None:
            return f" (90% range of the time left: {between})"
        return f", probably in {wording.length(median, self._timed)} (90%: {between})"

    def _how_unusual(self, kind: int, is_expected: bool = False) -> str:
        """What is known is the sensor's own past. The budget is a setting, which real machines may not keep to."""
        once, spacing = f"{wording.number(self._sensor.budget)} readings", self._sensor.spacing
        if self._timed:
            once = wording.length(float(self._sensor.budget * spacing), timed=True)
        known = "that is more than its noise explains"
        if stretch := self._sensor.unseen_for(kind):
            past = wording.at_least(stretch, self._timed)
            how = "this far from expected" if is_expected else "like this"
            known = f"it has never read {how} in {past} of normal running"
        return f"{known} (budget: one false warning in {once})"

    def _level(self, value: float, other: float) -> str:
        return self._number(value, wording.digits_to_tell(value, other))

    def _number(self, value: float, digits: int) -> str:
        """An angle that has passed a full turn is said as it is read."""
        return wording.number(value - self._period * (0 < self._period <= value), digits)

    def _limit(self, side: int) -> float | None:
        return self._rule.upper_limit if side > 0 else self._rule.lower_limit

    def _onset(self, share: float, kind: int) -> float:
        """The wear model is fitted to the newest change, so an older one keeps the onset that it opened with."""
        is_older = kind == LEVEL and self._sensor.change(FURTHER).side
        return self._view.onset(share) if self._view and not is_older else self._drift.onset

    def _since(self, kind: int = FURTHER) -> str:
        onset = self._onset(0.5, kind)
        return wording.moment(onset if self._timed else float(f"{onset:.4g}"), self._timed)

    @cached_property
    def _view(self) -> Outlook | None:
        return self._sensor.outlook
