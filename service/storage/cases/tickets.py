"""What each target has been told of each case, and the news that it has yet to be told."""

import json
from collections.abc import Collection
from typing import Literal, NamedTuple

from sqlalchemy import delete, exists, func, select, true

from service.alarms import cases
from service.alarms.model import Alarm, Present
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import Rows, Term, among, insert_all_new, insert_new, listed, replace

_A, _C, _E, _N, _T = t.alarms.c, t.cases.c, t.case_episodes.c, t.case_news.c, t.case_tickets.c
Deed = Literal["last", "open a case", "load a case", "end"]
_TOLD = t.case_episodes.join(t.alarms, _A.sequence == _E.told)


class Member(NamedTuple):
    alarm: Alarm
    figures: Present
    is_open: bool
    is_withheld: bool


class Ticket(NamedTuple):
    serial: int = 0
    """How many notifications it has had."""
    marks: frozenset[str] = frozenset()
    last: Alarm | None = None
    """The last that was queued, unless that resolved it."""


def note_news(connection: Connection, target: str, episode: str, news: str, now: float) -> None:
    """`news` is the id of an alarm of that episode."""
    connection.run(
        lambda target, episode, news, now: insert_all_new(
            t.case_news, select(target, _E.case_id, news, now).where(_E.episode == episode)
        ),
        *(target, episode, news, now),
    )


def ask_for_review(connection: Connection, target: str, case: str) -> None:
    connection.run(lambda target, case: insert_new(t.case_news, target, case, "", 0), target, case)


def cases_with_news(database: Database, target: str, before: float) -> list[str]:
    """The first few whose oldest news is from before then, with the critical ones first."""
    return database.column(
        lambda target, before: (
            select(_N.case_id)
            .where(_N.target == target)
            .group_by(_N.case_id)
            .having(func.min(_N.at) <= before)
            .order_by(
                select(_C.is_critical).where(_C.id == _N.case_id).scalar_subquery().desc(),
                func.min(_N.at),
                _N.case_id,
            )
            .limit(500)
        ),
        *(target, before),
    )


def take_news(connection: Connection, target: str, case: str) -> set[str]:
    return set(
        connection.column(
            lambda target, case: (
                delete(t.case_news).filter_by(target=target, case_id=case).returning(_N.alarm)
            ),
            target,
            case,
        )
    )


def cases_with_tickets(connection: Connection, target: str) -> list[str]:
    return connection.column(
        lambda target: (
            select(_T.case_id).where(_T.target == target, _T.alarm.is_not(None)).order_by(_T.case_id)
        ),
        target,
    )


def ticket_of(connection: Connection, target: str, case: str) -> Ticket:
    row = connection.row(
        lambda target, case: select(_T.serial, _T.marks, _T.alarm).filter_by(target=target, case_id=case),
        target,
        case,
    )
    return (
        Ticket(row[0], frozenset(json.loads(row[1])), row[2] and Alarm.model_validate_json(row[2]))
        if row
        else Ticket()
    )


def save_ticket(connection: Connection, target: str, case: str, ticket: Ticket) -> None:
    connection.run(
        lambda *row: replace(t.case_tickets, *row),
        *(
            target,
            case,
            ticket.serial,
            json.dumps(sorted(ticket.marks)),
            ticket.last and ticket.last.to_json(),
        ),
    )


def culprit_and_waker(connection: Connection, case: str) -> tuple[str | None, str | None]:
    """Its likeliest sensor, and the alarm that last ended an acknowledgement of it."""
    culprit, woken_by = connection.row(lambda case: select(_C.culprit, _C.woken_by).filter_by(id=case), case)
    return culprit, woken_by


def members(
    connection: Connection, target: str, case: str, news: Collection[str] | None, is_told: bool
) -> list[Member]:
    """The open episodes, and those that came and went with the `news`; or with None, all.

    One with a ticket of its own keeps that.
    """
    is_all = news is None

    def of_case(target: Term, case: Term, news: Term) -> Rows:
        is_withheld = _E.is_open & exists().where(t.withheld.c.episode == _E.episode)
        if is_told:
            is_withheld &= ~exists().where(t.acknowledgements.c.episode == _E.episode)
        has_ticket = exists().where(t.tickets.c.target == target, t.tickets.c.episode == _E.episode)
        return (
            select(_A.body, _E.present, _E.is_open, is_withheld)
            .select_from(_TOLD)
            .where(_E.case_id == case, true() if is_all else _E.is_open | among(_A.id, news), ~has_ticket)
            .order_by(_E.first)
        )

    found = []
    for body, present, is_open, is_withheld in connection.rows(of_case, target, case, listed(news or ())):
        alarm = Alarm.model_validate_json(body)
        figures = Present.model_validate_json(present) if present else cases.first_figures(alarm)
        found.append(Member(alarm, figures, is_open, is_withheld))
    return found


def last_ending(connection: Connection, case: str) -> Alarm | None:
    body = connection.value(
        lambda case: (
            select(_A.body)
            .join(t.case_episodes, _A.sequence == _E.latest)
            .where(_E.case_id == case, ~_E.is_open)
            .order_by(_E.latest.desc())
            .limit(1)
        ),
        case,
    )
    return Alarm.model_validate_json(body) if body else None


def episodes_that(database: Database, did: Deed, since: float = 0.0) -> list[tuple[str, Alarm]]:
    """Each one's case and alarm. `since` is when they opened a case or ended. Loaded history may open one too."""

    def episodes(since: Term) -> Rows:
        other, own = t.case_episodes.alias("other").c, t.alarms.alias("own").c
        is_first = _E.first.in_(select(func.min(other.first)).group_by(other.case_id))
        conditions = {
            "last": _E.is_open,
            "open a case": is_first & exists().where(own.sequence == _E.first, own.stored_at > since),
            "load a case": is_first & exists().where(own.sequence == _E.first, own.backfill),
            "end": ~_E.is_open & exists().where(own.sequence == _E.latest, own.stored_at > since),
        }
        return select(_E.case_id, _A.body).select_from(_TOLD).where(conditions[did])

    return [(case, Alarm.model_validate_json(body)) for case, body in database.rows(episodes, since)]
