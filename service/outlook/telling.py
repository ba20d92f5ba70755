"""The outlook in rows and sentences."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime

import numpy as np

from detectors.outlook import Learnt
from detectors.outlook.ageing import LEAST_FAILURES
from service.alarms import wording
from service.alarms.episodes import rounded
from service.alarms.model import Alarm, Present
from service.backtest.score import count_chances
from service.backtest.terms import length_named
from service.config.base import Length
from service.errors import InputError
from service.events.fields import parse_time
from service.outlook.card import Basis, ClassOutlook, HeldOutScore, MachineOutlook, OutlookCard, Remaining
from service.outlook.members import ClassName, Member
from service.outlook.prospects import Grounds, Prospects, remaining_of

Horizon = Length | datetime | None
"""A span from each machine's last reading, or a date. With None, each machine has its own."""


BASES: dict[Basis, str] = {
    "lives": "Past lives",
    "limit": "A limit",
    "age": "Age alone",
    "none": "Nothing yet",
}


def parse_horizon(given: object) -> Horizon:
    if isinstance(given, date) or (isinstance(given, str) and re.match(r"\s*\d{4}-", given)):
        try:
            return parse_time(str(given).strip())
        except ValueError as error:
            raise InputError(f"horizon: {error} (got {str(given)!r})") from None
    try:
        length = length_named("horizon", given)
    except InputError:
        raise InputError(
            f"horizon: give a duration such as 60d, a date such as 2030-06-30, or a usage (got {str(given)!r})"
        ) from None
    if length and not length.amount:
        raise InputError("horizon: must be more than zero")
    return length


def headline(card: OutlookCard, horizon: Horizon) -> str:
    chances = [row.chance for row in card.machines if row.chance is not None]
    if not chances:
        return (
            "No machine has an outlook yet."
            if all(row.basis == "none" for row in card.machines)
            else "No machine has a chance for this horizon."
        )
    likely = sum(chance >= 0.5 for chance in chances)
    some = f"{likely:,} of {wording.counted(len(chances), 'machine')}" if likely else "No machine"
    return (
        f"{some} {'are' if likely > 1 else 'is'} more likely than not to fail {when(horizon, card.machines)}."
    )


def when(horizon: Horizon, rows: Sequence[MachineOutlook]) -> str:
    if isinstance(horizon, datetime):
        return f"by {horizon:%Y-%m-%d}"
    if horizon:
        return f"within {wording.length(horizon.amount, horizon.timed)}"
    own = {
        wording.rough_length(row.horizon, row.timed) for row in rows if row.horizon and row.chance is not None
    }
    return f"within {own.pop() if len(own) == 1 else 'their horizons'}"


def left_in_words(row: MachineOutlook) -> list[str]:
    """The time left, and its range."""
    left = row.remaining
    median = (
        ""
        if row.basis == "none"
        else "Not in sight"
        if left.median is None
        else wording.rough_length(left.median, row.timed)
    )
    return [
        wording.in_own_unit(text, row.tags)
        for text in (median, wording.length_range(left.lower, left.upper, row.timed))
    ]


def present_risks(
    outlooks: Iterable[MachineOutlook], alarms: Iterable[Alarm]
) -> Iterator[tuple[Alarm, Present]]:
    """For open alarms of `failure_risk`: the figures as they are now."""
    rows = {row.asset: row for row in outlooks}
    for alarm in alarms:
        if (row := rows.get(alarm.subject)) and row.chance is not None and row.horizon:
            chance = wording.in_own_unit(chance_within(row.chance, row.horizon, row.timed), row.tags)
            yield alarm, Present(summary=f"{row.summary} {chance}", remaining=vars(row.remaining))


def chance_within(chance: float, horizon: float, timed: bool) -> str:
    return f"The chance within {wording.rough_length(horizon, timed)} is {percent(chance)}."


def latest_date(classes: Iterable[Prospects]) -> float | None:
    return max((each.roster.now for each in classes if each.roster.is_dated), default=None)


