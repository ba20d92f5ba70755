"""Cases as the API and the console give them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, null, select

from service.alarms import cases, gathering
from service.alarms.model import Alarm, Present, Severity
from service.alarms.wording import time_at, without_units
from service.events.base import SubjectKind
from service.events.fields import Time, parse_time
from service.outlook.card import MachineOutlook
from service.storage import tables as t
from service.storage.cases.judged import FEWEST_VERDICTS, IS_OF_AN_ASSET, count_not_useful_beside
from service.storage.cases.log import Entry, Verdict, entries_of_cases
from service.storage.database import Database
from service.storage.sql import Rows, Term, among, iif, listed

_A, _C, _E = t.alarms.c, t.cases.c, t.case_episodes.c
MOST_EPISODES = 200


class CaseEpisode(Alarm):
    """An episode's latest alarm, which for one that has resolved is the last before that."""

    present: Present = Field(
        description="Its figures now, or when a repair or reset ended it; else this alarm's."
    )
    first: Alarm = Field(description="The alarm that opened it.")
    resolution: Alarm | None


class Seen(BaseModel):
    """What someone knew of a case when they acted on it."""

    marks: list[str] = Field(description="The kinds of trouble in it, such as `warning drift`.")
    acknowledged: bool
    owner: str | None


class CaseView(BaseModel):
    id: str = Field(description="The `case` of its first alarm.")
    subject: str = Field(description="For an outage, the first machine that is still silent.")
    subject_kind: SubjectKind
    machines: int = Field(description="More than 1 when many fell silent together.")
    is_outage: bool
    status: Literal["open", "resolved"]
    severity: Severity = Field(
        description="Of its open episodes; once it is resolved, the highest it reached."
    )
    summary: str = Field(description="With the present figures.")
    advice: str | None = Field(description="Each different line that its episodes have.")
    time: Time | None = Field(description="Of its earliest alarm.")
    usage: float | None
    onset: Time | float | None = Field(
        description="When the earliest trouble of its open episodes is thought to have begun."
    )
    ended: Time | None
    remaining: dict[str, float | None] | None = Field(
        description="To the nearest limit, or to the failure that its class foretells, as in `evidence`."
    )
    remaining_of: str | None = Field(description="The sensor whose limit that is. Null for a failure.")
    is_timed: bool = Field(description="Whether `remaining` is in seconds, or else in usage units.")
    tags: dict[str, str]
    acknowledged: bool
    owner: str | None = Field(description="Who last acknowledged it.")
    verdict: Verdict | None
    has_repeated_verdicts: bool = Field(
        description="Whether enough of its machine's cases were judged not useful to ask for a tuning."
    )
    episode_count: int
    episodes: list[CaseEpisode] = Field(description="Up to 200, with the likeliest culprit first.")
    log: list[Entry]

    @property
    def current(self) -> list[CaseEpisode]:
        """The open episodes; for a resolved case, all."""
        return [episode for episode in self.episodes if not episode.resolution] or self.episodes

    @property
    def seen(self) -> Seen:
        marks = sorted(set(map(gathering.mark_of, self.current)))
        return Seen(marks=marks, acknowledged=self.acknowledged, owner=self.owner)


def case_named(database: Database, name: str) -> CaseView | None:
    """By its id, or by the `case` or `episode` of any of its alarms."""
    case = database.value(
        lambda name: select(
            func.coalesce(
                select(_C.id).filter_by(id=name).scalar_subquery(),
                select(_E.case_id).filter_by(episode=name).scalar_subquery(),
            )
        ),
        name,
    )
    return load_case(database, case) if case else None


def load_case(database: Database, case: str) -> CaseView:
    return next(load_cases(database, [case]))


def load_cases(database: Database, cases: Iterable[str]) -> Iterator[CaseView]:
    """In a few queries for each hundred, since each query may be a round trip."""
    rest = iter(cases)
    while names := list(islice(rest, 100)):
        with database.snapshot():
            rows = {row[0]: row for row in database.rows(_cases, listed(names))}
            episodes, logs = _episodes(database, names), entries_of_cases(database, names)
        yield from (_view(rows[name], episodes[name], logs[name]) for name in names)


