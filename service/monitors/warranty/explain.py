"""The sentences and numbers behind warranty alarms."""

from dataclasses import asdict
from typing import Any

import numpy as np

from service.alarms import wording
from service.config.rules import ProductRule, SortOrder
from service.monitors.warranty.assessment import Assessment, warning_level
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.modes import ModeRun
from service.monitors.warranty.months import MONTH_SECONDS, date_of
from service.monitors.warranty.rates import RateLook
from service.monitors.warranty.returns import YEAR, Horizon
from service.monitors.warranty.tags import drill_down

_NEARLY_ALL = 0.95
_WHAT = {
    "ship": "units shipped",
    "component": "units with components shipped",
    "calendar": "units in service",
}


def rate_evidence(
    found: Assessment, look: RateLook, order: SortOrder, rule: ProductRule, forecasts: bool = True
) -> dict[str, Any]:
    series, tests, levels = look.series, look.tests, look.levels
    plain = levels.scheme(series.unit_months, rule.gamma)
    plain_path = plain.path(series.failures)
    evidence: dict[str, Any] = {
        "sort_by": order,
        "acceptable_rate": levels.acceptable,
        "unacceptable_rate": levels.unacceptable,
        "target_derived": levels.derived,
        "current_rate": asdict(look.current_rate()),
        "severity": tests.severity,
        "tests": {"max": tests.p_max, "last": tests.p_last, "active": tests.p_active},
        "statistic": float(tests.path.max()),
        "spread": look.spread,
        "clumping": look.clumping,
        "slides": {
            "s": plain_path.max(),
            "s_n": plain_path[-1],
            "p_value": plain.chance_of_max(plain_path.max()),
        },
        "budget": _budget(rule),
    }
    if tests.regime:
        dates, fallout = series.dates[look.bad], found.fallout(order, look, rule) if forecasts else None
        evidence |= {
            "onset": f"{date_of(dates[0])}T00:00:00Z",
            "first_bad_vintage": date_of(dates[0]),
            "last_bad_vintage": date_of(dates[-1]),
            "monthly": not (series.dates % 1).any(),
            "observed": int(series.failures[look.bad].sum()),
            "unit_months": float(series.unit_months[look.bad].sum()),
            "more_claims_than_units": bool(series.survivors[look.bad].sum() < 0),
            "expected": float(look.scheme.means[look.bad].sum()),
            "regime_rate": asdict(look.regime_rate()),
            "fallout": fallout and asdict(fallout),
        }
    return evidence


def tag_evidence(ledger: Ledger, found: Assessment, look: RateLook, order: SortOrder) -> dict[str, Any]:
    if not (ledger.tag_cells and found.exposure and look.tests.regime):
        return {"tag": None}
    dates = look.series.dates[look.bad]
    first, last = (dates[0], dates[-1]) if order == "ship" else (0.0, 1e9)
    tags = drill_down(ledger, found.exposure.series("ship"), first, last, look.clumping)
    return {"tag": asdict(tags[0]) if tags and tags[0].p_value < 0.01 else None}


def rate_summary(product: str, evidence: dict[str, Any], rule: ProductRule) -> str:
    rate, target = evidence["regime_rate"], wording.number(evidence["acceptable_rate"], 2)
    basis = (
        f"{'its early rate of' if evidence['target_derived'] else 'the acceptable'} {target} per unit-month"
    )
    if abs(evidence["expected"] / (evidence["acceptable_rate"] * evidence["unit_months"]) - 1) > 0.2:
        basis += ", allowing for their age"
    claims, expected = wording.counted(evidence["observed"], "claim"), wording.number(evidence["expected"], 2)
    estimate, lower, upper = _worded(rate)
    text = (
        f"{product} {_WHAT[evidence['sort_by']]} {_span(evidence)} have had {claims} against {expected} expected at "
        f"{basis}: a rate of {estimate} (90%: {lower} to {upper})"
    )
    if evidence["more_claims_than_units"]:
        text += ", which is more claims than units, so check the shipments or set replaced = true"
    if tag := evidence.get("tag"):
        text += f", above all where {tag['tag']} is {tag['value']}"
    if (fallout := evidence["fallout"]) and fallout["estimate"] >= 1:
        until = "within the warranty" if rule.warranty else "in the next year"
        estimate, lower, upper = _worded(fallout)
        text += f", with about {estimate} more to come {until} (90%: {lower} to {upper})"
    return f"{text}; {_budget_text(rule)}."


def wearout_evidence(found: Assessment, rule: ProductRule) -> dict[str, Any]:
    wear, exposure = found.wear, found.exposure
    if not (wear and exposure and wear.test.regime):
        return {}
    bad = slice(wear.test.regime[0], wear.test.regime[1] + 1)
    months = exposure.cohorts[bad]
    return {
        "onset": f"{date_of(months[0])}T00:00:00Z",
        "first_bad_vintage": date_of(months[0])[:7],
        "last_bad_vintage": date_of(months[-1])[:7],
        "shape": wear.shape,
        "shape_p_value": wear.p_value,
        "lost_last_year": wear.last_year,
        "lost_next_year": wear.next_year,
        "least_rise": wear.least_rise,
        "reference_shape": wear.test.reference,
        "observed": int(exposure.claims_by_age[bad].sum()),
        "statistic": float(wear.test.path.max()),
        "severity": 1 - found.wearout_p,
        "budget": _budget(rule),
    }


