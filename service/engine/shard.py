"""The series that one process, or one Kafka partition, holds: routes events to them and steps them."""

import itertools
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from service.alarms.episodes import Episode, rounded, sensor_in
from service.alarms.model import Alarm, Present, SeriesKey, Status
from service.alarms.wording import in_own_unit
from service.config.model import Config
from service.engine.bulk import KINDS, step_in_bulk
from service.engine.directory import Directory, first_record
from service.engine.held import is_reached, not_followed
from service.engine.progress import Arrival, caught_up, fresh_among, unseen_by_members
from service.engine.repeats import CONTROLS, marks_of, remembering, repeat_among
from service.engine.results import Rejection, Result, cause_of
from service.engine.scans import Columns
from service.engine.series import Member, Series
from service.engine.step import RepeatedRetire, step
from service.engine.undo import REVOCABLE
from service.engine.upgrade import with_former_record
from service.errors import RefusedError
from service.events.base import Event, Stream
from service.events.columns import Readings
from service.events.control import EndOfInput, Retire
from service.monitors.base import Description, Outcome
from service.monitors.registry import MONITORS, SENSORS

_log = logging.getLogger(__name__)


def arrivals_of(events: Sequence[Event], first_offset: int | None = None) -> tuple[list[Arrival], list[int]]:
    """Each event on every stream it affects, and for each arrival the index of its event."""
    arrivals, sources = [], []
    for index, event in enumerate(events):
        for stream in event.streams:
            arrivals.append(Arrival(stream, event, -1 if first_offset is None else first_offset + index))
            sources.append(index)
    return arrivals, sources


