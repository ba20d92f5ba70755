"""A fleet's forecast and plan, as plain data."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from detectors import fleet
from service.alarms.wording import number
from service.monitors.fleet.totals import Totals

_RANGES = {"lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
_AGEING_SHOWN = 0.8
_MEANINGS = {"b": "how fast failures grow with age (b)", "g": "the age at which they begin (g)"}


def model_of(fit: fleet.Fit) -> dict[str, Any]:
    ranges = {f"{name}_90": fit.interval(name) for name in ("b", "g")}
    estimates = {"a": fit.a, "b": fit.b, "g": fit.g, "weibull_shape": fit.b + 1, "dispersion": fit.dispersion}
    doubts = {"unidentified": fit.unidentified, "chance_of_ageing": fit.chance_of_ageing}
    return estimates | {"drift": fit.drift, "shows_ageing": shows_ageing(fit)} | ranges | doubts


def shows_ageing(fit: fleet.Fit) -> bool:
    return fit.chance_of_ageing >= _AGEING_SHOWN


def recommended_plan(fit: fleet.Fit, horizon: int, target: float, confidence: float) -> list[float] | None:
    """None if nothing can hold the target, or if it would take replacements that are not known to buy anything."""
    plan = fleet.replacement_plan(fit, horizon, target, confidence)
    return None if plan is None or (plan.any() and not shows_ageing(fit)) else plan.tolist()


def backtest_of(history: fleet.History, fit: Callable[[fleet.History], fleet.Fit]) -> dict[str, Any] | None:
    """None for a record that is too short to hold a period back."""
    tried = fleet.backtest(history, fit=fit)
    if not tried.periods.size:
        return None
    guesses = ("expected", "same_as_last", "moving_average")
    columns = {name: getattr(tried, name).tolist() for name in ("failures", *guesses, "lower_95", "upper_95")}
    return {
        "mean_error": {name: float(abs(getattr(tried, name) - tried.failures).mean()) for name in guesses},
        "in_range": int(((tried.lower_95 <= tried.failures) & (tried.failures <= tried.upper_95)).sum()),
        "periods": [
            {"period": history.labels[period]} | {name: values[row] for name, values in columns.items()}
            for row, period in enumerate(tried.periods)
        ],
    }


def forecast_rows(totals: Totals, ahead: fleet.Forecast) -> list[dict[str, Any]]:
    last = totals.period(max(totals.periods) - min(totals.periods))
    columns = {"expected": ahead.expected} | {name: ahead.quantile(share) for name, share in _RANGES.items()}
    return [
        {"period": str(last.after(index + 1))}
        | {name: float(values[index]) for name, values in columns.items()}
        for index in range(len(ahead.means))
    ]


def plan_rows(
    totals: Totals, fit: fleet.Fit, amounts: Sequence[float], target: float | None
) -> list[dict[str, Any]]:
    ahead = fleet.forecast(fit, len(amounts), amounts)
    chances = [None] * len(amounts) if target is None else ahead.chance_within(target).tolist()
    return [
        {"period": row["period"], "replace": amount} | row | {"confidence": chance}
        for row, amount, chance in zip(forecast_rows(totals, ahead), amounts, chances, strict=True)
    ]


def fleet_report(
    totals: Totals,
    fit: fleet.Fit,
    horizon: int,
    target: float | None,
    confidence: float,
    given: Sequence[float] = (),
) -> dict[str, Any]:
    history = fit.history
    past = zip(
        history.labels,
        history.failures.tolist(),
        fit.fitted.tolist(),
        fleet.past_without_replacement(fit).tolist(),
        strict=True,
    )
    report: dict[str, Any] = {
        "in_service": float(history.by_age[-1].sum()),
        "model": model_of(fit),
        "notes": [
            f"The totals cannot pin down {_MEANINGS[name]}; the ranges allow for that."
            for name in fit.unidentified
            if shows_ageing(fit)
        ],
        "history": [
            {
                "period": label,
                "failures": None if math.isnan(count) else int(count),
                "fitted": mean,
                "without_replacement": never,
            }
            for label, count, mean, never in past
        ],
        "forecast": forecast_rows(totals, fleet.forecast(fit, horizon)),
    }
    if given:
        report["given_plan"] = plan_rows(totals, fit, np.broadcast_to(given, horizon).tolist(), target)
    if target is not None:
        report |= {"target": target, "confidence": confidence} | _planning(
            totals, fit, horizon, target, confidence, report["notes"]
        )
    return report


def _planning(
    totals: Totals, fit: fleet.Fit, horizon: int, target: float, confidence: float, notes: list[str]
) -> dict[str, Any]:
    everything = float(fit.history.by_age[-1].sum())
    plan = recommended_plan(fit, horizon, target, confidence)
    if not shows_ageing(fit):
        if plan is None:
            notes.append(
                f"No plan can hold failures to {number(target)} on this evidence: the totals do not show that old "
                f"units fail more often than new ones (a chance of {fit.chance_of_ageing:.0%}), so replacing them may "
                "buy nothing."
            )
        return {"plan": plan and plan_rows(totals, fit, plan, target), "confidence_curve": []}
    reachable = float(fleet.confidence_curve(fit, target, [everything])[0])
    surest = fleet.replacement_plan(fit, 1, target, min(max(reachable - 0.01, 0.01), 0.99))
    most = everything if surest is None or plan is None else max(surest[0], plan[0])
    amounts = np.linspace(0, most, 21 if most else 1)
    chances = fleet.confidence_curve(fit, target, amounts)
    if plan is None:
        notes.append(
            f"No plan can hold failures to {number(target)} with {confidence:.0%} confidence: replacing all "
            f"{number(everything)} gives only {chances[-1]:.0%}."
        )
    return {
        "plan": None if plan is None else plan_rows(totals, fit, plan, target),
        "confidence_curve": [
            {"replace": a, "confidence": c} for a, c in zip(amounts.tolist(), chances.tolist(), strict=True)
        ],
    }
