"""The readings that `serve` keeps, to draw them and to try settings on them.

A row for each reading would cost more than the monitors do. So a batch is stored as it came, and held in memory by
sensor. From time to time each sensor's share is filed as a chunk, and a sensor with many chunks has them merged.
"""

import json
import math
import threading
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import msgspec
import numpy as np
from sqlalchemy import delete, func, select

from detectors._numeric import Floats
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Reset, Retire, Revoke
from service.events.fields import seconds_of
from service.events.readings import Reading
from service.monitors.sensors.rule import rule_or_none
from service.storage import measured, states, summaries
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import insert, is_sensor, is_series, total

_R, _U = t.readings.c, t.unfiled_readings.c
_LAST_BATCH = select(func.max(_U.sequence))
_Row = tuple[str, str, float, float, float]
_DECODER = msgspec.msgpack.Decoder(list[_Row])
_MOST_UNFILED, _MOST_BATCHES, _MOST_CHUNKS = 2_000_000, 20_000, 8
_FILED_AT_ONCE = 500


class Archive:
    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config, self.most = database, config, config.service.keep_readings
        self._lock = threading.RLock()
        self._first: int | None = None
        self._load()

    def _load(self) -> None:
        self._unfiled: dict[str, dict[str, array[float]]] = defaultdict(dict)
        self._count = self._batches = 0
        with self._database.snapshot():
            first = self._first_batch()
            rows = self._database.rows(
                lambda first: (
                    select(_R.subject, _R.sensor, func.max(_R.batch))
                    .where(_R.batch >= first)
                    .group_by(_R.subject, _R.sensor)
                ),
                first,
            )
            self._read = 0
            self._read_on({(asset, sensor): batch for asset, sensor, batch in rows})
        self._first = first

    def _first_batch(self) -> int | None:
        first: int | None = self._database.value(lambda: select(func.min(_U.sequence)))
        return first

    def _read_on(self, filed: dict[tuple[str, str], int]) -> None:
        for batch_number, batch in self._database.scan(
            lambda after: select(t.unfiled_readings).where(_U.sequence > after).order_by(_U.sequence),
            self._read,
        ):
            self._hold([row for row in _DECODER.decode(batch) if batch_number > filed.get(row[:2], 0)])
            self._read = batch_number

    def add(self, connection: Connection, events: Iterable[Event]) -> None:
        """Readings of good quality, and what resets or retires their sensors."""
        rows: list[_Row] = []
        queued: list[summaries.Queued] = [tagged := list[summaries.Row]()]
        changed = set[tuple[str, str]]()
        for event in events if self.most else ():
            if type(event) is Reading:
                if event.good and event.value is not None:
                    at, usage = event.time.timestamp() if event.time else math.nan, event.usage
                    row = event.asset, event.sensor, at, math.nan if usage is None else usage, event.value
                    rows.append(row)
                    tagged.append((*row, event.backfill, event.tags))
                elif event.state is not None and states.save_state(connection, event):
                    changed.add((event.asset, event.sensor))
            elif (
                isinstance(event, Reset | Retire | Revoke)
                and event.asset
                and Stream.READINGS in event.streams
            ):
                self._store(connection, rows)
                self._mark(connection, event, event.asset)
                if not isinstance(event, Revoke):
                    states.end_states(connection, event)
                rows, tagged = [], []
                queued += [event.to_json(), tagged]
        self._store(connection, rows)
        states.keep_latest(connection, changed, self.most)
        summaries.enqueue(connection, queued)

    def changes(self, asset: str, sensor: str | None = None) -> list[states.Change]:
        """Of its state, as one sensor or all have given it."""
        return states.changes_of(self._database, asset, sensor)

    def points(self, asset: str, sensor: str) -> Floats:
        """Memory is read first: a reading that is filed meanwhile is then seen twice, and never missed."""
        with self._lock:
            unfiled = _points(self._unfiled.get(asset, {}).get(sensor, array("d")))
        chunks = self._database.column(
            lambda *key: select(_R.points).where(is_sensor(t.readings, *key)).order_by(_R.sequence + 0),
            asset,
            sensor,
        )
        return measured.tidy(np.vstack([*map(measured.unpack, chunks), unfiled]))

    def file_if_due(self, stop: threading.Event) -> None:
        """In small transactions, between which events are taken."""
        if self._count < _MOST_UNFILED and self._batches < _MOST_BATCHES:
            return
        with self._database.transaction() as connection, self._lock:
            last = connection.value(lambda: _LAST_BATCH)
            names = [(asset, sensor) for asset, sensors in self._unfiled.items() for sensor in sensors]
            self._count = self._batches = 0
        for first in range(0, len(names), _FILED_AT_ONCE):
            with self._database.transaction() as connection:
                filed = [
                    name for name in names[first : first + _FILED_AT_ONCE] if self._file(connection, *name)
                ]
                self._database.after_commit(partial(self._let_go, filed))
            if stop.wait(0.001):
                return
        with self._database.transaction() as connection:
            connection.run(lambda last: delete(t.unfiled_readings).where(_U.sequence <= last), last)

    def _store(self, connection: Connection, rows: Sequence[_Row]) -> None:
        if rows:
            connection.run(lambda batch: insert(t.unfiled_readings, batch), msgspec.msgpack.encode(rows))
            self._hold(rows)

    def _hold(self, rows: Sequence[_Row]) -> None:
        with self._lock:
            for asset, sensor, at, usage, value in rows:
                sensors = self._unfiled[asset]
                if value == math.inf:
                    sensors.pop(sensor, None)
                elif sensor in sensors:
                    sensors[sensor].extend((at, usage, value))
                else:
                    sensors[sensor] = array("d", (at, usage, value))
            self._count, self._batches = self._count + len(rows), self._batches + 1

    def _mark(self, connection: Connection, event: Reset | Retire | Revoke, asset: str) -> None:
        """In a batch, a value of NaN stands for a reset, and one of infinity for a retirement."""
        filed = connection.column(lambda asset: select(_R.sensor).distinct().filter_by(subject=asset), asset)
        known = set(filed) | self._unfiled.get(asset, {}).keys()
        sensors = sorted(known & {event.sensor} if event.sensor else known)
        at, value = event.known_at or math.nan, math.inf if isinstance(event, Retire) else math.nan
        if isinstance(event, Retire):
            connection.run_many(
                lambda *key: delete(t.readings).where(is_sensor(t.readings, *key)),
                ((asset, name) for name in sensors),
            )
        usage = measured.REPAIR if isinstance(event, Reset) and event.keep_models else math.nan
        if isinstance(event, Revoke):
            at, usage = seconds_of(event.repaired) or math.nan, measured.REVOKED
        self._store(connection, [(asset, name, at, usage, value) for name in sensors])

    def _file(self, connection: Connection, asset: str, sensor: str) -> bool:
        if (unfiled := self._unfiled.get(asset, {}).get(sensor)) is None:
            return False
        points = _points(unfiled)
        chunks, size = connection.row(
            lambda *key: select(func.count(), total(_R.size)).where(is_sensor(t.readings, *key)),
            asset,
            sensor,
        )
        if self.most and size + len(points) > self.most:
            key = SeriesKey(Stream.READINGS, asset, sensor)
            tuned = (
                connection.value(
                    lambda *key: select(t.statuses.c.tuned).where(is_series(t.statuses, *key)), *key
                )
                or "{}"
            )
            rule = rule_or_none(self._config, key, tuple(json.loads(tuned).items()))
            points = measured.thinned(self._taken_out(connection, asset, sensor, points), self.most, rule)
        elif chunks >= _MOST_CHUNKS:
            points = self._taken_out(connection, asset, sensor, points)
        connection.run(
            lambda *row: insert(t.readings, *row[:3], _LAST_BATCH.scalar_subquery(), row[3]),
            *(asset, sensor, len(points), measured.pack(points)),
        )
        return True

    def _taken_out(self, connection: Connection, asset: str, sensor: str, newest: Floats) -> Floats:
        rows = connection.rows(
            lambda *key: (
                delete(t.readings).where(is_sensor(t.readings, *key)).returning(_R.sequence, _R.points)
            ),
            asset,
            sensor,
        )
        return measured.tidy(np.vstack([*(measured.unpack(packed) for _, packed in sorted(rows)), newest]))

    def _let_go(self, names: list[tuple[str, str]]) -> None:
        with self._lock:
            for asset, sensor in names:
                del self._unfiled[asset][sensor]
                if not self._unfiled[asset]:
                    del self._unfiled[asset]


class SharedArchive(Archive):
    """For reading what the leader's archive has stored, on any replica."""

    def catch_up(self) -> None:
        with self._lock, self._database.snapshot():
            if self._first_batch() == self._first:
                self._read_on({})
            else:  # Some have been filed.
                self._first = -1
                self._load()

    def points(self, asset: str, sensor: str) -> Floats:
        with self._lock, self._database.snapshot():
            self.catch_up()
            return super().points(asset, sensor)


def _points(unfiled: "array[float]") -> Floats:
    return measured.points_of(np.array(unfiled).reshape(-1, 3))
