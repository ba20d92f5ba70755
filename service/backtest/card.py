"""A score as figures, and in words: the same for the command, the report, the API and the console."""

import statistics
from collections import Counter
from collections.abc import Mapping
from datetime import datetime

from pydantic import BaseModel, Field

from service.alarms.wording import YEAR, counted, length, listed, moment, money, number, time_at
from service.backtest.score import Judged, Outcome, Score, Verdict, p_value
from service.backtest.terms import Terms
from service.events.fields import Time

TITLES = {"threshold": "Fixed threshold", "ewma": "EWMA", "pca": "PCA"}
RESULTS = {True: "caught", False: "missed", None: "not observed"}
LEVEL = 0.05
FEWEST_FAILURES, _FEW_FAILURES = 5, 20
_USAGE_UNITS = 1000.0


class Totals(BaseModel):
    """Spans are in seconds, or in usage units."""

    caught: int
    missed: int
    needless: int = Field(description="Cases with no failure within the window after any of their messages.")
    undecided: int = Field(
        description="The same, but the data end, or a repair is made, before the window does."
    )
    repaired: int = Field(description="Those of the undecided that a repair followed.")
    median_lead: float | None
    needless_rate: float | None = Field(description="A machine-year; on usage, per 1,000 units.")
    share_in_alarm: float | None = Field(
        description="Of the time watched, that in which a machine had a case open."
    )
    by_chance: float = Field(
        description="How many the same messages would catch, had the failures come at random."
    )
    p_value: float | None = Field(description="The chance that they would catch as many as they did.")
    saved: float | None = Field(
        description="The cost of the failures caught, less an inspection for each case."
    )
    saved_by_chance: float | None


class FailureRow(BaseModel):
    asset: str
    time: Time | None
    usage: float | None
    caught: bool | None = Field(description="Null if it was not observed: no readings, or a pause.")
    lead: float | None
    sensor: str | None = Field(description="The one that told.")
    case: str | None
    chance: float | None = Field(description="That it would have been caught, had it come at another time.")
    component: str | None
    description: str | None
    cost: float | None


class CaseRow(BaseModel):
    id: str
    asset: str
    time: Time | None
    usage: float | None
    sensor: str
    verdict: Verdict


class Scorecard(Totals):
    verdict: str = Field(description="In plain words.")
    not_observed: int
    timed: bool = Field(description="Whether spans are in seconds, or else in usage units.")
    window: float
    notice: float
    machines: int = Field(description="Those that have readings.")
    watched: float = Field(description="Of all machines together.")
    failures: list[FailureRow]
    cases: list[CaseRow]
    rivals: dict[str, Totals] = Field(description="`threshold`, `ewma` and `pca`, if they were run.")


def scorecard(found: Score, rivals: Mapping[str, Score], terms: Terms) -> Scorecard:
    totals = _totals(found, terms)
    outcomes = sorted(found.outcomes, key=lambda each: (each.machine.name, each.fault.incident.at))
    return Scorecard(
        **dict(totals),
        verdict=_verdict(totals, terms),
        not_observed=len(outcomes) - len(found.observed),
        timed=terms.timed,
        window=terms.window,
        notice=terms.notice,
        machines=sum(bool(machine.coverage.stretches.size) for machine in found.machines),
        watched=found.watched,
        failures=list(map(_failure_row, outcomes)),
        cases=[_case_row(judged, terms.timed) for judged in found.cases],
        rivals={name: _totals(each, terms) for name, each in rivals.items()},
    )


