"""Judge a period's failures against what the earlier periods foretold."""

from typing import Any

import numpy as np

from detectors import fleet
from detectors.fleet.model import LEAST_PERIODS
from service.alarms import wording
from service.alarms.episodes import Finding, transition
from service.alarms.model import Severity
from service.config.rules import FleetRule
from service.events.fields import format_time
from service.events.fleet import Period
from service.monitors.base import Reporter
from service.monitors.fleet.report import model_of
from service.monitors.fleet.totals import Totals

_FADED_P = 0.1
_MARGIN = 0.45
"""Of the budget: the p-value is exact on average over the priors, but twice too small for a short, dispersed record."""
_LATE_PERIODS = 3


def judge_periods(totals: Totals, changed: int, rule: FleetRule, reporter: Reporter) -> str:
    """The latest, after the one that has `changed` if that is recent, as though they had come in order."""
    recorded = sorted(number for number, row in totals.periods.items() if row[2] is not None)
    if (
        changed in recorded[LEAST_PERIODS:][-_LATE_PERIODS:-1]
        and changed not in totals.alarmed
        and not reporter.level("period")
    ):
        _judge(totals, changed, rule, reporter)
    return _judge(totals, recorded[-1] if recorded else max(totals.periods), rule, reporter)


def _judge(totals: Totals, number: int, rule: FleetRule, reporter: Reporter) -> str:
    since = min(
        number, totals.bad_from if totals.bad_from is not None and reporter.level("period") else number
    )
    history, count = totals.history(hidden_from=since), totals.periods[number][2] or 0
    period, fit = Period(totals.per_year, number), None
    evidence: dict[str, Any] = {
        "onset": format_time(Period(totals.per_year, since).start),
        "period": str(period),
        "observed": count,
    }
    if (clean := int(history.recorded.sum())) >= LEAST_PERIODS and not np.nansum(history.failures):
        # Nothing can be fitted. The rate may grow steeply, so each failure has at least an even chance of coming last.
        sizes = history.by_age.sum(axis=1)
        latest = sizes[number - min(totals.periods)]
        share = max(float(latest / max(latest + sizes[history.recorded].sum(), 1e-300)), 0.5)
        p_value, against = (
            max(share**count, 1e-300),
            f"none in the {wording.counted(clean, totals.unit)} before",
        )
        evidence["expected"] = 0.0
    else:
        fit = fleet.fit_counts(history)
        p_value, foretold = fleet.surprise(fit, number - min(totals.periods), count)
        figures = [
            float(each[0]) for each in (foretold.expected, foretold.quantile(0.025), foretold.quantile(0.975))
        ]
        evidence |= dict(zip(("expected", "lower_95", "upper_95"), figures, strict=True))
        expected, low, high = map(wording.number, figures)
        against = f"{expected} expected from its age and earlier {totals.unit}s (95%: {low} to {high})"
    text = f"{wording.counted(count, 'failure')} in {period}, against {against}"
    budgets: dict[Severity, float] = {
        "critical": rule.critical_every_years,
        "warning": rule.warning_every_years,
    }
    severity = next(
        (level for level, years in budgets.items() if p_value * years * totals.per_year <= _MARGIN), None
    )
    if transition(reporter.level("period"), severity) and (severity or p_value > _FADED_P):
        years, totals.bad_from = budgets[severity or "warning"], since
        totals.alarmed = (*totals.alarmed, number)[-_LATE_PERIODS:] if severity else totals.alarmed
        evidence |= (_models(fit) if fit else {}) | {"budget": {"years": years}}
        summary = (
            f"had {text}; chance alone raises such an alarm at most once in {wording.counted(years, 'year')}"
            if severity
            else f"is back within its range, with {text}"
        )
        reporter.report(
            Finding("period", "fleet", severity, p_value, f"{reporter.key.subject} {summary}.", evidence)
        )
    return f"{text}."


def _models(fit: fleet.Fit) -> dict[str, Any]:
    papers = fleet.refit_least_squares(fit.history, [fit.history.fitted_data()[1]])[0]
    return {"model": model_of(fit), "least_squares": dict(zip("abg", papers, strict=True))}
