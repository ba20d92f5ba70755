"""The state of one series, or of a group of an asset's sensors, and its stored form."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from service.alarms.episodes import Episode
from service.alarms.model import SeriesKey
from service.engine.undo import Before
from service.errors import ForewarnError
from service.monitors.registry import MONITORS

FORMAT_VERSION = 2
"""The first byte of a stored series. The rest is MessagePack. Format 1 had a record for each sensor."""


class Progress(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """How far a sensor's own record had got in format 1, kept until its group has passed that."""

    offset: int
    origins: dict[str, int]


class Member(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One sensor of a group. It stays a member when retired, so that a replay finds every sensor in the same group."""

    tags: dict[str, str] | None = None
    retired: bool = False
    inherited: Progress | None = None


_NO_MEMBERS: dict[str, Member] = {}
_NO_MARKS: dict[int, int] = {}
_GROUP_TAG_BYTES = 200_000
"""Each open episode holds a copy of its sensor's tags, and all of it must fit in one Kafka record."""


def tags_that_fit(members: dict[str, Member], sensor: str, tags: dict[str, str]) -> dict[str, str]:
    """The newest of them, in the room that the group's other sensors leave."""
    others = [member.tags for name, member in members.items() if name != sensor]
    room = _GROUP_TAG_BYTES - len(_ENCODER.encode(others))
    while tags and len(_ENCODER.encode(tags)) > room:
        tags = dict(list(tags.items())[1:])
    return tags


@dataclass(slots=True)
class Series:
    """`body` is the monitor's. The dictionaries are replaced, never changed in place."""

    body: Any
    episodes: dict[str, Episode] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)
    serial: int = 0
    """How many episodes it has opened."""
    offset: int = -1
    """The last offset applied from its own Kafka partition."""
    origins: dict[str, int] = field(default_factory=dict)
    """The same for forwarded events, by the partition they came from."""
    members: dict[str, Member] = field(default_factory=lambda: _NO_MEMBERS)
    """Of a group of sensors, which has no `tags` of its own."""
    marks: dict[int, int] = field(default_factory=lambda: _NO_MARKS)
    """In a subject's first record: see `repeats`."""
    before: Before | None = None

    @property
    def retired(self) -> bool:
        """Its counters stay, a few bytes, so that no replay or frozen worker can bring it back."""
        return self.body is None

    def reached(self, sensor: str | None = None) -> int:
        """The last offset that has been applied to that sensor, or to any."""
        members = self.members.values() if sensor is None else filter(None, [self.members.get(sensor)])
        return max([self.offset, *(member.inherited.offset for member in members if member.inherited)])


class _Stored(msgspec.Struct, array_like=True):
    offset: int
    origins: dict[str, int]
    episodes: dict[str, Episode]
    tags: dict[str, str]
    serial: int
    body: bytes | None
    members: dict[str, Member] = {}
    marks: dict[int, int] = {}
    before: Before | None = None


_VERSION_BYTE = bytes([FORMAT_VERSION])
_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(_Stored)


def dump_series(key: SeriesKey, series: Series) -> bytes:
    body = None if series.retired else MONITORS[key.stream].dump(series.body)
    return _VERSION_BYTE + _ENCODER.encode(
        _Stored(
            series.offset,
            series.origins,
            series.episodes,
            series.tags,
            series.serial,
            body,
            series.members,
            series.marks,
            series.before,
        )
    )


def load_series(key: SeriesKey, data: bytes) -> Series:
    try:
        if not 1 <= data[0] <= FORMAT_VERSION:
            raise ValueError(
                f"it has format {data[0]}, and this release reads up to {FORMAT_VERSION}: upgrade"
            )
        stored = _DECODER.decode(memoryview(data)[1:])
        body = None if stored.body is None else MONITORS[key.stream].load(stored.body)
    except (msgspec.DecodeError, ValueError, LookupError) as error:
        name = "/".join(filter(None, key[:2] if key.is_group else key))
        raise ForewarnError(f"the stored state of {name} is unreadable: {error}") from error
    members, marks = stored.members or _NO_MEMBERS, stored.marks or _NO_MARKS
    return Series(
        body,
        stored.episodes,
        stored.tags,
        stored.serial,
        stored.offset,
        stored.origins,
        members,
        marks,
        stored.before,
    )