class _Rules(dict[SeriesKey, Any]):
    """Each record's rule, worked out when first needed, which keeps a restore short."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def __missing__(self, key: SeriesKey) -> Any:
        try:
            self[key] = MONITORS[key.stream].rule(self._config, key)
        except RefusedError as error:
            self[key] = error  # Each of the series' events is refused for this reason.
        return self[key]


_BULK = 8192
"""Readings in one step. If one of them is refused, all are applied again, one by one."""
_NEW_MEMBER = Member()
_NO_SENSORS: dict[str, Any] = {}


class Shard:
    """A *record* is what is stored and stepped as one: a series, or a group of an asset's sensors."""

    def __init__(self, config: Config) -> None:
        self.series: dict[SeriesKey, Series] = {}
        """The records."""
        self.dirty: dict[SeriesKey, int] = {}
        """Records that must be stored before their events count as done, and how many series each holds."""
        self.dirty_series = 0
        self._config, self._rules = config, _Rules(config)
        self._is_listening = any(rule.gate_sensor or rule.follows for rule in config.sensors)
        self._directory = Directory(self._overheard_by if self._is_listening else None)
        self._retired: set[SeriesKey] = set()
        self._upgraded: set[SeriesKey] = set()
        self._joining: dict[SeriesKey, dict[str, Member]] = defaultdict(dict)

    def __len__(self) -> int:
        """How many series there are, retired ones too."""
        return self._directory.count

    def put(self, key: SeriesKey, series: Series) -> None:
        for sensor in series.members if key.is_group else [key.sensor]:
            self._directory.enter(SeriesKey(key.stream, key.subject, sensor), key)
        if any(member.inherited for member in series.members.values()):
            self._upgraded.add(key)
        self._hold(key, series)

    def restore(self, records: Mapping[SeriesKey, Series]) -> dict[SeriesKey, SeriesKey]:
        """Take stored records. A sensor's own record, of format 1, moves into a group unless one has it already.

        Returns the group of each such record, which is to be deleted once that group is stored.
        """
        former = sorted(key for key in records if key.stream is Stream.READINGS and not key.is_group)
        for key in records.keys() - former if former else records:
            self.put(key, records[key])
        homes = {}
        for key in former:
            is_new, homes[key] = self._directory.home(key) is None, self._directory.enter(key)
            if is_new:
                self.put(
                    homes[key], with_former_record(self.series.get(homes[key]), key.sensor, records[key])
                )
            self.touch(homes[key])
        return homes

    def touch(self, key: SeriesKey) -> None:
        size = len(self.series[key].members) or 1
        self.dirty_series += size - self.dirty.get(key, 0)
        self.dirty[key] = size

    def stored(self, keys: Iterable[SeriesKey]) -> None:
        for key in list(keys):
            self.dirty_series -= self.dirty.pop(key, 0)

    def home(self, key: SeriesKey) -> SeriesKey:
        """The record that holds a series. For one that is unknown, a key that no record has."""
        return self._directory.home(key) or key

    def held_in(self, record: SeriesKey) -> list[SeriesKey]:
        if not record.is_group:
            return [record]
        return [SeriesKey(record.stream, record.subject, name) for name in self.series[record].members]

    def is_retired(self, key: SeriesKey) -> bool:
        return key in self._retired

    def live(self) -> list[SeriesKey]:
        """The series that are not retired, in order."""
        return sorted(
            key for record in self.series for key in self.held_in(record) if key not in self._retired
        )

    def episodes(self, key: SeriesKey) -> list[Episode]:
        return list(self._problems(key).values())

    def present(self, key: SeriesKey) -> dict[str, Present]:
        """Of a series' open episodes."""
        home, monitor = self.home(key), MONITORS[key.stream]
        body, rule, found = self.series[home].body, self._rules[home], {}
        for problem, episode in () if isinstance(rule, RefusedError) else self._problems(key).items():
            try:
                if present := monitor.present(body, rule, key, problem, self._tags(key)):
                    summary = in_own_unit(present.summary, self._tags(key))
                    found[episode.id] = present.model_copy(update={"summary": summary})
            except RefusedError:
                pass
            except Exception:  # A sentence is not worth a failed checkpoint.
                _log.exception("The present figures of %r could not be worked out", key.subject)
        return found

    def _tags(self, key: SeriesKey) -> dict[str, str]:
        series = self.series[self.home(key)]
        return series.members[key.sensor].tags or {} if key.sensor else series.tags

    def _problems(self, key: SeriesKey) -> dict[str, Episode]:
        found = self.series[self.home(key)].episodes
        return {
            problem: episode
            for problem, episode in found.items()
            if not key.sensor or sensor_in(problem) == key.sensor
        }

    def _hold(self, key: SeriesKey, series: Series) -> None:
        old, self.series[key] = self.series.get(key), series
        if old is None or old.members is not series.members or old.retired != series.retired:
            for held in self.held_in(key):
                if series.retired or (held.sensor and series.members[held.sensor].retired):
                    self._retired.add(held)
                else:
                    self._retired.discard(held)

    def process(self, arrivals: Sequence[Arrival]) -> Result:
        groups: dict[SeriesKey, list[int]] = defaultdict(list)
        outcomes, arrivals = [Outcome.APPLIED] * len(arrivals), list(arrivals)
        result = Result(each=outcomes)
        for index, arrival in enumerate(arrivals):
            try:
                keys = self._targets(arrival.stream, arrival.event)
                if type(arrival.event) in CONTROLS and marks_of(arrival):
                    arrivals[index], keys, outcomes[index] = self._route_once(arrival, keys)
                for key in keys:
                    groups[key].append(index)
            except RefusedError as error:
                outcomes[index] = Outcome.REFUSED
                result.rejections.append(Rejection(index, "refused", f"{arrival.event.subject}: {error}"))
        for key, indexes in groups.items():
            self._advance(key, arrivals, indexes, outcomes, result)
        result.outcomes.update(zip([arrival.stream for arrival in arrivals], outcomes, strict=True))
        if Outcome.HELD in outcomes:
            doubted = not_followed([arrival.event for arrival in arrivals], outcomes)
            result.held = sorted(at for at in doubted if not self.has_reached(arrivals[at].event))
            outcomes[:] = [Outcome.APPLIED if each is Outcome.HELD else each for each in outcomes]
            for at in result.held:
                outcomes[at] = Outcome.HELD
        return result.in_order()

    def has_reached(self, held: Event) -> bool:
        """Whether a record that was held has been borne out."""
        key = SeriesKey(held.streams[0], held.subject or "", held.sensor_name or "")
        return key not in self._retired and is_reached(key.stream, self.series[self.home(key)].body, held)

    def process_readings(self, readings: Readings) -> Result:
        """As `process`, for readings that have no Kafka offset. The result has no `each`."""
        result, kinds = Result(), np.zeros(len(readings), np.int8)
        # A group overhears a sensor only from the moment that a sensor of its own needs it.
        cuts = self._firsts_of_new_sensors(readings) if self._is_listening else ()
        for start, end in itertools.pairwise(sorted({0, *cuts, len(readings)})):
            for key, indexes in self._grouped(readings[start:end], start, kinds, result):
                for at in range(0, indexes.size, _BULK):
                    self._advance_in_bulk(key, readings, indexes[at : at + _BULK], kinds, result)
        held = np.flatnonzero(kinds == KINDS.index(Outcome.HELD)).tolist()
        result.held = [at for at in held if not self.has_reached(readings.event(at))]
        return result.counted(kinds)

    def is_settled(self, label: Event) -> bool:
        """Whether its sensor has a group already, which is not still being converted from format 1."""
        found = self._directory.targets[Stream.READINGS].get(label.subject or "", _NO_SENSORS)
        return label.sensor_name in found and self._upgraded.isdisjoint(found[label.sensor_name or ""])

    def process_scans(self, columns: Columns) -> Result:
        """As `process`, for scans of settled sensors. The result's indexes are those of their readings."""
        readings = columns.readings
        result, kinds = Result(), np.zeros(len(readings), np.int8)
        for key, indexes in self._grouped(readings, 0, kinds, result):
            old = self.series[key]
            is_fresh, offset, origins = columns.fresh_among(indexes, old.offset, old.origins)
            kinds[indexes[~is_fresh]], indexes = KINDS.index(Outcome.REPLAYED), indexes[is_fresh]
            for at in range(0, indexes.size, _BULK):
                self._advance_in_bulk(key, readings, indexes[at : at + _BULK], kinds, result)
            self._hold(key, replace(self.series[key], offset=offset, origins=origins))
            self.touch(key)
        return result.counted(kinds)

    def finish(self) -> list[Alarm]:
        """At the end of a file: judge the readings that are still in the reorder buffer."""
        return self.process([Arrival(Stream.READINGS, EndOfInput())]).alarms

    def status(self, key: SeriesKey) -> Status:
        home = self.home(key)
        series, rule = self.series[home], self._rules[home]
        try:
            if isinstance(rule, RefusedError):
                raise RefusedError(str(rule))
            if key.sensor:
                description = SENSORS.describe(series.body, rule, key.sensor)
            else:
                description = MONITORS[key.stream].describe(series.body, rule)
        except RefusedError as error:
            description = Description("paused", f"Not watched: {error}.")
        before = series.before
        is_revocable = before and before.packed and (not key.sensor or key.sensor in before.sensors)
        return Status(
            stream=key.stream,
            subject=key.subject,
            sensor=key.sensor or None,
            tags=self._tags(key),
            phase=description.phase,
            reason=in_own_unit(description.reason, self._tags(key)),
            open_alarms=[episode.latest for episode in self.episodes(key)],
            present=self.present(key) if series.episodes else {},
            figures=rounded(description.figures)
            | ({REVOCABLE: str(before.mark)} if before and is_revocable else {}),
            snapshot=SENSORS.snapshot(series.body, key.sensor) if key.sensor else None,
        )

    def _route_once(
        self, arrival: Arrival, keys: Sequence[SeriesKey]
    ) -> tuple[Arrival, list[SeriesKey], Outcome]:
        """For a control that may be a repeat: what is to be applied, and to which records."""
        stream, event = arrival.stream, arrival.event
        first = first_record(stream, event.subject or "")
        held = self.series.get(first) or Series(None)
        repeat = repeat_among(held.marks, arrival)
        if not isinstance(self._rules[first], RefusedError):  # What is refused may be sent again.
            self.put(first, replace(held, marks=remembering(held.marks, arrival)))
            self.touch(first)
        if repeat is Outcome.REPLAYED:
            return arrival, [], repeat
        if repeat and isinstance(event, Retire):
            arrival = Arrival(stream, RepeatedRetire.of(event), arrival.offset, arrival.origin)
        # The first record takes it too, so that the copy with the highest offset is the one with the mark.
        keys = [*keys, first] if first in self.series else keys
        return arrival, list(dict.fromkeys(keys)), repeat or Outcome.APPLIED

    def _advance(
        self,
        key: SeriesKey,
        arrivals: Sequence[Arrival],
        indexes: list[int],
        outcomes: list[Outcome],
        result: Result,
    ) -> None:
        old = self._record(key)
        fresh, offset, origins = fresh_among(arrivals, indexes, old.offset, old.origins)
        events = [arrivals[index].event for index in fresh]
        if self._upgraded and key in self._upgraded:
            unseen = list(unseen_by_members(old, arrivals, fresh))
            fresh, events = [index for index, _ in unseen], [event for _, event in unseen]
        if len(fresh) != len(indexes):
            for index in set(indexes).difference(fresh):
                outcomes[index] = Outcome.REPLAYED
        series, alarms, applied, reasons = step(key, self._rules[key], old, events)
        if series is old:  # Every event was refused. A checkpoint may be holding this object.
            series = replace(series)
        series.offset, series.origins = offset, origins
        if self._upgraded and key in self._upgraded and offset >= series.reached():
            series = caught_up(series)
            self._upgraded.remove(key)
        self._hold(key, series)
        if series.body is not None or any(arrivals[index].event.subject for index in indexes):
            self.touch(key)
        for index, outcome in zip(fresh, applied, strict=True):
            if outcome is not Outcome.APPLIED:
                outcomes[index] = outcome
        for raised in alarms:
            result.raised.append(raised._replace(cause=fresh[raised.cause]))
        for position, reason in reasons.items():
            cause = cause_of(applied[position])
            result.rejections.append(Rejection(fresh[position], cause, f"{key.subject}: {reason}"))

    def _record(self, key: SeriesKey) -> Series:
        found = self.series.get(key) or Series(MONITORS[key.stream].new())
        if self._joining and key in self._joining:
            return replace(found, members=found.members | self._joining.pop(key))
        return found

    def _firsts_of_new_sensors(self, readings: Readings) -> Iterator[int]:
        labels, firsts = np.unique(readings.records["label"], return_index=True)
        for label, first in zip(labels.tolist(), firsts.tolist(), strict=True):
            named = readings.labels[label]
            if not self._directory.home(SeriesKey(Stream.READINGS, named.asset, named.sensor)):
                yield first

    def _grouped(
        self, readings: Readings, start: int, kinds: NDArray[np.int8], result: Result
    ) -> Iterator[tuple[SeriesKey, NDArray[np.intp]]]:
        """Each record that these readings go to, with their indexes, counted from `start`."""
        labels = readings.records["label"]
        by_label = np.argsort(labels, kind="stable")
        each = np.split(by_label, np.flatnonzero(np.diff(labels[by_label])) + 1)
        groups: dict[SeriesKey, list[NDArray[np.intp]]] = defaultdict(list)
        for indexes in sorted(each, key=lambda indexes: int(indexes[0])):
            label = readings.labels[labels[indexes[0]]]
            try:
                for key in self._targets(Stream.READINGS, label):
                    groups[key].append(start + indexes)
            except RefusedError as error:
                kinds[start + indexes], reason = KINDS.index(Outcome.REFUSED), f"{label.asset}: {error}"
                result.rejections += [
                    Rejection(start + index, "refused", reason) for index in indexes.tolist()
                ]
        return ((key, np.sort(np.concatenate(parts))) for key, parts in groups.items())

    def _advance_in_bulk(
        self,
        key: SeriesKey,
        readings: Readings,
        indexes: NDArray[np.intp],
        kinds: NDArray[np.int8],
        result: Result,
    ) -> None:
        series, alarms, found, reasons = step_in_bulk(
            key, self._rules[key], self._record(key), readings[indexes]
        )
        self._hold(key, series)
        self.touch(key)
        kinds[indexes[found > 0]] = found[found > 0]
        result.raised += [raised._replace(cause=int(indexes[raised.cause])) for raised in alarms]
        for position, reason in reasons.items():
            cause = cause_of(KINDS[found[position]])
            result.rejections.append(Rejection(int(indexes[position]), cause, f"{key.subject}: {reason}"))

    def _targets(self, stream: Stream, event: Event) -> Sequence[SeriesKey]:
        subject, sensor, directory = event.subject, event.sensor_name, self._directory
        if subject is None or (sensor is None and stream is Stream.READINGS):
            return directory.records(stream, subject)
        found = directory.targets[stream].get(subject, _NO_SENSORS).get(sensor or "")
        if found is None:
            if not event.begins_on(stream):
                return ()
            if (count := directory.count - len(self._retired)) >= self._config.service.most_series:
                raise RefusedError(f"there are {count:,} series already; raise most_series")
            home = directory.enter(SeriesKey(stream, subject, sensor or ""))
            if sensor:
                self._joining[home][sensor] = _NEW_MEMBER
            found = directory.targets[stream][subject][sensor or ""]
        return found

    def _overheard_by(self, group: SeriesKey, sensor: str) -> list[str]:
        return SENSORS.overhears(self._rules[group], sensor)