def card_of(classes: Sequence[Prospects], horizon: Horizon) -> OutlookCard:
    if isinstance(horizon, datetime) and (latest := latest_date(classes)) and horizon.timestamp() <= latest:
        raise InputError(
            f"horizon: {horizon:%Y-%m-%d} has passed, since the records run to {wording.moment(latest, True)}"
        )
    machines, summaries = list[MachineOutlook](), []
    for prospects in classes:
        machines += (rows := _rows(prospects, horizon))
        summaries.append(_class_row(prospects, rows, horizon))
    machines.sort(
        key=lambda row: (row.chance is None, -(row.chance or 0), row.remaining.median or math.inf, row.asset)
    )
    expected = [each.expected for each in summaries if each.expected is not None]
    span = horizon if isinstance(horizon, Length) else None
    return OutlookCard(
        machines=machines,
        classes=sorted(summaries, key=lambda each: -(each.expected or 0)),
        horizon=span and span.amount,
        timed=span and span.timed,
        expected=rounded(sum(expected)) if expected else None,
    )


def title_of(name: ClassName) -> str:
    return name.name if name.tag else f"machines with {wording.some_of(name.name.split(', '), 3)}"


def percent(chance: float) -> str:
    """No model earns the words "never" or "certainly"."""
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def forecast(name: str, remaining: Mapping[str, float | None], timed: bool, verb: str = "fail") -> str:
    if (median := remaining["median"]) is None:
        least = wording.length_range(remaining["lower"], None, timed)
        return (
            f"{name} is not expected to {verb} in the time that can be foreseen{f' ({least})' * bool(least)}."
        )
    between = wording.length_range(remaining["lower"], remaining["upper"], timed, beside=median)
    return f"{name} will probably {verb} in {wording.rough_length(median, timed)}{f' ({between})' * bool(between)}."


def reasons(name: str, grounds: Grounds) -> str:
    failures = wording.counted(grounds.lives, "earlier failure")
    if grounds.basis == "age":
        return f"That rests on its age alone, and on {failures}."
    if not grounds.signs:
        return f"Its sensors show little of what came before {failures}."
    moves = [
        f"{wording.listed(names)} {'has' if len(names) == 1 else 'have'} {verb}"
        for side, verb in ((1, "risen"), (-1, "fallen"))
        if (names := [sensor for sensor, own in grounds.signs if own == side])
    ]
    they, like = (
        "it" if len(grounds.signs) == 1 else "they",
        "one of its own" if grounds.like[0] == name else f"{grounds.like[0]}'s",
    )
    some = f"{grounds.alike:,} of " * (grounds.alike < grounds.lives)
    return f"Its {' and its '.join(moves)} as {they} did before {some}{failures}, most like {like}."


def _sentence(
    prospects: Prospects, member: Member, grounds: Grounds, remaining: Mapping[str, float | None], timed: bool
) -> str:
    if grounds.basis == "none":
        count = wording.counted(prospects.model.failures, "failure")
        return f"{member.name} has no outlook yet: its class has had {count} to learn from, and no limit is in sight."
    if grounds.basis == "limit":
        name = f"{member.name} {grounds.signs[0][0]}"
        if remaining["upper"] is not None and remaining["upper"] <= prospects.curves.grid[1]:
            return f"{name} is at its limit."
        return f"{forecast(name, remaining, timed, 'reach its limit')} That rests on its own trend."
    part = f" The likeliest part is its {grounds.component}." * bool(
        grounds.component and len(prospects.model.taught) > 1
    )
    return f"{forecast(member.name, remaining, timed)}{part} {reasons(member.name, grounds)}"


def _rows(prospects: Prospects, horizon: Horizon) -> list[MachineOutlook]:
    roster, found = prospects.roster, []
    lasts = [
        top - 1 if base < top else None
        for base, top in zip(*(roster.bounds[prospects.numbers + n].tolist() for n in (0, 1)), strict=True)
    ]
    times = [roster.now if last is None else float(roster.times[last]) for last in lasts]
    spans = np.array(
        [_span(prospects, each, time, horizon) for each, time in zip(prospects.members, times, strict=True)]
    )
    chances = prospects.curves.chance(np.nan_to_num(spans)).tolist()
    each = zip(
        prospects.members,
        prospects.grounds,
        remaining_of(prospects.curves),
        chances,
        spans.tolist(),
        lasts,
        times,
        strict=True,
    )
    for member, grounds, remaining, chance, span, last, time in each:
        usage = math.nan if last is None else float(roster.usages[last])
        summary = _sentence(prospects, member, grounds, remaining, roster.timed)
        if (
            grounds.basis != "none"
            and roster.is_dated
            and roster.now - time
            > max(7 * roster.step, 0.1 * (remaining["median"] or math.inf) * roster.timed)
        ):
            summary += f" That counts from its last reading, on {wording.time_at(time):%Y-%m-%d}."
        found.append(
            MachineOutlook(
                asset=member.name,
                chance=None if grounds.basis == "none" or math.isnan(span) else rounded(chance),
                remaining=Remaining(**remaining),
                basis=grounds.basis,
                lives=grounds.lives,
                like=grounds.like,
                component=grounds.component,
                sensors=[sensor for sensor, _ in grounds.signs],
                summary=wording.in_own_unit(summary, member.tags),
                class_name=title_of(roster.name),
                timed=roster.timed,
                horizon=rounded(span),
                time=wording.time_at(time) if math.isfinite(time) else None,
                usage=usage if math.isfinite(usage) else None,
                tags=member.tags,
            )
        )
    return found


