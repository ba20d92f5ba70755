"""Adding up the readings that have been queued."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import msgspec
import numpy as np

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.config.rules import SensorRule
from service.events.base import Stream
from service.events.columns import FIRST_TIME, order_of_usage
from service.events.control import Reset, Retire
from service.events.parse import parse_json
from service.lives import asset_rule, is_new_meter
from service.monitors.sensors.rule import is_screened, is_valid, rule_or_none
from service.outlook.members import is_only_a_sensors
from service.outlook.summaries import periods_of
from service.storage import measured, summaries
from service.storage.archive import Archive
from service.storage.database import Connection, Database
from service.storage.statuses import statuses_of
from service.storage.summaries import COUNT, FIRST, LAST, SUM, Described, Period, Row

ALL = -(2**63)
"""Comes before every period."""
NOTHING = -ALL - 1
"""Comes after every period."""
_MOST_CONTROLS = 500
_AT_ONCE, _PERIODS_AT_ONCE, _TRIM_EVERY = 200_000, 10_000, 64


@dataclass
class Change:
    """To one machine: the `first` period that changed, whether its description did, and its latest reading's news."""

    first: int = NOTHING
    is_described: bool = False
    time: float | None = None
    backfill: bool = False


class Adder:
    """A reading that lies between two of its sensor's in the same period is taken for a repeat."""

    def __init__(self, config: Config, database: Database, archive: Archive) -> None:
        self._config, self._database, self._archive = config, database, archive
        self.described = summaries.descriptions(database) if archive.most else {}
        self.step_of = lru_cache(None)(lambda asset: asset_rule(config, asset).summary_every)
        self._screen_of = lru_cache(None)(self._screen)
        self._columns: dict[str, dict[str, int]] = {}
        self._written = Counter[str]()
        self._changes: dict[str, Change] = {}
        self._unsaved = set[str]()
        self.is_behind = False
        """Whether more was queued than it has added."""

    def add_some(self) -> dict[str, Change]:
        rows, last = list[Row](), 0
        for number, item in summaries.queued(self._database) if self._archive.most else ():
            if isinstance(item, bytes):
                self._add(rows, last)
                self._obey(item, number)
                rows = []
            else:
                rows += self._archived(item) if isinstance(item, str) else item
            last = number
            if len(rows) >= _AT_ONCE:
                break
        self.is_behind = len(rows) >= _AT_ONCE
        self._add(rows, last)
        changes, self._changes = self._changes, {}
        return changes

    def _screen(self, asset: str, sensor: str) -> SensorRule | None:
        rule = rule_or_none(self._config, SeriesKey(Stream.READINGS, asset, sensor))
        return rule if rule and is_screened(rule) else None

    def _change(self, asset: str, is_described: bool = False) -> Change:
        change = self._changes.get(asset) or self._changes.setdefault(asset, Change())
        if is_described:
            change.is_described = True
            self._unsaved.add(asset)
            self._columns.pop(asset, None)
        return change

    def _column(self, asset: str, sensor: str, tags: dict[str, str] | None) -> int:
        sensors = (self.described.get(asset) or self.described.setdefault(asset, Described())).sensors
        if (known := sensors.get(sensor)) is None or (tags and not tags.items() <= known.items()):
            sensors[sensor] = (known or {}) | (tags or {})
            self._change(asset, is_described=True)
        if asset not in self._columns:
            self._columns[asset] = {name: 4 * place for place, name in enumerate(sensors)}
        return self._columns[asset][sensor]

    def _add(self, rows: list[Row], last: int) -> None:
        """Adding a reading twice changes nothing, so the queue is cleared only after all has been written."""
        periods: dict[tuple[str, int, int], Period] = {}
        screens = any(map(is_screened, self._config.sensors))
        ordered, starts = self._in_order(rows)
        stored = self._stored({row[0] for row in rows}, starts)
        for (asset, sensor, at, usage, value, backfill, tags), start in zip(ordered, starts, strict=True):
            column = self._column(asset, sensor, tags)
            if screens and (rule := self._screen_of(asset, sensor)) and not is_valid(rule, value):
                continue
            if (period := periods.get(key := (asset, self.described[asset].meter, start))) is None:
                if len(periods) >= _PERIODS_AT_ONCE:
                    self._save(periods)
                period = periods[key] = (
                    summaries.period_at(self._database, *key) if key in stored else Period()
                )
                stored.add(key)
                change = self._change(asset)
                change.first, change.backfill = min(change.first, start), backfill
                change.time = at if start > FIRST_TIME else None
            sums, place = period.sums, at if start > FIRST_TIME else usage
            if len(sums) <= column:
                sums.extend([0.0] * (column + 4 - len(sums)))
            if not sums[column + COUNT]:
                sums[column + FIRST] = sums[column + LAST] = place
            elif sums[column + FIRST] <= place <= sums[column + LAST]:
                continue
            sums[column + (LAST if place > sums[column + LAST] else FIRST)] = place
            sums[column + SUM] += value
            sums[column + COUNT] += 1
            period.backfill &= backfill
            if usage > period.usage or math.isnan(period.usage):
                period.usage = usage
        if last:
            self._save(periods, last)

    def _stored(self, assets: set[str], starts: list[int]) -> set[tuple[str, int, int]]:
        """So that a period which is new takes no query of its own."""
        meters = {self.described[asset].meter for asset in assets & self.described.keys()} | {0}
        return (
            summaries.periods_stored(self._database, assets, meters, min(starts), max(starts))
            if starts
            else set()
        )

    def _in_order(self, rows: list[Row]) -> tuple[list[Row], list[int]]:
        """And the period of each."""
        times, usages = (np.array([row[n] for row in rows]) for n in (2, 3))
        orders = np.where(
            np.isnan(times), order_of_usage(usages), np.nan_to_num(times * 1e6).round().astype(np.int64)
        )
        starts = periods_of(orders, np.array([self.step_of(row[0]) for row in rows]))
        places = np.argsort(orders, kind="stable")
        places = places[~np.isnan(np.fmax(times, usages))[places]]
        return [rows[n] for n in places.tolist()], starts[places].tolist()

    def _save(self, periods: dict[tuple[str, int, int], Period], last: int = 0) -> None:
        with self._database.transaction() as connection:
            summaries.save_periods(connection, periods)
            for asset in self._unsaved:
                summaries.describe(connection, asset, self.described[asset])
            for asset, count in Counter(key[0] for key in periods).items():
                if self._written[asset] <= count:
                    summaries.trim(connection, asset)
                    self._written[asset] = _TRIM_EVERY + count
                self._written[asset] -= count
            summaries.dequeue(connection, last)
            self._announce(connection, self._unsaved | {key[0] for key in periods})
        periods.clear()
        self._unsaved.clear()

    def _obey(self, body: bytes, number: int) -> None:
        event = parse_json(body)
        described = self.described.get(asset := event.subject or "")
        if described is None or ((event.id or event.time) and body in described.controls):
            return
        self._change(asset, is_described=True).first = ALL
        described.controls = [*described.controls, body][-_MOST_CONTROLS:]
        with self._database.transaction() as connection:
            if isinstance(event, Retire) and event.forget:
                _forget(connection, asset, described, event.sensor)
            elif isinstance(event, Reset | Retire):
                self._end_life(asset, described, event)
            summaries.describe(connection, asset, described)
            summaries.dequeue(connection, number)
            self._announce(connection, {asset})

    def _announce(self, connection: Connection, assets: set[str]) -> None:
        if self._database.is_shared and assets:
            changes = {asset: self._changes.get(asset) or Change(is_described=True) for asset in assets}
            summaries.announce(connection, msgspec.msgpack.encode(changes), time.time())

    def _end_life(self, asset: str, described: Described, event: Reset | Retire) -> None:
        """Where the event itself does not say where."""
        sensors, step = list(described.sensors), self.step_of(asset)
        last = summaries.summary_since(self._database, asset, described.meter, sensors, step, ALL, 1)
        if not last.sensors or is_only_a_sensors(event):
            return
        if not (last.is_dated or event.sensor) and (isinstance(event, Retire) or is_new_meter(event)):
            described.meter += 1
        elif event.position(last.is_dated) is None:
            at, usage = float(last.cells.times[-1]), float(last.cells.usages[-1])
            described.ends = [*described.ends, (described.meter, at, usage, event.sensor)][-_MOST_CONTROLS:]

    def _archived(self, asset: str) -> Iterator[Row]:
        """An average of old readings counts as one."""
        for status, _ in statuses_of(self._database, asset):
            points = self._archive.points(asset, status.sensor) if status.sensor else np.empty((0, 6))
            for at, usage, value in points[points[:, measured.COUNT] > 0, : measured.COUNT].tolist():
                yield asset, status.key.sensor, at, usage, value, True, status.tags


