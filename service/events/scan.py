"""Readings of one asset that share a time. A source's are passed on to the readings topic many to a record."""

from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import Annotated, NamedTuple, cast

import msgspec

from service.events.base import Stream
from service.events.fields import LARGEST_NUMBER, format_time, parse_time
from service.events.parse import LARGEST_RECORD_BYTES, EventError, parse_fields
from service.events.readings import Reading

SCANS_START = b'{"type":"scans",'
MOST_SENSORS = 500
"""With the longest names and tags, this many still fit in a record."""
Value = Annotated[float, msgspec.Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Tags = tuple[tuple[str, str], ...]


class Shape(NamedTuple):
    asset: str
    sensors: tuple[str, ...]
    tags: Tags = ()
    backfill: bool = False


class Scan(msgspec.Struct, gc=False):
    shape: Shape
    time: datetime
    values: list[float | None]
    """One for each sensor. None is a value of bad quality."""

    def readings(self) -> Iterator[Reading]:
        asset, sensors, tags, backfill = self.shape
        fields = {
            "type": "reading",
            "asset": asset,
            "time": self.time,
            "tags": dict(tags) or None,
            "backfill": backfill,
        }
        for fields["sensor"], value in zip(sensors, self.values, strict=True):
            fields["value"], fields["good"] = value, value is not None
            yield cast(Reading, parse_fields(fields))

    def readings_as_json(self) -> Iterator[bytes]:
        """Without making each one, which would take several times as long. Its names must have been checked."""
        fields: dict[str, object] = {"type": "reading", "time": format_time(self.time)}
        fields |= {"tags": dict(self.shape.tags)} if self.shape.tags else {}
        fields |= {"backfill": True} if self.shape.backfill else {}
        fields["asset"] = self.shape.asset
        for fields["sensor"], value in zip(self.shape.sensors, self.values, strict=True):
            yield _ENCODER.encode(fields | ({"good": False} if value is None else {"value": value}))


class Scans(msgspec.Struct, tag="scans", omit_defaults=True, gc=False):
    """The record: scans of one shape, in the order in which they came."""

    asset: str
    sensors: Annotated[tuple[str, ...], msgspec.Meta(min_length=1, max_length=MOST_SENSORS)]
    times: Annotated[list[Annotated[datetime, msgspec.Meta(tz=True)]], msgspec.Meta(min_length=1)]
    values: list[list[Value | None]]
    sequences: list[Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]] | None = None
    """Where each scan stood in the source's partition, since a repeat may gather them into other records."""
    tags: dict[str, str] | None = None
    backfill: bool = False

    @property
    def subject(self) -> str:
        return self.asset

    @property
    def streams(self) -> tuple[Stream, ...]:
        return (Stream.READINGS,)

    @property
    def shape(self) -> Shape:
        return Shape(self.asset, self.sensors, tuple(self.tags.items()) if self.tags else (), self.backfill)

    def each(self) -> Iterator[Scan]:
        shape = self.shape
        return (Scan(shape, time, values) for time, values in zip(self.times, self.values, strict=True))

    def to_json(self) -> bytes:
        return _ENCODER.encode(self)


_ENCODER, _DECODER = msgspec.json.Encoder(), msgspec.json.Decoder(Scans)


def parse_scans(record: bytes) -> Scans:
    try:
        if len(record) > LARGEST_RECORD_BYTES:
            raise ValueError(f"the record is larger than {LARGEST_RECORD_BYTES:,} bytes")
        scans = _DECODER.decode(record)
        scans.times = list(map(parse_time, scans.times))
        if len(scans.values) != len(scans.times) or set(map(len, scans.values)) != {len(scans.sensors)}:
            raise ValueError("values: expected a list for each time, with a value for each sensor")
        if scans.sequences is not None and (
            len(scans.sequences) != len(scans.times) or scans.sequences != sorted(scans.sequences)
        ):
            raise ValueError("sequences: expected a rising one for each time")
    except (ValueError, OverflowError, RecursionError) as error:
        raise EventError(f"not scans: {str(error)[:200]}") from None
    scans.asset = labels_for(scans.shape)[0].asset
    return scans


def labels_for(shape: Shape) -> list[Reading]:
    """For each sensor, a reading that has its names. Raises EventError for what cannot be a name or a tag."""
    asset, sensors, tags, backfill = shape
    return [_label(asset, sensor, tags, backfill) for sensor in sensors]


@lru_cache(maxsize=1 << 16)
def _label(asset: str, sensor: str, tags: Tags, backfill: bool) -> Reading:
    fields = {"asset": asset, "sensor": sensor, "tags": dict(tags) or None, "backfill": backfill}
    return cast(Reading, parse_fields({"type": "reading", "usage": 0, "good": False, **fields}))
