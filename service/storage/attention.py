"""Open episodes, and what people have said about them: acknowledgements and mutes."""

from collections.abc import Iterable

from pydantic import BaseModel, Field
from sqlalchemy import exists, func, select

from service.alarms.model import Alarm, Present
from service.storage import tables as t
from service.storage.alarms import LATEST_OF_OPEN
from service.storage.cases.log import end_acknowledgement
from service.storage.database import Connection, Database
from service.storage.sql import Rows, Term, among, contains, equal_to, insert_new, listed, replace

_A, _K, _M = t.alarms.c, t.acknowledgements.c, t.mutes.c
IS_ACKNOWLEDGED = exists().where(_K.episode == _A.episode).correlate(t.alarms)
"""Of an alarm's episode."""


class OpenEpisode(BaseModel):
    alarm: Alarm = Field(description="Its latest transition.")
    acknowledged: bool
    muted_until: float | None = Field(description="In seconds since 1970.")
    present: Present | None = Field(None, description="Its figures now, if they have moved.")


def open_episodes(
    database: Database, now: float, limit: int, skip: int = 0, search: str = "", **equal: str | None
) -> tuple[list[OpenEpisode], int]:
    """Worst first, then what is acknowledged or muted, and good news last; and how many there are in all."""
    filters = {column: value for column, value in equal.items() if value}
    names, values = tuple(filters), (search.casefold(), *filters.values())
    rows = database.rows(
        lambda now, limit, skip, *values: (
            _worst_first(now).where(*_matching(names, *values)).limit(limit).offset(skip)
        ),
        *(now, limit, skip, *values),
    )
    count = database.value(
        lambda *values: select(func.count()).select_from(LATEST_OF_OPEN).where(*_matching(names, *values)),
        *values,
    )
    found = [
        OpenEpisode(
            alarm=Alarm.model_validate_json(body),
            acknowledged=a,
            muted_until=m,
            present=p and Present.model_validate_json(p),
        )
        for body, a, m, p in rows
    ]
    return found, count


def _matching(names: tuple[str, ...], search: Term, *values: Term) -> list[Term]:
    return [contains(_A.words, search), *equal_to(t.alarms, names, values)]


def _worst_first(now: Term) -> Rows:
    own, muted = t.case_episodes.c, end_of_mute(now)
    present = select(own.present).where(own.episode == _A.episode).scalar_subquery()
    return (
        select(_A.body, IS_ACKNOWLEDGED, muted, present)
        .select_from(LATEST_OF_OPEN)
        .order_by(
            _A.severity == "info",
            IS_ACKNOWLEDGED | muted.is_not(None),
            _A.severity != "critical",
            func.coalesce(_A.p_value, 0),
            _A.sequence,
        )
    )


def end_of_mute(now: Term) -> Term:
    """Of an alarm's subject, or null."""
    return (
        select(_M.until).where(_M.subject == _A.subject, _M.until > now).correlate(t.alarms).scalar_subquery()
    )


def acknowledge(connection: Connection, episode: str, acknowledged: bool) -> bool:
    """False if no such episode is open."""
    if not connection.row(lambda episode: select(t.open_episodes).filter_by(episode=episode), episode):
        return False
    if acknowledged:
        connection.run(lambda episode: insert_new(t.acknowledgements, episode), episode)
    else:
        end_acknowledgement(connection, episode)
    return True


def mute(connection: Connection, subject: str, until: float) -> None:
    connection.run(lambda *row: replace(t.mutes, *row), subject, until)


def muted_until(database: Database, subject: str, now: float) -> float | None:
    until: float | None = database.value(
        lambda subject, now: select(_M.until).where(_M.subject == subject, _M.until > now), subject, now
    )
    return until


def muted_among(database: Database, subjects: Iterable[str], now: float) -> set[str]:
    return set(
        database.column(
            lambda subjects, now: select(_M.subject).where(among(_M.subject, subjects), _M.until > now),
            listed(subjects),
            now,
        )
    )
