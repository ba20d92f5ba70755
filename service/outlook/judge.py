"""From a class's summaries, logs and drift alarms to the alarms that people are told.

A class with dates is judged period by period, from what was known at the end of each. The work can be taken up again
from a `Progress`, so long as nothing before that has changed. A class with no dates has no "by then": it is judged in
one go, and each life without what it taught.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from service.alarms.gathering import is_trouble
from service.alarms.ledger import Ledger
from service.alarms.model import Alarm
from service.events.fields import seconds_of
from service.outlook.findings import Found
from service.outlook.grading import Drift, Grader
from service.outlook.model import Model, failure_dates, fit
from service.outlook.risk import Open, endings, risks
from service.outlook.roster import Roster
from service.outlook.siblings import Named, unlike_siblings

_BEHIND = 7
"""Periods. A record that is later than this has its class judged again from an earlier fit."""
_FEW_FAILURES = 20


@dataclass
class Progress:
    """All that is due by `until` has been judged, and every alarm from before it."""

    ledger: Ledger
    until: float = -math.inf
    model: Model | None = None
    risks: Open = field(default_factory=dict)
    named: Named = field(default_factory=set)
    drifts: dict[str, Drift] = field(default_factory=dict)
    cases: dict[str, dict[str, str]] = field(default_factory=dict)
    """By machine, the case of each episode that is open and warns."""
    alarms: list[Alarm] = field(default_factory=list)
    """Of the episodes that were open at `until`, and all since."""

    def copy(self) -> "Progress":
        still = {alarm.episode: alarm.status != "resolved" for alarm in self.alarms}
        return Progress(
            self.ledger.copy(),
            self.until,
            self.model,
            self.risks.copy(),
            self.named.copy(),
            self.drifts.copy(),
            {name: own.copy() for name, own in self.cases.items() if own},
            [alarm for alarm in self.alarms if still[alarm.episode]],
        )


class Judgement(NamedTuple):
    alarms: list[Alarm]
    checkpoints: list[Progress]
    """From before each new fit, and last from a few periods ago. The earliest comes first."""


def is_graded(alarm: Alarm) -> bool:
    """Whether its machine's class, if it has one, has a say in it."""
    return alarm.monitor == "drift" and alarm.subject_kind == "asset"


def judge_readings(
    roster: Roster,
    raised: Sequence[Alarm],
    tick: float | None,
    since: Progress | None = None,
    model: Model | None = None,
) -> Judgement:
    """`raised` are the members' drift alarms, each machine's in order. The judgement holds them as graded.

    A class with no dates may be given a `model` that is fresh enough.
    """
    progress = since.copy() if since else Progress(Ledger(("readings", *roster.name)))
    heard = _in_order(raised, roster.is_dated)
    if not roster.is_dated:
        progress.model = model or fit(roster)
        _walk(roster, progress, heard, math.inf, math.inf)
        return Judgement(progress.alarms, [])
    now = max(roster.now, -math.inf if tick is None else tick)
    present, kept = math.floor(max(now, -1e11) / roster.step) * roster.step, list[Progress]()
    behind = (
        min(present, float(roster.due[roster.due <= present].max(initial=-math.inf))) - _BEHIND * roster.step
    )
    dues, failures = np.sort(roster.due), failure_dates(roster)
    while True:
        refit = _next_fit(roster, progress, dues, failures)
        end = min(refit - roster.step, present, behind if progress.until < behind else math.inf)
        if end > progress.until:
            _walk(roster, progress, heard, end, end)
        if progress.model and end <= behind:
            kept.append(progress.copy())
        if end >= present:
            break
        if end == refit - roster.step:
            progress.model = fit(roster, refit)
    _walk(roster, progress, heard, progress.until, math.inf)
    for found in endings(roster, progress.model, progress.risks, progress.until) if progress.model else ():
        _tell(progress, found)
    return Judgement(progress.alarms, kept)


def _next_fit(
    roster: Roster,
    progress: Progress,
    dues: np.typing.NDArray[np.float64],
    failures: np.typing.NDArray[np.float64],
) -> float:
    """When the rows have doubled, or the failures have grown by a quarter; or once they are many, by half."""
    rows, count = (progress.model.rows, progress.model.failures) if progress.model else (0, 0)
    wanted = max(math.ceil(count * (1.25 if count < _FEW_FAILURES else 1.5)), count + 1, 3)
    dates = [*dues[max(2 * rows - 1, 0) :][:1].tolist(), *failures[wanted - 1 :][:1].tolist()]
    date = max(min(dates, default=math.inf), -1e11)
    return max(float(np.ceil(date / roster.step)) * roster.step, progress.until + roster.step)


def _in_order(raised: Sequence[Alarm], is_dated: bool) -> list[tuple[float, Alarm]]:
    """An alarm with no place of its own, or with an earlier one, follows the last of its episode."""
    reached, placed = dict[str, float](), []
    for alarm in raised:
        own = seconds_of(alarm.time) if is_dated else alarm.usage
        reached[alarm.episode] = max(reached.get(alarm.episode, -1e18), -1e18 if own is None else own)
        placed.append((reached[alarm.episode], alarm))
    return sorted(placed, key=lambda pair: (pair[0], pair[1].subject))


def _walk(
    roster: Roster, progress: Progress, heard: list[tuple[float, Alarm]], end: float, alarms_before: float
) -> None:
    begin, model = progress.until, progress.model
    first, last = (bisect_left(heard, each, key=lambda pair: pair[0]) for each in (begin, alarms_before))
    steps: list[tuple[float, int, Found | list[Alarm] | None]] = [
        (at, 2, [alarm for _, alarm in same]) for at, same in groupby(heard[first:last], lambda pair: pair[0])
    ]
    if model and end > begin:
        found = [
            *risks(roster, model, progress.risks, begin, end),
            *unlike_siblings(roster, model, progress.named, begin, end),
        ]
        steps += [(each.at, 0, each) for each in found]
        if roster.is_dated and (progress.drifts or first < last):
            steps += [
                (due, 1, None)
                for due in np.unique(roster.due[(begin < roster.due) & (roster.due <= end)]).tolist()
            ]
    grader = Grader(roster, model, progress.drifts)
    for at, _, step in sorted(steps, key=lambda step: step[:2]):
        results = (
            grader.review(at) if step is None else grader.hear(step, at) if isinstance(step, list) else [step]
        )
        for each in results:
            _tell(progress, each)
    progress.until = end


def _tell(progress: Progress, item: Alarm | Found) -> None:
    """A class's own alarm on a machine joins the case of that machine's open episodes."""
    for alarm in (
        [item] if isinstance(item, Alarm) else progress.ledger.report(item.problem, item.finding, item.about)
    ):
        own = progress.cases.setdefault(f"{alarm.subject_kind} {alarm.subject}", {})
        if isinstance(item, Found) and own and is_trouble(alarm.severity):
            alarm = alarm.model_copy(update={"case": own.get(alarm.episode) or next(iter(own.values()))})
        if alarm.status == "resolved":
            own.pop(alarm.episode, None)
        elif is_trouble(alarm.severity):
            own[alarm.episode] = alarm.case
        progress.alarms.append(alarm)