def _totals(found: Score, terms: Terms) -> Totals:
    observed, verdicts = found.observed, Counter(judged.verdict for judged in found.cases)
    leads = [outcome.lead for outcome in observed if outcome.lead is not None]
    chances = [outcome.chance or 0.0 for outcome in observed]
    saved = by_chance = None
    if terms.inspection_cost is not None and (costs := _costs(observed, terms)):
        spent = terms.inspection_cost * (verdicts["useful"] + verdicts["needless"])
        saved = sum(cost for cost, each in zip(costs, observed, strict=True) if each.lead is not None) - spent
        by_chance = sum(cost * chance for cost, chance in zip(costs, chances, strict=True)) - spent
    years = found.watched / (YEAR if terms.timed else _USAGE_UNITS)
    return Totals(
        caught=len(leads),
        missed=len(observed) - len(leads),
        needless=verdicts["needless"],
        undecided=verdicts["undecided"] + verdicts["repaired"],
        repaired=verdicts["repaired"],
        median_lead=statistics.median(leads) if leads else None,
        needless_rate=verdicts["needless"] / years if years else None,
        share_in_alarm=found.in_alarm / found.watched if years else None,
        by_chance=sum(chances),
        p_value=p_value(chances, len(leads)) if observed else None,
        saved=saved,
        saved_by_chance=by_chance,
    )


def _costs(observed: list[Outcome], terms: Terms) -> list[float]:
    """Unless one is given, each failure costs what the log says, or else the median of those that have a cost."""
    if terms.failure_cost is not None:
        return [terms.failure_cost] * len(observed)
    if len(currencies_of(observed)) > 1:
        return []
    logged = [outcome.fault.incident.cost for outcome in observed]
    known = [cost for cost in logged if cost is not None]
    usual = statistics.median(known) if known else None
    return [] if usual is None else [usual if cost is None else cost for cost in logged]


def currencies_of(observed: list[Outcome]) -> list[str]:
    return sorted({order.currency or "" for each in observed for order in each.fault.incident.orders} - {""})


def _failure_row(outcome: Outcome) -> FailureRow:
    incident = outcome.fault.incident
    texts = dict.fromkeys(order.description or order.mode for order in incident.orders)
    return FailureRow(
        asset=outcome.machine.name,
        time=incident.orders[0].time,
        usage=incident.orders[0].usage,
        caught=outcome.caught,
        lead=outcome.lead,
        sensor=outcome.sensor,
        case=outcome.case,
        chance=outcome.chance,
        component=listed(sorted(filter(None, incident.components))) or None,
        description="; ".join(filter(None, texts)) or None,
        cost=incident.cost,
    )


def _case_row(judged: Judged, timed: bool) -> CaseRow:
    first = judged.case.messages[0]
    return CaseRow(
        id=judged.case.id,
        asset=judged.machine.name,
        time=time_at(first.at) if timed else None,
        usage=None if timed else first.at,
        sensor=first.sensors[0],
        verdict=judged.verdict,
    )


def _verdict(totals: Totals, terms: Terms) -> str:
    count = totals.caught + totals.missed
    if totals.p_value is None:
        return f"Too few failures to tell: none has readings in the {length(terms.window, terms.timed)} before it."
    result = (
        f"Forewarn caught {totals.caught:,} of {counted(count, 'failure')}, where chance alone would catch "
        f"{about(totals.by_chance)}"
    )
    if count < FEWEST_FAILURES:
        return f"Too few failures to tell. {result}. A verdict needs at least {FEWEST_FAILURES}."
    if totals.p_value >= LEVEL:
        few = " So few failures could show only a large gain." * (count < _FEW_FAILURES)
        return f"The alarms did no better than chance. {result} ({_p(totals.p_value)}).{few}"
    lead = length(totals.median_lead or 0.0, terms.timed)
    return f"The alarms beat chance. {result} ({_p(totals.p_value)}). The median warning came {lead} ahead."


def about(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.1f}".removesuffix(".0")


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {number(value, 2)}"


def share(fraction: float | None) -> str:
    return "" if fraction is None else f"{fraction:.1%}" if 0 < fraction < 0.1 else f"{fraction:.0%}"


def rate_unit(card: Scorecard) -> str:
    return "a machine-year" if card.timed else "per 1,000 usage units"