def _span(prospects: Prospects, member: Member, last_read: float, horizon: Horizon) -> float:
    """On the class's clock. NaN if it cannot be put there."""
    roster = prospects.roster
    if horizon is None:
        usual = prospects.model.horizon if prospects.model.taught or not roster.timed else 30 * wording.DAY
        return roster.horizon_of(member) or usual
    if isinstance(horizon, datetime):
        return (
            roster.on_clock(member, Length(max(horizon.timestamp() - last_read, 0.0), True))
            if roster.is_dated
            else math.nan
        )
    return roster.on_clock(member, horizon)


def _class_row(prospects: Prospects, rows: list[MachineOutlook], horizon: Horizon) -> ClassOutlook:
    roster, model = prospects.roster, prospects.model
    chances = [row.chance for row in rows if row.chance is not None]
    lower, upper = (
        np.searchsorted(np.cumsum(count_chances(chances)), [0.05, 0.95]).tolist() if chances else (None, None)
    )
    scores = [
        HeldOutScore(component=each.part.name, is_used=held.is_better, **rounded(held._asdict()))
        for each in model.taught
        if isinstance(each.law, Learnt) and np.isfinite(held := each.law.held).all()
    ]
    name = f"The class {'' if roster.name.tag else 'of '}{title_of(roster.name)}"
    if chances:
        known = f"{wording.counted(len(chances), 'machine')}{' with an outlook' * (len(chances) < len(rows))}"
        count = f"{sum(chances):,.{int(sum(chances) < 10)}f}"
        verb = "fail" if model.taught else "reach a limit"
        head = f"{name}: expect {count} of {known} to {verb} {when(horizon, rows)} ({lower:,} to {upper:,})."
    elif any(row.basis != "none" for row in rows):
        axis, wanted = ("dates", "a unit, as in 60d") if roster.timed else ("usage", "a plain number")
        head = f"{name}: it runs on {axis}, so its chances need a horizon with {wanted}."
    else:
        head = f"{name}: {'no outlook' if rows else 'no machine is running'}."
    lines = [head, *(_how_well(each, roster.timed, len(model.taught) > 1) for each in scores)]
    if not scores:
        why = (
            "too few of them had readings before them, so age alone is used"
            if model.taught
            else f"learning takes {LEAST_FAILURES} whole lives"
        )
        lines.append(f"It has had {wording.counted(model.failures, 'failure')}, and {why}.")
    return ClassOutlook(
        class_name=title_of(roster.name),
        machines=len(rows),
        failures=model.failures,
        expected=rounded(sum(chances)) if chances else None,
        expected_lower=lower,
        expected_upper=upper,
        held_out=scores,
        summary=wording.in_own_unit(" ".join(lines), roster.members[0].tags),
    )


def _how_well(score: HeldOutScore, timed: bool, has_parts: bool) -> str:
    error, by_age = (wording.rough_length(each, timed) for each in (score.error, score.error_by_age))
    part = f" of the {score.component or 'other parts'}" * has_parts
    tried = f"On {wording.counted(score.failures, 'past failure')}{part}, each left out in turn, the sensors"
    if score.is_used:
        gain = f"They cut the error in the chance of failing by {score.skill:.0%}."
        return f"{tried} missed the time left by {error} on average, and age alone by {by_age}. {gain}"
    missed = f"they missed by {error} on average, and age by {by_age}"
    return f"{tried} did not clearly beat age ({missed}), so age alone is used."