class Tracker(Adder):
    """For a replica that does not lead. It adds nothing, and gives the changes that the leader has announced."""

    def __init__(self, config: Config, database: Database, archive: Archive) -> None:
        self._read, self._read_at = summaries.last_announcement(database), time.monotonic()
        super().__init__(config, database, archive)

    def add_some(self) -> dict[str, Change]:
        changes, now = dict[str, Change](), time.monotonic()
        for self._read, body in summaries.announced(self._database, self._read):  # noqa: B020
            for asset, new in msgspec.msgpack.decode(body, type=dict[str, Change]).items():
                old = changes.get(asset, new)
                latest = new if new.first < NOTHING else old
                changes[asset] = replace(
                    latest, first=min(old.first, new.first), is_described=old.is_described or new.is_described
                )
        if now - self._read_at > summaries.ANNOUNCED_FOR / 2:  # It may have missed some.
            self.described = summaries.descriptions(self._database)
            changes = {asset: Change(ALL, is_described=True) for asset in self.described}
        elif assets := [asset for asset, change in changes.items() if change.is_described]:
            self.described |= summaries.descriptions(self._database, assets)
        self._read_at = now
        return changes


def _forget(connection: Connection, asset: str, described: Described, sensor: str | None) -> None:
    if sensor is None or [sensor] == list(described.sensors):
        summaries.forget(connection, asset, None)
        described.sensors, described.ends, described.meter = {}, [], 0
    elif sensor in described.sensors:
        summaries.forget(connection, asset, list(described.sensors).index(sensor))
        del described.sensors[sensor]