def sentences(card: Scorecard) -> list[str]:
    """What follows the verdict."""
    found = []
    if card.needless_rate is not None:
        watched = counted(card.watched / YEAR, "machine-year") if card.timed else length(card.watched, False)
        found.append(
            f"{counted(card.needless, 'case')} {'was' if card.needless == 1 else 'were'} needless in {watched}, which"
            f" is {number(card.needless_rate, 2)} {rate_unit(card)}. A machine was in alarm for"
            f" {share(card.share_in_alarm)} of the time."
        )
    if late := card.undecided - card.repaired:
        found.append(f"{counted(late, 'case')} came too near the end of the data to be judged.")
    if card.repaired:
        found.append(f"{counted(card.repaired, 'case')} led to a repair, which may have prevented a failure.")
    if card.not_observed:
        found.append(
            f"{counted(card.not_observed, 'failure')} could not be judged, with no readings to go by or during a pause."
        )
    if card.saved is not None and card.saved_by_chance is not None:
        found.append(
            f"Inspecting every case would have {_gain(card.saved)}, if each failure caught was prevented."
            f" Chance would have {_gain(card.saved_by_chance)}."
        )
    found += _against_rivals(card)
    notice = f" and at least {length(card.notice, card.timed)}" * bool(card.notice)
    found.append(
        f"A failure is caught if a case opened or got worse within {length(card.window, card.timed)}{notice}"
        " before it, and after the last repair."
    )
    return found


def _gain(amount: float) -> str:
    return f"{'saved' if amount >= 0 else 'lost'} {money(abs(amount))}"


def _against_rivals(card: Scorecard) -> list[str]:
    """Catching more by alarming more is no gain, so a rival is ahead only by what it catches beyond chance."""
    sound = {
        name: each for name, each in card.rivals.items() if each.p_value is not None and each.p_value < LEVEL
    }
    best = max(sound, key=lambda name: sound[name].caught - sound[name].by_chance, default=None)
    if card.caught + card.missed < FEWEST_FAILURES:
        return []
    if best is None or sound[best].caught - sound[best].by_chance < card.caught - card.by_chance + 1:
        return []
    rival = sound[best]
    return [
        f"A plain method was further ahead of chance: {TITLES[best]} caught {rival.caught:,} against"
        f" {about(rival.by_chance)} by chance, with {counted(rival.needless, 'needless case')}."
    ]


def methods_table(card: Scorecard) -> list[list[str]]:
    """Under a row of headings."""
    has_money = card.saved is not None
    headings = ["Method", "Caught", "By chance", "p-value", "Median lead", "Needless", "Undecided"]
    headings += [f"Needless {rate_unit(card)}", "In alarm", *["Saved", "Saved by chance"] * has_money]
    methods = {"Forewarn": card} | {TITLES[name]: totals for name, totals in card.rivals.items()}
    return [headings] + [
        [
            title,
            f"{each.caught:,} of {each.caught + each.missed:,}",
            about(each.by_chance),
            "" if each.p_value is None else _p(each.p_value).removeprefix("p ").removeprefix("= "),
            "" if each.median_lead is None else _span(each.median_lead, card.timed),
            f"{each.needless:,}",
            f"{each.undecided:,}",
            "" if each.needless_rate is None else number(each.needless_rate, 2),
            share(each.share_in_alarm),
            *[money(each.saved or 0.0), money(each.saved_by_chance or 0.0)] * has_money,
        ]
        for title, each in methods.items()
    ]


def failures_table(card: Scorecard) -> list[list[str]]:
    """Under a row of headings."""
    has_text = any(row.component or row.description for row in card.failures)
    headings = ["Machine", "Failed (UTC)" if card.timed else "Failed at", "Result", "Lead", "Sensor"]
    return [headings + ["What failed"] * has_text] + [
        [
            row.asset,
            where(row, card.timed),
            RESULTS[row.caught],
            "" if row.lead is None else _span(row.lead, card.timed),
            row.sensor or "",
            *[": ".join(filter(None, (row.component, row.description)))] * has_text,
        ]
        for row in card.failures
    ]


def where(row: FailureRow | CaseRow, timed: bool) -> str:
    time: datetime | None = row.time
    return (
        moment(time.timestamp(), True).removesuffix(" UTC") if timed and time else number(row.usage or 0.0, 6)
    )


def _span(amount: float, timed: bool) -> str:
    return length(amount, timed) if timed else number(amount)
