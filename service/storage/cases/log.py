"""What people have said and done, with who and when. Entries are only ever added."""

import time
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import BaseModel, Field
from sqlalchemy import Text, cast, delete, exists, func, null, select, update

from service.alarms.model import MonitorName
from service.alarms.wording import time_at
from service.events.fields import Time
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.loads import VOID_CASES
from service.storage.sql import Rows, Term, among, count_of, iif, insert, insert_all_new, listed

_C, _E, _K, _L = t.cases.c, t.case_episodes.c, t.acknowledgements.c, t.case_log.c
_OTHER, _REVOKING = t.case_episodes.alias("other").c, t.case_log.alias("revoking").c
ALL_ACKNOWLEDGED = ~exists().where(
    _OTHER.case_id == _C.id, _OTHER.is_open, _OTHER.episode.not_in(select(_K.episode))
)
"""Of a case's open episodes."""
_IS_TAKEN_BACK = exists().where(
    _REVOKING.case_id == _L.case_id, _REVOKING.kind == "revoked", _REVOKING.text == cast(_L.sequence, Text)
)
_EFFECT = iif(
    _L.kind != "repair",
    null(),
    iif(_IS_TAKEN_BACK, "taken_back", iif(_L.is_only_logged, "only_logged", "applied")),
)

_ENTRIES = select(
    _L.case_id, _L.kind, _L.at, _L.who, _L.text, _L.date, _L.sensors, _L.sequence, _EFFECT
).order_by(_L.sequence)
Kind = Literal["acknowledged", "unacknowledged", "worsened", "note", "repair", "revoked", "verdict", "tuned"]
Verdict = Literal["real", "not_useful", "sensor_fault"]


class Entry(BaseModel):
    kind: Kind
    at: Time = Field(description="When it was written.")
    who: str | None = Field(description="Null where no name was known, and for Forewarn's own entries.")
    text: str
    date: Time | None = Field(description="Of a repair.")
    sensors: list[str] = Field(description="Those that a repair or a tuning was of. None stands for all.")
    number: int = Field(0, description="By which a repair is taken back.")
    effect: Literal["applied", "only_logged", "taken_back"] | None = Field(None, description="Of a repair.")


class Verdicts(BaseModel):
    monitor: MonitorName
    cases: int = Field(description="Those with an episode of this monitor.")
    real: int
    not_useful: int
    sensor_fault: int


def write_entry(
    connection: Connection,
    case: str | None,
    subject: str,
    kind: Kind,
    who: str | None,
    text: str = "",
    date: datetime | None = None,
    sensors: tuple[str, ...] = (),
    is_only_logged: bool = False,
) -> None:
    """The text of a `revoked` entry is the number of its repair."""
    when = date and date.timestamp()
    connection.run(
        lambda *row: insert(t.case_log, *row),
        *(case, subject, kind, time.time(), who, text, when, "\n".join(sensors), is_only_logged),
    )


def entries_of_cases(database: Database, cases: Iterable[str]) -> dict[str, list[Entry]]:
    found = defaultdict[str, list[Entry]](list)
    for case, *row in database.rows(lambda cases: _ENTRIES.where(among(_L.case_id, cases)), listed(cases)):
        found[case].append(_entry(row))
    return found


def entries_of_subject(database: Database, subject: str, kind: Kind) -> list[Entry]:
    rows = database.rows(
        lambda subject, kind: _ENTRIES.where(_L.subject == subject, _L.kind == kind), subject, kind
    )
    return [_entry(row) for _, *row in rows]


def repairs(database: Database) -> list[tuple[str, float, list[str]]]:
    """Each one's subject, date and sensors."""
    rows = database.rows(
        lambda: select(_L.subject, _L.date, _L.sensors).where(_L.date.is_not(None), _EFFECT != "taken_back")
    )
    return [(subject, date, sensors.split("\n") if sensors else []) for subject, date, sensors in rows]


def _entry(row: list[Any]) -> Entry:
    kind, at, who, text, date, sensors, number, effect = row
    return Entry(
        kind=kind,
        at=time_at(round(at, 3)),
        who=who,
        text=text,
        date=None if date is None else time_at(date),
        sensors=sensors.split("\n") if sensors else [],
        number=number,
        effect=effect,
    )


def acknowledge_case(connection: Connection, case: str, who: str | None, is_taken: bool) -> bool:
    """With all its open episodes. False if no such case is open."""
    if is_taken:
        connection.run(lambda case: insert_all_new(t.acknowledgements, _open_episodes(case)), case)
    else:
        connection.run(
            lambda case: delete(t.acknowledgements).where(_K.episode.in_(_open_episodes(case))), case
        )
    return _set_acknowledged(connection, case, who, is_taken)


def _open_episodes(case: Term) -> Rows:
    return select(_E.episode).where(_E.case_id == case, _E.is_open)


def end_acknowledgement(connection: Connection, episode: str) -> None:
    connection.run(lambda episode: delete(t.acknowledgements).filter_by(episode=episode), episode)


def follow_episode(connection: Connection, episode: str, who: str | None) -> None:
    """After one episode was acknowledged or let go: a case is acknowledged when all its open ones are."""
    for case, is_taken, was_taken in connection.rows(
        lambda episode: (
            select(_C.id, ALL_ACKNOWLEDGED, _C.acknowledged)
            .join(t.case_episodes, _E.case_id == _C.id)
            .where(_E.episode == episode)
        ),
        episode,
    ):
        if is_taken != was_taken:
            _set_acknowledged(connection, case, who, bool(is_taken))


def _set_acknowledged(connection: Connection, case: str, who: str | None, is_taken: bool) -> bool:
    row = connection.row(
        lambda case: select(_C.subject, _C.acknowledged, _C.owner).where(_C.id == case, _C.is_open), case
    )
    state = (is_taken, who if is_taken else None)
    if row and row[1:] != state:
        connection.run(
            lambda is_taken, owner, case: (
                update(t.cases).filter_by(id=case).values(acknowledged=is_taken, owner=owner)
            ),
            *state,
            case,
        )
        write_entry(connection, case, row[0], "acknowledged" if is_taken else "unacknowledged", who)
    return row is not None


def give_verdict(connection: Connection, case: str, subject: str, who: str | None, verdict: Verdict) -> None:
    if connection.run(
        lambda case, verdict: (
            update(t.cases).values(verdict=verdict).where(_C.id == case, _C.verdict.is_distinct_from(verdict))
        ),
        case,
        verdict,
    ):
        write_entry(connection, case, subject, "verdict", who, verdict)


def count_verdicts(database: Database) -> list[Verdicts]:
    def by_monitor() -> Rows:
        pairs = select(_E.monitor, _E.case_id).distinct().subquery()
        return (
            select(
                pairs.c.monitor, func.count(), *(count_of(_C.verdict == each) for each in get_args(Verdict))
            )
            .join(t.cases, _C.id == pairs.c.case_id)
            .where(_C.id.not_in(VOID_CASES))
            .group_by(pairs.c.monitor)
            .order_by(func.count().desc(), pairs.c.monitor)
        )

    rows = database.rows(by_monitor)
    return [Verdicts(**dict(zip(Verdicts.model_fields, row, strict=True))) for row in rows]
