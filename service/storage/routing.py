"""How far the alarms have been routed to targets, and which open episodes are being held back."""

from typing import NamedTuple

from sqlalchemy import and_, delete, exists, func, or_, select

from service.alarms.model import Alarm
from service.alarms.wording import YEAR
from service.storage import tables as t
from service.storage.alarms import IS_OPEN, parsed
from service.storage.attention import IS_ACKNOWLEDGED, end_of_mute
from service.storage.database import Connection, Database, Reader, add_mark, set_mark
from service.storage.sql import Rows, Term, insert_all_new, insert_new, is_series, number

_A, _B, _O, _S, _T = t.alarms.c, t.backfills.c, t.open_episodes.c, t.statuses.c, t.tickets.c
_CURSOR, _BACKFILLED = "dispatched", "backfilled_at"
_AT_ONCE = 500


class Unrouted(NamedTuple):
    sequence: int
    alarm: Alarm
    is_quiet: bool
    """Its subject is muted, or its episode acknowledged. An escalation ends an acknowledgement."""
    is_over: bool
    """Its episode was read back after a loss, and has ended."""
    is_settled: bool
    """And every target is known to have been told so."""


def last_alarm(database: Reader) -> int:
    return database.value(lambda: select(func.max(_A.sequence))) or 0


def routed_until(database: Reader) -> int | None:
    """None in a database that has never delivered."""
    cursor: int | None = database.mark(_CURSOR)
    return cursor


def begin_routing(connection: Connection, after: int) -> None:
    """Unless it has begun already."""
    add_mark(connection, _CURSOR, after)


def note_routed(connection: Connection, sequence: int) -> None:
    set_mark(connection, _CURSOR, sequence)


def unrouted(connection: Connection, now: float) -> list[Unrouted]:
    """The first few."""

    def following(after: Term, now: Term) -> Rows:
        recovered = t.recovered_episodes.c
        is_quiet = end_of_mute(now).is_not(None) | ((_A.status != "escalated") & IS_ACKNOWLEDGED)
        return (
            select(
                _A.sequence,
                _A.body,
                is_quiet,
                recovered.episode.is_not(None) & ~IS_OPEN,
                recovered.is_settled,
            )
            .outerjoin(t.recovered_episodes, recovered.episode == _A.episode)
            .where(_A.sequence > after)
            .order_by(_A.sequence)
            .limit(_AT_ONCE)
        )

    rows = connection.rows(following, routed_until(connection), now)
    return [
        Unrouted(number, Alarm.model_validate_json(body), *map(bool, flags)) for number, body, *flags in rows
    ]


def withhold(connection: Connection, episode: str) -> None:
    connection.run(lambda episode: insert_new(t.withheld, episode), episode)


def withhold_all_open(connection: Connection) -> None:
    """Of those that have been routed."""
    connection.run(
        lambda cursor: insert_all_new(t.withheld, select(_O.episode).where(_O.latest <= cursor)),
        routed_until(connection),
    )


def stop_withholding(connection: Connection, episode: str) -> None:
    connection.run(lambda episode: delete(t.withheld).filter_by(episode=episode), episode)


def untold_endings(connection: Connection) -> list[tuple[str, Alarm]]:
    """Each with a target whose ticket for it is still open, though it has been routed."""
    rows = connection.rows(
        lambda cursor: (
            select(_T.target, _A.body)
            .join(t.alarms, _A.episode == _T.episode)
            .where(_A.status == "resolved", _A.id != _T.queued, _A.sequence <= cursor)
        ),
        routed_until(connection),
    )
    return [(target, Alarm.model_validate_json(body)) for target, body in rows]


def note_history_routed(connection: Connection, now: float) -> None:
    set_mark(connection, _BACKFILLED, now)


def releasable(database: Database, now: float, settle: float, is_ticked: bool) -> list[Alarm]:
    """The latest alarms of withheld episodes that nothing holds back any longer. Of very many, the worst."""
    is_settled = now - (database.mark(_BACKFILLED) or 0) >= settle

    def released(now: Term, grown_by: Term, ticked_by: Term, read_by: Term, cursor: Term) -> Rows:
        is_stale = _A.at.is_not(None) & (_is_behind(ticked_by) | _is_long_gone(read_by))
        may_go = and_(~_is_loading(grown_by), *[~is_stale] * is_ticked)
        return (
            select(_A.sequence, _A.body)
            .select_from(t.withheld)
            .join(t.open_episodes, _O.episode == t.withheld.c.episode)
            .join(t.alarms, _A.sequence == _O.latest)
            .where(
                end_of_mute(now).is_(None),
                ~IS_ACKNOWLEDGED,
                ~_A.backfill | may_go if is_settled else ~_A.backfill,
                _A.sequence + 0 <= cursor,
            )
            .order_by(_A.severity != "critical", _A.sequence)
            .limit(_AT_ONCE * 10)
        )

    rows = database.rows(released, now, now - settle, now - settle / 4, now - YEAR, routed_until(database))
    return parsed(body for _, body in sorted(rows))


def _is_loading(since: Term) -> Term:
    """Whether the subject's history has grown since then. Readings on Kafka show only in their sensor's status."""
    is_its_sensor = is_series(t.statuses, "readings", _A.subject, _A.sensor)
    return or_(
        exists().where(_B.subject == _A.subject, _B.at > since),
        exists().where(is_its_sensor, _S.silent_after != 0, ~_S.live, _S.heard_at > since),
    )


def _is_behind(since: Term) -> Term:
    """Whether it has yet to be told the date, or was told so lately that the workers may not have answered."""
    return exists().where(_B.subject == _A.subject, _B.caught_up.is_(None) | (_B.caught_up > since))


def _is_long_gone(before: Term) -> Term:
    """No tick can end a sensor's alarm. If its readings ended long ago, the alarm waits for the next."""
    last_read = select(func.max(number(_S.body, "figures.time"))).where(
        _S.subject == _A.subject,
        _S.stream == "readings",
        (_S.sensor == _A.sensor) | (_A.monitor == "failure_risk"),
    )
    return func.coalesce(last_read.scalar_subquery(), before) < before
