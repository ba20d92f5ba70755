"""Telling a replayed event from a fresh one, by where it stands in Kafka."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import msgspec

from service.engine.series import Progress, Series
from service.engine.step import GateOnly
from service.events.base import Event, Stream
from service.events.readings import Reading
from service.monitors.registry import SENSORS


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


class Placed(Protocol):
    @property
    def offset(self) -> int: ...

    @property
    def origin(self) -> Origin | None: ...


def fresh_among(
    arrivals: Sequence[Placed], indexes: list[int], offset: int, origins: dict[str, int]
) -> tuple[list[int], int, dict[str, int]]:
    """Those that a record with this offset and these origins has not seen, and its offset and origins after them."""
    fresh, record, before, taken = [], -1, offset, -1
    for index in indexes:
        at, origin = arrivals[index].offset, arrivals[index].origin
        # The readings in a record of scans share its offset, and those of a scan their origin.
        if at != record:
            record, before, offset = at, offset, max(at, offset)
        is_seen = 0 <= at <= before or (origin and origin.sequence <= origins.get(origin.partition, -1))
        if at == taken >= 0 or not is_seen:
            fresh.append(index)
            taken = at
            if origin and origin.sequence != origins.get(origin.partition):
                origins = origins | {origin.partition: origin.sequence}
    return fresh, offset, origins


def unseen_by_members(
    series: Series, arrivals: Sequence[Arrival], indexes: list[int]
) -> Iterator[tuple[int, Event]]:
    """For a group just made from records of format 1, each of which may have been stored at another offset."""
    begun = set() if series.retired else set(SENSORS.watched(series.body))
    for index in indexes:
        arrival, name = arrivals[index], arrivals[index].event.sensor_name
        behind = [
            other
            for other, member in series.members.items()
            if name in (None, other) and not _has_seen(member.inherited, arrival)
        ]
        if name is None and len(behind) < len(series.members):
            live = [other for other in behind if other in begun]
            yield from ((index, arrival.event.model_copy(update={"sensor": other})) for other in live)
        elif behind or name not in series.members:
            if name and arrival.event.begins_series:
                begun.add(name)
            yield index, arrival.event
        elif isinstance(arrival.event, Reading):
            yield index, GateOnly.of(arrival.event)


def _has_seen(progress: Progress | None, arrival: Arrival) -> bool:
    return progress is not None and not fresh_among([arrival], [0], progress.offset, progress.origins)[0]


def caught_up(series: Series) -> Series:
    """Once the group has passed all that its members had seen, it speaks for them."""
    if series.offset < series.reached():
        return series
    origins = dict(series.origins)
    for member in series.members.values():
        for partition, sequence in member.inherited.origins.items() if member.inherited else ():
            origins[partition] = max(origins.get(partition, -1), sequence)
    members = {
        name: msgspec.structs.replace(member, inherited=None) for name, member in series.members.items()
    }
    return replace(series, origins=origins, members=members)
