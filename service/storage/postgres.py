"""The database in PostgreSQL, which replicas share."""

import re
import secrets
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.types.string import StrDumperUnknown
from sqlalchemy import column, create_engine, event, func, select, table
from sqlalchemy.dialects.postgresql import psycopg as dialect
from sqlalchemy.exc import DBAPIError, DisconnectionError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.pool import NullPool, QueuePool

from service.config.secrets import named_secret
from service.errors import InputError
from service.storage import migrations
from service.storage.database import LEADER, THIS_SERVER, Connection, Database, StorageError, UnavailableError
from service.storage.sql import Compiler, Query

COMPILER = Compiler(dialect.PGDialect_psycopg(paramstyle="named"), "$")  # type: ignore[no-untyped-call]
_DEFAULTS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
}
# Queues here are empty one moment and long the next. A plan that was made for an empty one must still use its index.
_SESSION = (
    "SET enable_seqscan = off; SET jit = off; SET work_mem = '32MB'; SET standard_conforming_strings = on;"
    " SET max_parallel_workers_per_gather = 0"
)
_OURS = "CAST(CAST('leases' AS regclass) AS integer)"
"""Half of each lock's key, so that installations in different schemas do not wait for each other."""
_BEGIN = (
    f"BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock({_OURS}, 0);"
    f" SELECT max(holder) FROM leases WHERE name = '{LEADER}' AND note = {THIS_SERVER}"
)
_MOST_READERS = 16
_SEQUENCES = table("pg_sequences", column("schemaname"), column("sequencename"), column("last_value")).c


class _TextDumper(StrDumperUnknown):
    """PostgreSQL's text cannot hold a NUL, which a note or a search may."""

    def dump(self, obj: str) -> Any:
        return super().dump(obj.replace("\0", "\ufffd"))


