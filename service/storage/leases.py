"""Which replicas are alive, and which of them leads. Times are PostgreSQL's, so their own clocks do not matter."""

from sqlalchemy import (
    Double,
    Text,
    cast,
    column,
    delete,
    exists,
    extract,
    func,
    literal_column,
    select,
    table,
    update,
)

from service.storage.database import LEADER, THIS_SERVER, Connection, Reader
from service.storage.sql import insert, replace
from service.storage.tables import leases

_L = leases.c
_NOW = cast(extract("epoch", func.clock_timestamp()), Double)
_SERVER, _ABLE = literal_column(THIS_SERVER, Text), "able"
_SESSIONS = table("pg_stat_activity", column("pid"), column("application_name"), column("usename")).c


def note_alive(connection: Connection, replica: str, seconds: float, is_able: bool) -> None:
    """`is_able` is whether it could do a leader's work."""
    connection.run(
        lambda name, seconds, note: replace(leases, name, name, _NOW + seconds, note),
        replica,
        seconds,
        _ABLE * is_able,
    )


def is_anyone_able(connection: Connection) -> bool:
    return bool(connection.value(lambda: select(exists().where(_L.note == _ABLE, _L.until > _NOW))))


def alive(database: Reader) -> set[str]:
    return set(database.column(lambda: select(_L.name).where(_L.until > _NOW, _L.name != LEADER)))


def shut_out_the_silent(connection: Connection) -> list[str]:
    """One that froze within a transaction would keep all the others from writing. Returns their names."""
    silent = connection.column(lambda: select(_L.name).where(_L.until < _NOW, _L.name != LEADER))
    for name in silent:
        connection.run(
            lambda name: select(func.pg_terminate_backend(_SESSIONS.pid)).where(
                _SESSIONS.application_name == name, _SESSIONS.usename == func.current_user()
            ),
            name,
        )
        connection.run(lambda name: delete(leases).where(_L.name == name, _L.until < _NOW), name)
    return silent


def take_lead(connection: Connection, token: str, seconds: float) -> bool:
    """If no one has it. Each term has a token of its own, so that an earlier one cannot be taken up again."""
    return bool(
        connection.run(
            lambda token, seconds: insert(
                leases, LEADER, token, _NOW + seconds, _SERVER
            ).on_conflict_do_update(
                index_elements=[_L.name],
                set_={"holder": token, "until": _NOW + seconds, "note": _SERVER},
                where=_L.until < _NOW,
            ),
            *(token, seconds),
        )
    )


def renew(connection: Connection, holder: str, seconds: float) -> bool:
    """False if it has lost what it held."""
    return bool(
        connection.run(
            lambda holder, seconds: (
                update(leases).where(_L.holder == holder, _L.note == _SERVER).values(until=_NOW + seconds)
            ),
            *(holder, seconds),
        )
    )


def give_up(connection: Connection, *holders: str) -> None:
    connection.run(lambda *holders: delete(leases).where(_L.holder.in_(holders)), *holders)
