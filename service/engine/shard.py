"""The series that one process, or one Kafka partition, holds: routes events to them and steps them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec

from service.alarms.episodes import rounded
from service.alarms.model import Alarm, SeriesKey, Status
from service.config.model import Config
from service.engine.series import Series
from service.engine.step import Raised, step
from service.errors import RefusedError
from service.events.base import Event, Stream
from service.events.dead_letter import Cause
from service.events.readings import Reading
from service.monitors.base import Outcome, Standing
from service.monitors.registry import MONITORS


class Origin(NamedTuple):
    """Where a forwarded event was first read. `sequence` rises along its `partition`."""

    partition: str
    sequence: int


class Arrival(msgspec.Struct, gc=False):
    """An event on one stream. From Kafka it has an offset, by which a replay is recognised."""

    stream: Stream
    event: Event
    offset: int = -1
    origin: Origin | None = None


class Rejection(NamedTuple):
    arrival: int
    cause: Cause
    reason: str


@dataclass(slots=True)
class Result:
    """Alarms and rejections are in the order of their arrivals, to which their indexes refer."""

    raised: list[Raised] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    outcomes: Counter[tuple[Stream, Outcome]] = field(default_factory=Counter)

    @property
    def alarms(self) -> list[Alarm]:
        return [raised.alarm for raised in self.raised]


def arrivals_of(events: Sequence[Event], first_offset: int | None = None) -> tuple[list[Arrival], list[int]]:
    """Each event on every stream it affects, and for each arrival the index of its event."""
    arrivals, sources = [], []
    for index, event in enumerate(events):
        for stream in event.streams:
            arrivals.append(Arrival(stream, event, -1 if first_offset is None else first_offset + index))
            sources.append(index)
    return arrivals, sources


class _Rules(dict[SeriesKey, Any]):
    """Each series' rule, worked out when first needed, which keeps a restore short."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def __missing__(self, key: SeriesKey) -> Any:
        try:
            self[key] = MONITORS[key.stream].rule(self._config, key)
        except RefusedError as error:
            self[key] = error  # Each of the series' events is refused for this reason.
        return self[key]


class Shard:
    def __init__(self, config: Config) -> None:
        self.series: dict[SeriesKey, Series] = {}
        self.dirty: set[SeriesKey] = set()
        """Series that must be stored before their events count as done. Whoever stores them clears it."""
        self._config, self._count = config, 0
        self._keys: dict[Stream, dict[str, dict[str, SeriesKey]]] = {stream: {} for stream in Stream}
        self._retired: set[SeriesKey] = set()
        self._rules = _Rules(config)

    def put(self, key: SeriesKey, series: Series) -> None:
        self._hold(self._register(key), series)

    def _hold(self, key: SeriesKey, series: Series) -> None:
        self.series[key] = series
        if series.body is None:
            self._retired.add(key)
        elif self._retired:
            self._retired.discard(key)

    def process(self, arrivals: Sequence[Arrival]) -> Result:
        groups: dict[SeriesKey, list[int]] = defaultdict(list)
        result, outcomes = Result(), [Outcome.APPLIED] * len(arrivals)
        for index, arrival in enumerate(arrivals):
            try:
                for key in self._targets(arrival.stream, arrival.event):
                    groups[key].append(index)
            except RefusedError as error:
                outcomes[index] = Outcome.REFUSED
                result.rejections.append(Rejection(index, "refused", f"{arrival.event.subject}: {error}"))
        for key, indexes in groups.items():
            self._advance(key, arrivals, indexes, outcomes, result)
        result.outcomes.update(zip([arrival.stream for arrival in arrivals], outcomes, strict=True))
        result.raised.sort(key=lambda raised: (raised.cause, raised.alarm.subject, raised.alarm.sensor or ""))
        result.rejections = sorted({item.arrival: item for item in result.rejections}.values())
        return result

    def status(self, key: SeriesKey) -> Status:
        series, rule = self.series[key], self._rules[key]
        try:
            if isinstance(rule, RefusedError):
                raise RefusedError(str(rule))
            standing = MONITORS[key.stream].describe(series.body, rule)
        except RefusedError as error:
            standing = Standing("paused", f"Not watched: {error}.")
        return Status(
            stream=key.stream,
            subject=key.subject,
            sensor=key.sensor or None,
            tags=series.tags,
            phase=standing.phase,
            reason=standing.reason,
            open_alarms=[episode.latest for episode in series.episodes.values()],
            figures=rounded(standing.figures),
            snapshot=MONITORS[key.stream].dump(series.body) if key.stream is Stream.READINGS else None,
        )

    def _advance(
        self,
        key: SeriesKey,
        arrivals: Sequence[Arrival],
        indexes: list[int],
        outcomes: list[Outcome],
        result: Result,
    ) -> None:
        old = self.series.get(key)
        offset, origins = (old.offset, old.origins) if old else (-1, {})
        fresh = []
        for index in indexes:
            at, origin = arrivals[index].offset, arrivals[index].origin
            if 0 <= at <= offset or (origin and origin.sequence <= origins.get(origin.partition, -1)):
                outcomes[index] = Outcome.REPLAYED
            else:
                fresh.append(index)
                if origin:
                    origins = origins | {origin.partition: origin.sequence}
            if at > offset:
                offset = at
        series, alarms, applied, reasons = step(
            key, self._rules[key], old, [arrivals[i].event for i in fresh]
        )
        if series is old:  # Every event was refused. A checkpoint may be holding this object.
            series = replace(series)
        series.offset, series.origins = offset, origins
        self._hold(key, series)
        if series.body is not None or any(arrivals[index].event.subject for index in indexes):
            self.dirty.add(key)
        for index, outcome in zip(fresh, applied, strict=True):
            if outcome is not Outcome.APPLIED:
                outcomes[index] = outcome
        for raised in alarms:
            result.raised.append(raised._replace(cause=fresh[raised.cause]))
        for position, reason in reasons.items():
            cause: Cause = "refused" if applied[position] is Outcome.REFUSED else "monitor_error"
            result.rejections.append(Rejection(fresh[position], cause, f"{key.subject}: {reason}"))

    def _targets(self, stream: Stream, event: Event) -> Sequence[SeriesKey]:
        subject, subjects = event.subject, self._keys[stream]
        if subject is None:
            return [key for sensors in subjects.values() for key in sensors.values()]
        sensors, sensor = subjects.get(subject, {}), event.sensor_name
        if sensor is None and stream is Stream.READINGS:
            return list(sensors.values())
        own = sensors.get(sensor or "")
        if own is None:
            if not event.begins_series:
                return ()
            if (count := self._count - len(self._retired)) >= self._config.service.most_series:
                raise RefusedError(f"there are {count:,} series already; raise most_series")
            own = self._register(SeriesKey(stream, subject, sensor or ""))
        if sensor not in self._config.gate_sensors or not isinstance(event, Reading):
            return (own,)
        return [own, *(key for key in sensors.values() if key is not own and self._overheard(key) == sensor)]

    def _overheard(self, key: SeriesKey) -> str | None:
        rule = self._rules[key]
        return None if isinstance(rule, RefusedError) else MONITORS[key.stream].overhears(rule)

    def _register(self, key: SeriesKey) -> SeriesKey:
        sensors = self._keys[key.stream].setdefault(key.subject, {})
        self._count += key.sensor not in sensors
        sensors[key.sensor] = key
        return key