def wearout_summary(product: str, evidence: dict[str, Any], rule: ProductRule) -> str:
    loss = f", which raises {_yearly_loss(evidence)}" if evidence["lost_last_year"] < _NEARLY_ALL else ""
    return f"{_wearing_out(product, evidence)}{loss}; {_budget_text(rule)}."


def lifelong_wear_summary(product: str, evidence: dict[str, Any]) -> str:
    return f"{_wearing_out(product, evidence)}. They are {evidence['no_alarm_because']} to warn of."


def _wearing_out(product: str, evidence: dict[str, Any]) -> str:
    claims, shape = wording.counted(evidence["observed"], "claim"), wording.number(evidence["shape"], 2)
    return (
        f"{product} units shipped {_span(evidence)} are wearing out: their {claims} come faster with age, at a "
        f"Weibull shape of {shape} where a steady rate is 1"
    )


def slight_wear_summary(product: str, evidence: dict[str, Any]) -> str:
    shape = wording.number(evidence["shape"], 2)
    return (
        f"{product} claims come faster with age, at a Weibull shape of {shape}. That is wear-out, but they are too few "
        f"to warn of: it raises {_yearly_loss(evidence)}."
    )


def _yearly_loss(evidence: dict[str, Any]) -> str:
    last, coming = (wording.number(100 * evidence[f"lost_{year}_year"], 2) for year in ("last", "next"))
    return f"the share of the oldest units that fail in a year from {last}% to {coming}%"


def mode_evidence(run: ModeRun, rule: ProductRule) -> dict[str, Any]:
    return {
        "mode": run.mode,
        "onset": f"{date_of(run.first)}T00:00:00Z",
        "first_bad_vintage": date_of(run.first),
        "last_bad_vintage": date_of(run.last),
        "monthly": True,
        "observed": run.observed,
        "expected": run.expected,
        "budget": _budget(rule),
    }


def mode_summary(product: str, evidence: dict[str, Any], rule: ProductRule) -> str:
    return (
        f"{product} units shipped {_span(evidence)} have had {wording.counted(evidence['observed'], 'claim')} of mode "
        f"{evidence['mode']}, against {wording.number(evidence['expected'], 2)} expected from earlier vintages at the "
        f"same ages; {_budget_text(rule)}."
    )


def _worded(bounds: dict[str, float]) -> list[str]:
    return [wording.number(bounds[key], 2) for key in ("estimate", "lower", "upper")]


def ranged(bounds: dict[str, float]) -> str:
    estimate, lower, upper = _worded(bounds)
    return f"{estimate} ({lower} to {upper})"


def horizon_words(horizon: Horizon) -> str:
    if horizon == "warranty":
        return "within the warranty"
    return f"in the next {'year' if horizon == YEAR else 'month' if horizon == 1 else f'{horizon} months'}"


def returns_summary(forecast: dict[str, Any]) -> str:
    total, late, reserve = forecast["total"], forecast["unreported"], forecast["reserve"]
    when = horizon_words(forecast["horizon"]).capitalize()
    text = f"{when}, the units shipped so far should give {ranged(total['returns'])} returns"
    if total["cost"]:
        text += f", at a cost of {ranged(total['cost'])}"
    if late and late["returns"]["estimate"] >= 0.5:
        text += f"; another {ranged(late['returns'])} have happened, but are not yet reported"
    if reserve and reserve != total:
        text += f". The reserve, for all that is still to come, is {ranged(reserve['returns'])} claims"
        text += f" at a cost of {ranged(reserve['cost'])}" if reserve["cost"] else ""
    return f"{text}. Ranges are 90%."


def mileage_evidence(found: Assessment) -> dict[str, Any] | None:
    if not (found.exposure and (mileage := found.exposure.mileage)):
        return None
    return {
        "limit": mileage.limit.amount,
        "unit": mileage.limit.unit or None,
        "claims": mileage.claims,
        "median_per_year": YEAR * mileage.rates.median,
        "spread": mileage.rates.spread,
        "reach_limit_first": 1 - float(mileage.covered(np.array(found.exposure.length))),
    }


def mileage_summary(evidence: dict[str, Any]) -> str:
    median, limit = (
        wording.amount(evidence[name], evidence["unit"], None) for name in ("median_per_year", "limit")
    )
    return (
        f"Going by {wording.counted(evidence['claims'], 'claim')}, the units that fail run a median of {median} "
        f"a year, and {evidence['reach_limit_first']:.0%} of them reach {limit} before the warranty's last day."
    )


def _span(evidence: dict[str, Any]) -> str:
    first, last = evidence["first_bad_vintage"], evidence["last_bad_vintage"]
    if evidence.get("monthly"):
        first, last = first[:7], last[:7]
    return f"{'in' if len(first) == 7 else 'on'} {first}" if first == last else f"from {first} to {last}"


def _budget(rule: ProductRule) -> dict[str, float]:
    months = rule.budget_period / MONTH_SECONDS
    return {"chance": rule.false_warning_chance, "months": months, "p_value": warning_level(rule)}


def _budget_text(rule: ProductRule) -> str:
    share, period = (
        wording.number(100 * rule.false_warning_chance),
        wording.length(rule.budget_period, timed=True),
    )
    return f"chance alone raises a warning for at most {share}% of products in {period}"
