"""One product's entry in the ranking, as plain data."""

from dataclasses import asdict
from typing import Any

from service.alarms.wording import without_budget
from service.config.rules import ProductRule
from service.monitors.warranty import explain
from service.monitors.warranty.assessment import Assessment, severity_of
from service.monitors.warranty.exposure import Series
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of
from service.monitors.warranty.tags import drill_down

Ranked = dict[str, Any]
NOTHING_FOUND = "Within what chance allows."


def entry_of(
    product: str, ledger: Ledger, ship: Series, found: Assessment, rule: ProductRule, lifelong: Ranked | None
) -> Ranked:
    """`lifelong` is the wear-out that shows when no vintage or age is left out."""
    rate: Ranked | None = None
    wearout, p_values, sentences = None, [], []
    least, quiet, remark = found.wearout_p, "", ""
    if found.worst:
        order, look = found.worst
        rate = {"p_value": look.p_value} | explain.rate_evidence(found, look, order, rule)
        p_values.append(look.p_value)
        least = min(least, 1 - look.tests.severity)
        if severity_of(look.p_value, rule):
            rate |= explain.tag_evidence(ledger, found, look, order)
            sentences.append(explain.rate_summary(product, rate, rule))
        elif severity_of(rate["slides"]["p_value"], rule):
            quiet = "High, but within what early failures and differences between vintages allow."
    if found.wear and found.wear.test.weights.any():
        wearout = {"p_value": found.wearout_p} | explain.wearout_evidence(found, rule)
        if lifelong and lifelong["first_bad_vintage"] == wearout.get("first_bad_vintage"):
            wearout["shape"] = lifelong["shape"]  # It is from more of the same vintages' ages.
        p_values.append(found.wearout_p)
        if severity_of(found.wearout_p, rule):
            sentences.append(explain.wearout_summary(product, wearout, rule))
        elif severity_of(found.wear.p_value, rule):
            remark = explain.slight_wear_summary(product, wearout)
    is_stated = found.wear and severity_of(found.wear.p_value, rule)
    if lifelong and not is_stated and severity_of(lifelong["shape_p_value"], rule):
        wearout, remark = {"p_value": 1.0} | lifelong, explain.lifelong_wear_summary(product, lifelong)
    modes = [
        {"p_value": run.p_value} | explain.mode_evidence(run, rule) for run in found.modes if run.p_value < 1
    ]
    p_values += [mode["p_value"] for mode in modes]
    sentences += [
        explain.mode_summary(product, mode, rule) for mode in modes if severity_of(mode["p_value"], rule)
    ]
    p_value = min(p_values, default=None)
    finding = " ".join([*map(without_budget, sentences[:-1]), *sentences[-1:]]) or found.waiting or quiet
    return {
        "product": product,
        "severity": 1 - min([least, *p_values]),
        "p_value": p_value,
        "alarm": severity_of(p_value or 1, rule),
        "summary": " ".join(filter(None, (remark, finding))) or NOTHING_FOUND,
        "claims": int(ship.failures.sum()),
        "exposure": float(ship.unit_months.sum()),
        "tags": {name: value for name, value in ledger.constant_tags.items() if value is not None},
        "rate": rate,
        "wearout": wearout,
        "modes": modes,
        "usage": explain.mileage_evidence(found),
    }


def ahead_of(item: Ranked, part: str, name: str) -> dict[str, float] | None:
    """The "returns" or the "cost" of its forecast's "total" or "reserve", if it has that."""
    bounds: dict[str, float] | None = ((item["forecast"] or {}).get(part) or {}).get(name)
    return bounds


def details_of(ledger: Ledger, ship: Series, found: Assessment) -> Ranked:
    look = found.worst[1] if found.worst else None
    series = look.series if look else ship
    vintages = [
        {
            "vintage": date_of(series.dates[index]),
            "exposure": float(series.unit_months[index]),
            "failures": int(series.failures[index]),
            "expected": float(look.scheme.means[index]) if look else None,
            "cusum": float(look.tests.path[index]) if look else None,
        }
        for index in range(series.dates.size)
    ]
    tags = []
    if look and ledger.tag_cells:
        bad = series.dates[look.bad] if look.tests.regime else series.dates
        tags = [asdict(item) for item in drill_down(ledger, ship, bad[0], bad[-1], look.clumping)]
    return {"vintages": vintages, "drill_down": tags}
