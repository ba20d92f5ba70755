"""Taking up delivery again with a database that is empty, or older than what has been delivered."""

import time
from collections.abc import Collection, Iterable, Iterator

from sqlalchemy import delete, exists, func, select

from service.storage import outbox, routing
from service.storage import tables as t
from service.storage.database import Connection, Database, Reader, add_mark, drop_mark, set_mark
from service.storage.sql import among, insert, listed, unindexed

_D, _N, _O, _R = t.raised_drifts.c, t.case_news.c, t.outbox.c, t.recovered_episodes.c
_RESTORED, _RECOVERING, _RECOVERED_AT = "restored", "recovering", "recovered_at"


def note_restored(connection: Connection) -> None:
    set_mark(connection, _RESTORED, True)


def is_restored(database: Reader) -> bool:
    """From a backup, and not yet held against Kafka."""
    return bool(database.mark(_RESTORED))


def note_checked(connection: Connection) -> None:
    drop_mark(connection, _RESTORED)


def is_in_doubt(database: Reader) -> bool:
    """Whether episodes that are open here may have ended long ago."""
    return (
        routing.routed_until(database) is None
        or is_restored(database)
        or recovering_from(database) is not None
    )


def begin_recovery(connection: Connection, settled: Collection[int] | None) -> None:
    """`settled` holds, for each partition of the alerts topic, the offset up to which all has been delivered.

    It is None if that is not known. All is then taken to have been.
    """
    add_mark(connection, _RECOVERING, list(settled or ()))
    routing.begin_routing(connection, 0)
    if settled is not None:
        set_mark(connection, _RECOVERED_AT, time.time())


def recovering_from(database: Reader) -> list[int] | None:
    """As `begin_recovery` was given it, for as long as that goes on, which may outlast the process."""
    settled: list[int] | None = database.mark(_RECOVERING)
    return settled


def recovered_at(database: Reader) -> float | None:
    at: float | None = database.mark(_RECOVERED_AT)
    return at


def note_recovered(connection: Connection, episodes: Iterable[tuple[str, bool]]) -> None:
    """Each comes with whether its end is taken to have been delivered."""
    connection.run_many(
        lambda episode, is_settled: insert(t.recovered_episodes, episode, is_settled).on_conflict_do_update(
            index_elements=[_R.episode], set_={"is_settled": _R.is_settled | is_settled}
        ),
        episodes,
    )


def end_recovery(connection: Connection) -> None:
    """What an older database had yet to send may have been sent, and have ended, since."""
    outbox.withdraw_openings(connection)
    connection.run(lambda: delete(t.case_news))
    drop_mark(connection, _RECOVERING)


def awaiting_delivery(database: Database, targets: Collection[str]) -> Iterator[None]:
    """Yields for as long as some alarm that is stored now has yet to go out, unless it has been given up on."""

    def enabled() -> str:
        return listed(name for name in targets if not database.mark(outbox.disabled_mark(name)))

    drift = database.value(lambda: select(func.max(_D.sequence)))
    while database.value(
        lambda last: select(exists().where(_D.waiting_since.is_not(None), unindexed(_D.sequence) <= last)),
        drift,
    ):
        yield
    alarm = routing.last_alarm(database)
    while (routing.routed_until(database) or 0) < alarm:
        yield
    news = database.value(lambda: select(func.max(_N.at)))
    while database.value(
        lambda names, last: select(exists().where(among(_N.target, names), _N.at <= last)), enabled(), news
    ):
        yield
    queued = database.value(lambda: select(func.max(_O.sequence)))
    while database.value(
        lambda names, last: select(
            exists().where(among(_O.target, names), _O.sequence <= last, ~_O.is_behind, ~_O.failed)
        ),
        enabled(),
        queued,
    ):
        yield