def _view(row: Any, found: list[CaseEpisode], log: list[Entry]) -> CaseView:
    (
        case,
        is_outage,
        ended,
        acknowledged,
        owner,
        verdict,
        culprit,
        count,
        machines,
        opening,
        ahead,
        unwanted,
    ) = row
    figures = {episode.episode: episode.present for episode in found}
    episodes = cases.in_order(found, culprit, figures)
    first = Alarm.model_validate_json(opening)
    current = [episode for episode in episodes if not episode.resolution] or episodes
    nearest = min(current, key=lambda episode: cases.nearness(episode.present))
    remaining, sensor, is_timed = nearest.present.remaining, nearest.sensor, cases.is_timed(nearest)
    outlook = MachineOutlook.model_validate_json(ahead) if ahead else None
    if (
        outlook
        and outlook.basis == "lives"
        and (outlook.remaining.median or math.inf) < cases.nearness(nearest.present)
    ):
        remaining, sensor, is_timed = vars(outlook.remaining), None, outlook.timed
    return CaseView(
        id=case,
        subject=current[0].subject,
        subject_kind=first.subject_kind,
        machines=machines,
        is_outage=is_outage,
        status="open" if ended is None else "resolved",
        severity=cases.worst_of(current),
        summary=cases.case_summary(current, figures, machines),
        advice=cases.advice_of(current),
        time=first.time,
        usage=first.usage,
        onset=_onset(current),
        ended=None if ended is None else time_at(round(ended, 3)),
        remaining=remaining if ended is None else None,
        remaining_of=sensor if remaining and ended is None else None,
        is_timed=is_timed,
        tags=_shared_tags(current) if is_outage else _all_tags(current),
        acknowledged=acknowledged,
        owner=owner,
        verdict=verdict,
        has_repeated_verdicts=unwanted >= FEWEST_VERDICTS,
        episode_count=count,
        episodes=episodes,
        log=log,
    )


def _cases(names: Term) -> Rows:
    own, outlook = _E.case_id == _C.id, t.outlooks.c
    current = own & (_E.is_open | _C.ended.is_not(None))
    first = (
        select(_E.first)
        .join(t.alarms, _A.sequence == _E.first)
        .where(own)
        .order_by(_A.at.nulls_last(), _E.first)
        .limit(1)
    )
    return select(
        *(_C.id, _C.is_outage, _C.ended, _C.acknowledged, _C.owner, _C.verdict, _C.culprit),
        select(func.count()).where(own).scalar_subquery(),
        select(func.count(_E.subject.distinct())).where(current).scalar_subquery(),
        _body_of(first.correlate(t.cases).scalar_subquery()),
        select(outlook.body).where(outlook.subject == _C.subject, IS_OF_AN_ASSET).scalar_subquery(),
        count_not_useful_beside(),
    ).where(among(_C.id, names))


def _body_of(sequence: Term) -> Term:
    other = t.alarms.alias("other").c
    return select(other.body).where(other.sequence == sequence).scalar_subquery()


def _first_episodes(names: Term) -> Rows:
    order: list[Term] = [
        _E.is_open.desc(),
        _A.sensor.is_distinct_from(_C.culprit),
        _E.severity,
        _E.time_left.nulls_last(),
        _E.first,
    ]
    each = (
        select(
            t.case_episodes, func.row_number().over(partition_by=_E.case_id, order_by=order).label("place")
        )
        .join(t.cases, _C.id == _E.case_id)
        .join(t.alarms, _A.sequence == _E.told)
        .where(among(_C.id, names))
        .subquery()
        .c
    )
    first, last = (
        iif(each.first == each.told, null(), _body_of(each.first)),
        iif(each.is_open, null(), _body_of(each.latest)),
    )
    return (
        select(each.case_id, _body_of(each.told), each.present, first, last)
        .where(each.place <= MOST_EPISODES)
        .order_by(each.place)
    )


def _episodes(database: Database, names: Sequence[str]) -> dict[str, list[CaseEpisode]]:
    found = defaultdict[str, list[CaseEpisode]](list)
    for case, body, present, first, last in database.rows(_first_episodes, listed(names)):
        alarm = Alarm.model_validate_json(body)
        fields: dict[str, Any] = vars(alarm) | {
            "present": Present.model_validate_json(present) if present else cases.first_figures(alarm),
            "first": Alarm.model_validate_json(first) if first else alarm,
            "resolution": Alarm.model_validate_json(last) if last else None,
        }
        fields["status"] = "resolved" if last else alarm.status
        found[case].append(CaseEpisode.model_construct(**fields))
    return found


def _onset(episodes: list[CaseEpisode]) -> datetime | float | None:
    """The earliest, on the axis of the first."""
    found = [onset for episode in episodes for onset in _onsets(episode)]
    is_dated = bool(found) and isinstance(found[0], datetime)
    return min((each for each in found if isinstance(each, datetime) == is_dated), default=None)


def _onsets(episode: CaseEpisode) -> list[Any]:
    """Once a limit is passed, its episode gives the day of that, so the approach is read from its first alarm."""
    known = (episode.present.onset, episode.evidence.get("onset"), episode.first.time, episode.first.usage)
    onsets = [each for each in known if each is not None][:1]
    if (episode.monitor, episode.severity) == ("limit_forecast", "critical"):
        onsets.append(episode.first.evidence.get("onset"))
    return [parse_time(each) if isinstance(each, str) else each for each in onsets if each is not None]


def _all_tags(episodes: list[CaseEpisode]) -> dict[str, str]:
    return without_units({name: value for each in reversed(episodes) for name, value in each.tags.items()})


def _shared_tags(episodes: list[CaseEpisode]) -> dict[str, str]:
    return {
        name: value
        for name, value in _all_tags(episodes).items()
        if all(each.tags.get(name) == value for each in episodes)
    }
