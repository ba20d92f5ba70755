"""Judge each closed period against what the earlier ones foretold, and the forecast against the target."""

import copy
import math

import msgspec
import numpy as np

from detectors import fleet
from service.alarms import wording
from service.alarms.episodes import Finding, transition
from service.alarms.model import SeriesKey, Severity
from service.config.model import Config
from service.config.rules import FleetRule
from service.events.base import Event
from service.events.fields import format_time
from service.events.fleet import FleetPeriod, Period
from service.monitors.base import Monitor, Outcome, Standing, Turn
from service.monitors.fleet.report import forecast_rows, model_of
from service.monitors.fleet.totals import Totals

_FADED_P = 0.1
_TARGET_RESOLVES_AT = 0.8
_MARGIN = 0.45
"""Of the budget: the p-value is exact on average over the priors, but twice too small for a short, dispersed record."""


class FleetMonitor(Monitor[Totals, FleetRule]):
    def rule(self, config: Config, key: SeriesKey) -> FleetRule:
        return config.layered(FleetRule, config.fleets, fleet=key.subject)

    def new(self) -> Totals:
        return Totals()

    def copy(self, state: Totals) -> Totals:
        return copy.copy(state)

    def dump(self, state: Totals) -> bytes:
        return msgspec.msgpack.encode(state)

    def load(self, data: bytes) -> Totals:
        return msgspec.msgpack.decode(data, type=Totals)

    def describe(self, state: Totals, rule: FleetRule) -> Standing:
        tested, reason = state.standing
        figures = {"periods": len(state.periods), "false_per_month": 1 / (12 * rule.warning_every_years)}
        return Standing("watching" if tested else "warming_up", reason, figures)

    def apply(self, state: Totals, event: Event, rule: FleetRule, turn: Turn) -> Outcome:
        if not isinstance(event, FleetPeriod):
            turn.resolve_all(
                f"{turn.key.subject} was reset: its population stands, and its failures are learnt anew."
            )
            state.periods = {number: (*row[:2], None) for number, row in state.periods.items()}
            state.bad_from, state.standing = None, (False, "Reset: waiting for new periods.")
            return Outcome.APPLIED
        outcome = state.record(event)
        if outcome is not Outcome.REPEATED:
            try:
                _judge_target(state, rule, turn)
                state.standing = (True, _judge_latest(state, rule, turn))
            except fleet.HistoryError as error:
                # Periods may come in any order, so what cannot be fitted yet is kept.
                state.standing = (False, f"Cannot judge yet: {error}.")
        return outcome


def _judge_latest(totals: Totals, rule: FleetRule, turn: Turn) -> str:
    recorded = {number: row[2] for number, row in totals.periods.items() if row[2] is not None}
    latest = max(recorded, default=max(totals.periods))
    since = min(latest, totals.bad_from if totals.bad_from is not None and turn.level("period") else latest)
    fit = fleet.fit_counts(totals.history(hidden_from=since))
    count, period = recorded[latest], Period(totals.per_year, latest)
    p_value, foretold = fleet.surprise(fit, latest - min(totals.periods), count)
    expected, low, high = (
        float(values[0]) for values in (foretold.expected, foretold.quantile(0.025), foretold.quantile(0.975))
    )
    text = (
        f"{wording.counted(count, 'failure')} in {period}, against {wording.number(expected)} expected from "
        f"its age and earlier {totals.unit}s (95%: {wording.number(low)} to {wording.number(high)})"
    )
    budgets: dict[Severity, float] = {
        "critical": rule.critical_every_years,
        "warning": rule.warning_every_years,
    }
    severity = next(
        (level for level, years in budgets.items() if p_value * years * totals.per_year <= _MARGIN), None
    )
    if transition(turn.level("period"), severity) and (severity or p_value > _FADED_P):
        years, totals.bad_from = budgets[severity or "warning"], since
        budget = (
            f"; chance alone raises such an alarm at most once in {wording.counted(years, 'year')}"
            if severity
            else ""
        )
        evidence = {
            "onset": format_time(Period(totals.per_year, since).start),
            "period": str(period),
            "observed": count,
            "expected": expected,
            "lower_95": low,
            "upper_95": high,
            "model": model_of(fit),
            "least_squares": dict(
                zip(
                    "abg",
                    fleet.refit_least_squares(fit.history, [fit.history.fitted_data()[1]])[0],
                    strict=True,
                )
            ),
            "budget": {"years": years},
        }
        summary = (
            f"{turn.key.subject} {'had' if severity else 'is back within its range, with'} {text}{budget}."
        )
        turn.report(Finding("period", "fleet", severity, p_value, summary, evidence))
    return f"{text}."


def _judge_target(totals: Totals, rule: FleetRule, turn: Turn) -> None:
    name, target = turn.key.subject, rule.target
    if target is None:
        turn.resolve_all(f"{name} no longer has a target.", ["target"])
        return
    fit = fleet.fit_counts(totals.history())
    ahead = fleet.forecast(fit, rule.horizon)
    # The chance, given the data, that the mean stays within the target throughout.
    within = float((np.sum(ahead.means.max(axis=0) <= target) + 0.5) / (ahead.means.shape[1] + 1))
    passed = ahead.expected > target
    if passed.any() and not turn.level("target"):
        rows, plan = (
            forecast_rows(totals, ahead),
            fleet.replacement_plan(fit, rule.horizon, target, rule.confidence),
        )
        first = rows[int(passed.argmax())]
        remedy = "no replacement plan holds it there"
        if plan is not None:
            amount = wording.number(math.fsum(plan))
            span = wording.counted(rule.horizon, totals.unit)
            remedy = f"replacing {amount} of the oldest over {span} holds it there"
        summary = (
            f"{name} is forecast to have {wording.number(first['expected'])} failures in {first['period']}, past its "
            f"target of {wording.number(target)}; {remedy} with {rule.confidence:.0%} confidence."
        )
        amounts = (
            None
            if plan is None
            else [{"period": r["period"], "replace": a} for r, a in zip(rows, plan.tolist(), strict=True)]
        )
        evidence = {"target": target, "forecast": rows, "plan": amounts, "model": model_of(fit)}
        turn.report(Finding("target", "fleet", "warning", within, summary, evidence))
    elif within > _TARGET_RESOLVES_AT:
        summary = f"{name} is again forecast to stay within its target of {wording.number(target)} failures."
        turn.report(Finding("target", "fleet", None, within, summary, {"target": target}))