class PostgresDatabase(Database):
    def __init__(self, url: str, is_shared: bool = False) -> None:
        given = _parsed(url)
        address = ":".join(filter(None, map(given.get, ("host", "port")))) or "this machine"
        super().__init__(f"PostgreSQL at {address}")
        self.is_shared, self.replica = is_shared, f"forewarn {secrets.token_hex(4)} {_host()}"
        self._options: dict[str, Any] = (
            _DEFAULTS | given | {"application_name": self.replica, "client_encoding": "utf8"}
        )
        if password := named_secret("database_password"):
            self._options["password"] = password
        self._upgrade()
        self._readers, self._others = self._pool(6, _MOST_READERS - 6), self._pool(2, -1)

    def _upgrade(self) -> None:
        engine = create_engine(
            "postgresql+psycopg://", creator=lambda: psycopg.connect(**self._options), poolclass=NullPool
        )
        try:
            with engine.begin() as connection:
                if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
                    raise InputError(
                        f"{self.place}: the database's encoding is {encoding}; create it with UTF8"
                    )
                connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(b"forewarn"))))
                if migrations.revision_of(connection) != migrations.HEAD:
                    migrations.upgrade(connection, self.place)
        except DBAPIError as error:
            cause = self._cause(error.orig)
            hint = "; the password is FOREWARN_DATABASE_PASSWORD" * ("password" in cause)
            raise InputError(f"cannot use {self.place}: {cause}{hint}") from None

    def _cause(self, error: BaseException | None) -> str:
        first = str(error).strip().partition("\n")[0]
        cause = re.sub(r"^.*(FATAL|failed): +", "", first).rstrip(".")
        return cause.replace(password, "***") if (password := self._options.get("password")) else cause

    def _connect(self) -> Any:
        connection = psycopg.connect(**self._options, autocommit=True, cursor_factory=psycopg.RawCursor)
        connection.adapters.register_dumper(str, _TextDumper)
        connection.prepared_max = 512
        connection.execute(_SESSION)
        return connection

    def _pool(self, kept: int, more: int) -> QueuePool:
        pool = QueuePool(self._connect, kept, more, timeout=20, use_lifo=True, reset_on_return=None)
        event.listen(pool, "checkout", _refuse_if_closed)
        return pool

    @contextmanager
    def _cursor(self, pool: QueuePool) -> Iterator[Any]:
        lent: Any = None
        try:
            lent = pool.connect()
            yield lent.driver_connection.cursor()
        except (psycopg.Error, PoolTimeoutError) as error:
            is_passing = isinstance(
                error, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction | PoolTimeoutError
            ) and not isinstance(error, psycopg.errors.ProgramLimitExceeded)
            if lent is not None and (is_passing or lent.driver_connection.closed):
                lent.invalidate()  # It may lead to a server that is no longer the primary.
                is_passing = True
            if is_passing:
                raise UnavailableError(f"{self.place} is not available: {self._cause(error)}") from None
            raise StorageError(f"{self.place}: {self._cause(error)}") from error
        finally:
            if lent is not None:
                _give_back(lent)

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._cursor(self._others) as cursor:
            cursor.execute(_BEGIN, prepare=False)
            while cursor.nextset():
                pass
            if (term := self.term) and cursor.fetchone()[0] != term.token:
                raise UnavailableError("another replica has become the leader")
            yield Connection(cursor, COMPILER)
            cursor.execute("COMMIT", prepare=False)

    @contextmanager
    def aside(self) -> Iterator[Connection]:
        with self._cursor(self._others) as cursor:
            yield Connection(cursor, COMPILER)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        if getattr(self._local, "reading", None):
            yield
            return
        with self._cursor(self._readers) as cursor:
            cursor.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", prepare=False)
            self._local.reading, self._local.cursor = Connection(cursor, COMPILER), cursor
            try:
                yield
            finally:
                self._local.reading = None
            cursor.execute("COMMIT", prepare=False)  # A rollback would drop its prepared statements.

    def rows(self, query: Query, *values: object) -> list[Any]:
        reading: Connection | None = getattr(self._local, "reading", None)
        if reading:
            return reading.rows(query, *values)
        with self._cursor(self._readers) as cursor:
            return Connection(cursor, COMPILER).rows(query, *values)

    def scan(self, query: Query, *values: object) -> Iterator[Any]:
        compiled = COMPILER(query, len(values))
        if getattr(self._local, "reading", None):
            yield from self._local.cursor.stream(compiled.sql, compiled.among(values))
            return
        with self._cursor(self._readers) as cursor:
            yield from cursor.stream(compiled.sql, compiled.among(values))

    @contextmanager
    def turn(self, name: str, patience: float = -1) -> Iterator[bool]:
        """The lock is its connection's, so a replica that dies or is shut out loses it."""
        key, deadline = f"{_OURS}, {zlib.crc32(name.encode()) >> 1}", time.monotonic() + patience
        with super().turn(name, patience) as is_mine, self._cursor(self._others) as cursor:
            while is_mine and not cursor.execute(f"SELECT pg_try_advisory_lock({key})").fetchone()[0]:
                is_mine = patience < 0 or time.monotonic() < deadline
                time.sleep(0.05)
            try:
                yield is_mine
            finally:
                with suppress(psycopg.OperationalError):
                    cursor.execute("SELECT pg_advisory_unlock_all()")

    def last_numbers(self) -> dict[str, int]:
        rows = self.rows(
            lambda: select(_SEQUENCES.sequencename, _SEQUENCES.last_value).where(
                _SEQUENCES.schemaname == func.current_schema()
            )
        )
        return {name.rsplit("_", 2)[0]: last for name, last in rows if last}

    def number_from(self, connection: Connection, table: str, column: str, last: int) -> None:
        connection.run(
            lambda table, column, last: select(func.setval(func.pg_get_serial_sequence(table, column), last)),
            *(table, column, last),
        )

    def close(self) -> None:
        for pool in (self._readers, self._others):
            pool.dispose()


def _parsed(url: str) -> dict[str, Any]:
    """A password with an @ or a / in it would be taken for a part of the address, and be repeated in messages."""
    with suppress(psycopg.Error):  # Its message would repeat the address.
        given: dict[str, Any] = conninfo_to_dict(url)
        if "@" not in given.get("host", "") + given.get("port", "") + given.get("dbname", ""):
            return given
    raise InputError(
        "database: expected postgresql://USER@HOST:PORT/NAME, with the password in FOREWARN_DATABASE_PASSWORD"
    )


def _host() -> str:
    """PostgreSQL keeps 63 plain letters of a client's name."""
    return re.sub(r"[^A-Za-z0-9.-]", "", socket.gethostname())[:40]


def _refuse_if_closed(connection: Any, *_: object) -> None:
    """With no round trip: a server that has restarted has left its last words, and then the end of the stream."""
    try:
        connection.pgconn.consume_input()
        connection.pgconn.consume_input()
    except psycopg.OperationalError:
        raise DisconnectionError from None


def _give_back(lent: Any) -> None:
    own = lent.driver_connection if lent.is_valid else None
    if own and own.pgconn.transaction_status != psycopg.pq.TransactionStatus.IDLE:
        try:
            own.rollback()
        except psycopg.Error:
            lent.invalidate()
    lent.close()
