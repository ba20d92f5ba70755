"""A fleet's forecast and plan, as plain data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from detectors import fleet
from service.alarms.wording import number
from service.monitors.fleet.totals import Totals

_RANGES = {"lower_50": 0.25, "upper_50": 0.75, "lower_95": 0.025, "upper_95": 0.975}
_MEANINGS = {"b": "how fast failures grow with age (b)", "g": "the age at which they begin (g)"}


def model_of(fit: fleet.Fit) -> dict[str, Any]:
    ranges = {f"{name}_90": fit.interval(name) for name in ("b", "g")}
    estimates = {"a": fit.a, "b": fit.b, "g": fit.g, "weibull_shape": fit.b + 1, "dispersion": fit.dispersion}
    return estimates | ranges | {"unidentified": fit.unidentified}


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
    plan, surest = (
        fleet.replacement_plan(fit, n, target, level) for n, level in ((horizon, confidence), (1, 0.99))
    )
    amounts = np.linspace(
        0, everything if surest is None else surest[0], 21 if surest is None or surest[0] else 1
    )
    chances = fleet.confidence_curve(fit, target, amounts)
    if plan is None:
        notes.append(
            f"No plan can hold failures to {number(target)} with {confidence:.0%} confidence: replacing all "
            f"{number(everything)} gives only {chances[-1]:.0%}."
        )
    return {
        "plan": None if plan is None else plan_rows(totals, fit, plan.tolist(), target),
        "confidence_curve": [
            {"replace": a, "confidence": c} for a, c in zip(amounts.tolist(), chances.tolist(), strict=True)
        ],
    }
