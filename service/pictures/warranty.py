"""Rate by vintage, the CUSUM with its threshold, wear-out, the drill-down by tag, and the returns to come."""

import numpy as np

from service.alarms import wording
from service.config.rules import ProductRule
from service.monitors.warranty import explain
from service.monitors.warranty.assessment import Assessment, severity_of, warning_level
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.months import date_of
from service.monitors.warranty.rates import RateLook
from service.monitors.warranty.returns import YEAR, Horizon
from service.monitors.warranty.tags import drill_down
from service.pictures.figure import BLUE, GREY, RED, Picture, as_text, band, bars, line, picture


def warranty_pictures(
    product: str, ledger: Ledger, found: Assessment, rule: ProductRule, horizon: Horizon = YEAR
) -> list[Picture]:
    if found.worst is None:
        return [
            Picture(
                title="Rate by vintage",
                sentence=found.waiting or "No vintages are being watched.",
                figure=None,
            ),
            *_wearout(product, found, rule),
            *_returns(ledger, found, rule, horizon),
            *_mileage(found),
        ]
    order, look = found.worst
    series, levels, alarmed = look.series, look.levels, bool(severity_of(look.p_value, rule))
    dates, ends = (
        [date_of(date) for date in series.dates],
        [date_of(series.dates[0]), date_of(series.dates[-1])],
    )
    colours = np.full(series.dates.size, BLUE)
    sentence = (
        f"Claims are within what chance allows at {wording.number(levels.acceptable, 2)} per unit-month."
    )
    if alarmed:
        colours[look.bad] = RED
        summary = explain.rate_summary(product, explain.rate_evidence(found, look, order, rule), rule)
        sentence = f"{summary} {_verdict(found, look.p_value, rule)}"
    threshold = look.scheme.threshold(warning_level(rule))
    rates = [
        bars("Claims per unit-month", dates, series.failures / series.exposures, colours.tolist()),
        line("Acceptable", ends, [levels.acceptable] * 2, GREY, "dot"),
        line("Unacceptable", ends, [levels.unacceptable] * 2, RED, "dash"),
    ]
    path = [
        line("CUSUM", dates, look.tests.path, mode="lines+markers"),
        line("Threshold", ends, [threshold] * 2, RED, "dash"),
    ]
    peak = (
        f"Excess claims add up to {wording.number(look.tests.path.max())} at "
        f"most, against a threshold of {wording.number(threshold)}."
    )
    if look.spread:
        peak += f" That allows for healthy vintages to differ by {look.spread**0.5:.0%}."
    return [
        picture("Rate by vintage", sentence, rates, "Vintage", "Claims per unit-month"),
        picture("CUSUM", peak, path, "Vintage", "Excess claims"),
        *_wearout(product, found, rule),
        *_tags(ledger, found, look),
        *_returns(ledger, found, rule, horizon),
        *_mileage(found),
    ]


def _mileage(found: Assessment) -> list[Picture]:
    if not (found.exposure and (evidence := explain.mileage_evidence(found))):
        return []
    ages = np.linspace(0, found.exposure.length, 61)
    traces = [line("Under the limit", ages.tolist(), 100 * found.exposure.covered(ages))]
    sentence = explain.mileage_summary(evidence)
    return [picture("Units still covered", sentence, traces, "Months in service", "% of units")]


def _returns(ledger: Ledger, found: Assessment, rule: ProductRule, horizon: Horizon) -> list[Picture]:
    if not (forecast := found.forecast(ledger, rule, horizon)):
        return []
    rows = [row for row in forecast["months"] if row["share_of_month"] > 0.9]
    months = [row["month"] for row in rows]
    estimates, lower, upper = (
        [row["returns"][key] for row in rows] for key in ("estimate", "lower", "upper")
    )
    traces = [
        band("90% range", months, lower, upper),
        line("Expected", months, estimates, mode="lines+markers"),
    ]
    return [
        picture(
            "Returns to come",
            explain.returns_summary(forecast),
            traces,
            "",
            "Returns a month",
            xaxis={"type": "category"},
        )
    ]


def _verdict(found: Assessment, p_value: float, rule: ProductRule) -> str:
    assert found.exposure is not None
    return f"As of {date_of(found.exposure.now)} this is at the {severity_of(p_value, rule)} level (p = {p_value:.2g})."


def _wearout(product: str, found: Assessment, rule: ProductRule) -> list[Picture]:
    if not (found.wear and found.exposure and found.wear.test.weights.any()):
        return []
    sentence = "Claims do not come faster with age, beyond what chance allows."
    if severity_of(found.wearout_p, rule):
        sentence = explain.wearout_summary(product, explain.wearout_evidence(found, rule), rule)
        sentence += f" {_verdict(found, found.wearout_p, rule)}"
    elif severity_of(found.wear.p_value, rule):
        sentence = explain.slight_wear_summary(product, explain.wearout_evidence(found, rule))
    months = [date_of(month) for month in found.exposure.cohorts]
    steady = line("A steady rate", [months[0], months[-1]], [1, 1], GREY, "dot")
    return [
        picture(
            "Wear-out",
            sentence,
            [line("Shape", months, found.wear.test.shapes, mode="markers"), steady],
            "Vintage",
            "Weibull shape",
        )
    ]


def _tags(ledger: Ledger, found: Assessment, look: RateLook) -> list[Picture]:
    if not (found.exposure and look.tests.regime):
        return []
    bad = look.series.dates[look.bad]
    if not (tags := drill_down(ledger, found.exposure.series("ship"), bad[0], bad[-1], look.clumping)[:12]):
        return []
    among = f"In the worst run of vintages, {date_of(bad[0])} to {date_of(bad[-1])},"
    worst, sentence = tags[0], f"{among} no tag stands out."
    if worst.p_value < 0.01:
        sentence = (
            f"{among} where {worst.tag} is {worst.value} there are {worst.claims:,} claims, against "
            f"{wording.number(worst.expected, 2)} if it were like the rest."
        )
    # Plotly reads labels as HTML.
    names = [as_text(f"{tag.tag}: {tag.value}") for tag in tags]
    traces = [
        bars("Claims", names, [tag.claims for tag in tags]),
        bars("If like the rest", names, [tag.expected for tag in tags], GREY),
    ]
    return [picture("By tag", sentence, traces, "", "Claims", xaxis={"type": "category"})]
