"""Alarms that a predecessor published but died before storing.

A replay raises them again, and then there is nothing to do. Under a changed configuration it may not, and the
people who were told must not be left with an episode that no state knows about.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import ValidationError

from service.alarms.episodes import Episode, problem_of, sensor_in, withdrawn
from service.alarms.model import Alarm, SeriesKey
from service.engine.shard import Shard
from service.events.base import Stream
from service.kafka.records import cause_in


class _Ahead(NamedTuple):
    key: SeriesKey
    offset: int
    problem: str
    alarm: Alarm


class Published:
    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self._ahead: dict[str, _Ahead] = {}

    def __bool__(self) -> bool:
        return bool(self._ahead)

    def learn(self, records: Iterable[Any]) -> None:
        """From the alerts topic, after the state is restored."""
        for record in records:
            try:
                alarm, (stream, offset, problem) = (
                    Alarm.model_validate_json(record.value or b""),
                    cause_in(record.headers),
                )
            except (ValidationError, ValueError):
                continue
            key = SeriesKey(stream, alarm.subject, alarm.sensor or "")
            if key.sensor and not sensor_in(
                problem
            ):  # Published by a release that had a record for each sensor.
                problem = problem_of(problem, key.sensor)
            series = self._shard.series.get(self._shard.home(key))
            if series is None or offset > series.reached(key.sensor):
                self._ahead[alarm.id] = _Ahead(key, offset, problem, alarm)

    def offsets(self, stream: Stream) -> list[int]:
        """Of the events that raised them. The replay must be reconciled at each, before it builds on the state."""
        return sorted({item.offset for item in self._ahead.values() if item.key.stream is stream})

    def reconcile(self, stream: Stream, position: int, raised: Iterable[Alarm]) -> list[Alarm]:
        """Given what the replay up to `position` has just raised: the resolutions that are owed."""
        for alarm in raised:
            self._ahead.pop(alarm.id, None)
        passed = [
            item for item in self._ahead.values() if item.key.stream is stream and item.offset < position
        ]
        owed = []
        for key, _, problem, alarm in passed:
            del self._ahead[alarm.id]
            home = self._shard.home(key)
            series = self._shard.series.get(home)
            if series and problem in series.episodes and series.episodes[problem].id == alarm.episode:
                episodes = {name: episode for name, episode in series.episodes.items() if name != problem}
                episodes |= {} if alarm.status == "resolved" else {problem: Episode.of(alarm)}
                self._shard.series[home] = replace(series, episodes=episodes)
                self._shard.touch(home)
            elif alarm.status != "resolved" and all(
                later.alarm.episode != alarm.episode for later in self._ahead.values()
            ):
                owed.append(withdrawn(alarm))
        return owed
