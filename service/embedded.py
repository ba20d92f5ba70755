"""The monitors inside `serve`: events, state and alarms commit in one SQLite transaction."""

import threading
from collections.abc import Sequence

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.engine.series import dump_series, load_series
from service.engine.shard import Shard, arrivals_of
from service.errors import ForewarnError
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.metrics import Metrics
from service.storage.alarms import save_alarms
from service.storage.database import Database
from service.storage.dead_letters import save_dead_letters
from service.storage.statuses import delete_statuses, save_statuses


class EmbeddedRuntime:
    def __init__(self, config: Config, database: Database, metrics: Metrics) -> None:
        self._database, self._metrics = database, metrics
        self._shard = Shard(config)
        self._lock = threading.Lock()
        self.fault: ForewarnError | None = None
        for encoded, state in database.scan("SELECT key, state FROM series"):
            key = SeriesKey.decode(encoded)
            self._shard.put(key, load_series(key, state))

    def submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> dict[int, str]:
        with self._lock:
            if self.fault:
                raise self.fault
            try:
                return self._submit(events, malformed)
            except Exception as error:
                # Memory is now ahead of the file, so nothing more may be built on it.
                self.fault = error if isinstance(error, ForewarnError) else ForewarnError(repr(error))
                raise self.fault from error

    def _submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter]) -> dict[int, str]:
        shard = self._shard
        arrivals, sources = arrivals_of(events)
        result = shard.process(arrivals)
        rejected = {sources[item.arrival]: item for item in result.rejections}
        letters = [
            DeadLetter(events[i].to_json(), "http", item.cause, item.reason) for i, item in rejected.items()
        ]
        retired = {key for key in shard.dirty if shard.series[key].retired}
        with self._metrics.checkpoints.time(), self._database.transaction() as connection:
            save_alarms(connection, result.alarms)
            save_dead_letters(connection, [*malformed, *letters])
            connection.executemany(
                "INSERT OR REPLACE INTO series VALUES (?, ?)",
                ((key.encode(), dump_series(key, shard.series[key])) for key in shard.dirty),
            )
            save_statuses(connection, map(shard.status, sorted(shard.dirty - retired)))
            delete_statuses(connection, retired)
        shard.dirty.clear()
        self._metrics.count(result.outcomes, result.alarms)
        return {index: item.reason for index, item in rejected.items()}

    def unready(self) -> str | None:
        return str(self.fault) if self.fault else None

    def close(self) -> None:
        """Every submit is already on disk."""
