"""Book each closed period, have it judged, and hold the forecast against the target."""

import copy
import math
from collections.abc import Mapping
from datetime import datetime

import msgspec
import numpy as np

from detectors import fleet
from service.alarms import wording
from service.alarms.episodes import Finding
from service.alarms.model import Present, SeriesKey
from service.config.model import Config
from service.config.rules import FleetRule
from service.errors import RefusedError
from service.events.base import Event
from service.events.control import Reset
from service.events.fleet import FleetPeriod, Period
from service.monitors.base import Description, Monitor, Outcome, Reporter
from service.monitors.fleet.periods import judge_periods
from service.monitors.fleet.report import forecast_rows, model_of, recommended_plan, shows_ageing
from service.monitors.fleet.totals import Totals

_TARGET_RESOLVES_AT = 0.8


class FleetMonitor(Monitor[Totals, FleetRule]):
    def rule(self, config: Config, key: SeriesKey) -> FleetRule:
        return config.layered(FleetRule, config.fleets, fleet=key.subject)

    def new(self) -> Totals:
        return Totals()

    def copy(self, state: Totals) -> Totals:
        return copy.copy(state)

    def ends_by(self, state: Totals, time: datetime, sensor: str) -> bool:
        return all(Period(state.per_year, number).start < time for number in state.periods)

    def dump(self, state: Totals) -> bytes:
        return msgspec.msgpack.encode(state)

    def load(self, data: bytes) -> Totals:
        return msgspec.msgpack.decode(data, type=Totals)

    def describe(self, state: Totals, rule: FleetRule) -> Description:
        tested, reason = state.last_look
        figures = {"periods": len(state.periods), "false_per_month": 1 / (12 * rule.warning_every_years)}
        return Description("watching" if tested else "warming_up", reason, figures)

    def present(
        self, state: Totals, rule: FleetRule, key: SeriesKey, problem: str, tags: Mapping[str, str]
    ) -> Present | None:
        is_judged, latest = state.last_look
        text = state.against_target if problem == "target" else f"{key.subject} had {latest}" * is_judged
        return Present(summary=text) if text else None

    def apply(self, state: Totals, event: Event, rule: FleetRule, reporter: Reporter) -> Outcome:
        assert isinstance(event, FleetPeriod | Reset)
        outcome = state.apply(event)
        if outcome is Outcome.REPEATED:
            return outcome
        if isinstance(event, Reset):
            reporter.resolve_all(
                f"{reporter.key.subject} was reset: its population stands, and its failures are learnt anew."
            )
            return outcome
        number = Period.parse(event.period).number
        if state.last_look[0] and all(row[2] is None for at, row in state.periods.items() if at > number):
            _require_consistent(state)
        try:
            _judge_target(state, rule, reporter)
            state.last_look = (True, judge_periods(state, number, rule, reporter))
        except fleet.HistoryError as error:
            # Periods may come in any order, so what cannot be fitted yet is kept.
            state.last_look = (False, f"Cannot judge yet: {error}.")
        return outcome


def _require_consistent(totals: Totals) -> None:
    """A fleet that is being watched must not be switched off by one wrong period."""
    try:
        totals.history()
    except fleet.HistoryError as error:
        raise RefusedError(str(error)) from None


def _judge_target(totals: Totals, rule: FleetRule, reporter: Reporter) -> None:
    name, target = reporter.key.subject, rule.target
    if target is None:
        reporter.resolve_all(f"{name} no longer has a target.", ["target"])
        return
    if not any(row[2] for row in totals.periods.values()):
        return
    fit = fleet.fit_counts(totals.history())
    ahead = fleet.forecast(fit, rule.horizon)
    # The chance, given the data, that the mean stays within the target throughout.
    within = float((np.sum(ahead.means.max(axis=0) <= target) + 0.5) / (ahead.means.shape[1] + 1))
    passed = ahead.expected > target
    totals.against_target = (
        f"{name} is now forecast to have up to {wording.number(float(ahead.expected.max()))} failures a "
        f"{totals.unit}, against its target of {wording.number(target)}."
    )
    if passed.any() and not reporter.level("target"):
        totals.against_target = ""
        rows, plan = (
            forecast_rows(totals, ahead),
            recommended_plan(fit, rule.horizon, target, rule.confidence),
        )
        first = rows[int(passed.argmax())]
        surely = f"with {rule.confidence:.0%} confidence"
        remedy = f"no replacement plan holds it there {surely}"
        if not shows_ageing(fit):
            remedy = "its totals show no ageing, so replacing the oldest may buy nothing"
        if plan is not None:
            amount = wording.number(math.fsum(plan))
            span = wording.counted(rule.horizon, totals.unit)
            remedy = f"replacing {amount} of the oldest over {span} holds it there {surely}"
        summary = (
            f"{name} is forecast to have {wording.number(first['expected'])} failures in {first['period']}, past its "
            f"target of {wording.number(target)}; {remedy}."
        )
        amounts = (
            None
            if plan is None
            else [{"period": r["period"], "replace": a} for r, a in zip(rows, plan, strict=True)]
        )
        evidence = {"target": target, "forecast": rows, "plan": amounts, "model": model_of(fit)}
        reporter.report(Finding("target", "fleet", "warning", within, summary, evidence))
    elif within > _TARGET_RESOLVES_AT:
        summary = f"{name} is again forecast to stay within its target of {wording.number(target)} failures."
        reporter.report(Finding("target", "fleet", None, within, summary, {"target": target}))
