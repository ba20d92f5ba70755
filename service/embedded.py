"""The monitors inside `serve`. A request's events and alarms commit in one transaction.

Storing every touched series with every request would cost far more than the monitors do. So a large batch is stored
as events in a journal, with the state of only those series that alarmed, and the rest follow at the next checkpoint.
A restart replays the journal; each series skips what it has seen, by offset, as on Kafka.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from service.alarms.model import Alarm, SeriesKey
from service.config.model import Config
from service.engine.progress import Arrival
from service.engine.results import Result
from service.engine.series import dump_series, load_series
from service.engine.shard import Shard, arrivals_of
from service.engine.submitted import Submitted, unused_among
from service.errors import ForewarnError
from service.events.base import Event, Stream
from service.events.control import Retire, Tune
from service.events.dead_letter import DeadLetter
from service.events.parse import parse_json
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.storage import series as stored
from service.storage.alarms import save_alarms
from service.storage.archive import Archive
from service.storage.database import Connection, Database, set_mark
from service.storage.dead_letters import save_dead_letters
from service.storage.graded import save_raised
from service.storage.history import note_backfill, save_events
from service.storage.peers import note_ticks
from service.storage.statuses import delete_statuses, save_statuses

_FEW_SERIES = 100
_CHECKPOINT_SECONDS_PER_SERIES = 1e-3
_NEXT_OFFSET = "next_offset"


class EmbeddedRuntime:
    def __init__(self, config: Config, database: Database, metrics: Metrics, archive: Archive) -> None:
        self._database, self._metrics, self._interval = database, metrics, config.service.checkpoint_interval
        self._config, self._shard, self._archive = config, Shard(config), archive
        self._lock = threading.Lock()
        self._checkpointed_at = time.monotonic()
        self.fault: ForewarnError | None = None
        former = self._shard.restore(
            {key: load_series(key, state) for key, state in stored.stored_series(database)}
        )
        with database.transaction() as connection:
            stored.delete_series(connection, former)
            for self._offset, lines in stored.journal(database):
                result = self._process([parse_json(line) for line in lines.splitlines()])[0]
                save_raised(connection, config, result.alarms)
            self._offset = database.mark(_NEXT_OFFSET) or 0
            self._checkpoint(connection)

    def submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> Submitted:
        with self._metrics.latency.time(), self._writing() as connection:
            first, shard = self._offset, self._shard
            result, arrivals, sources = self._process(events)
            rejected = {sources[item.arrival]: item for item in result.rejections}
            letters = [
                DeadLetter(events[i].to_json(), "http", item.cause, item.reason)
                for i, item in rejected.items()
            ]
            save_dead_letters(connection, [*malformed, *letters])
            save_events(connection, ((arrival.stream, arrival.event, None) for arrival in arrivals))
            save_raised(connection, self._config, result.alarms)
            unkept = rejected.keys() | {
                source
                for source, arrival, outcome in zip(sources, arrivals, result.each, strict=True)
                if outcome is Outcome.REPEATED and type(arrival.event) is Retire
            }
            self._archive.add(
                connection, (e for i, e in enumerate(events) if i not in unkept) if unkept else events
            )
            note_ticks(connection, events)
            note_backfill(connection, events)
            set_mark(connection, _NEXT_OFFSET, self._offset)
            if shard.dirty_series <= _FEW_SERIES:
                self._checkpoint(connection)
            elif arrivals:
                stored.add_to_journal(connection, first, b"\n".join(map(Event.to_json, events)))
                awaited = {
                    shard.home(SeriesKey(Stream.READINGS, event.asset, event.sensor))
                    for event in events
                    if type(event) is Tune
                }
                alarmed = {
                    shard.home(SeriesKey(arrivals[i].stream, a.subject, a.sensor or ""))
                    for i, _, a in result.raised
                }
                self._store(connection, alarmed | (awaited & shard.dirty.keys()))
        self._metrics.count(result.outcomes, result.alarms)
        return Submitted(
            {index: item.reason for index, item in rejected.items()},
            unused_among(arrivals, result.each, sources),
        )

    def raise_alarms(self, alarms: Sequence[Alarm]) -> None:
        with self._database.transaction() as connection:
            self._metrics.count(Counter(), save_alarms(connection, alarms))

    def tend(self) -> None:
        pause = max(self._interval, self._shard.dirty_series * _CHECKPOINT_SECONDS_PER_SERIES)
        if self._shard.dirty and time.monotonic() - self._checkpointed_at >= pause:
            with self._writing() as connection:
                self._checkpoint(connection)

    def unready(self) -> str | None:
        return str(self.fault) if self.fault else None

    def close(self) -> None:
        if not self.fault:
            with self._writing() as connection:
                self._checkpoint(connection)

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        with self._lock:
            if self.fault:
                raise self.fault
            try:
                with self._database.transaction() as connection:
                    yield connection
            except Exception as error:
                # Memory is now ahead of the file, so nothing more may be built on it.
                self.fault = error if isinstance(error, ForewarnError) else ForewarnError(repr(error))
                raise self.fault from error

    def _process(self, events: Sequence[Event]) -> tuple[Result, list[Arrival], list[int]]:
        arrivals, sources = arrivals_of(events, self._offset)
        self._offset += len(events)
        return self._shard.process(arrivals), arrivals, sources

    def _checkpoint(self, connection: Connection) -> None:
        began = time.monotonic()
        self._store(connection, set(self._shard.dirty))
        stored.clear_journal(connection)
        self._checkpointed_at = time.monotonic()
        self._metrics.checkpointed(self._checkpointed_at - began)

    def _store(self, connection: Connection, keys: set[SeriesKey]) -> None:
        shard = self._shard
        stored.save_series(connection, ((key, dump_series(key, shard.series[key])) for key in keys))
        held = sorted(key for record in keys for key in shard.held_in(record))
        save_statuses(connection, (shard.status(key) for key in held if not shard.is_retired(key)))
        delete_statuses(connection, filter(shard.is_retired, held))
        shard.stored(keys)
