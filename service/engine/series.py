"""The state of one series, and its stored form."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from service.alarms.episodes import Episode
from service.alarms.model import SeriesKey
from service.errors import ForewarnError
from service.monitors.registry import MONITORS

FORMAT_VERSION = 1
"""The first byte of a stored series. The rest is MessagePack."""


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

    @property
    def retired(self) -> bool:
        """Its counters stay, a few bytes, so that no replay or frozen worker can bring it back."""
        return self.body is None


class _Stored(msgspec.Struct, array_like=True):
    offset: int
    origins: dict[str, int]
    episodes: dict[str, Episode]
    tags: dict[str, str]
    serial: int
    body: bytes | None


_VERSION_BYTE = bytes([FORMAT_VERSION])
_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(_Stored)


def dump_series(key: SeriesKey, series: Series) -> bytes:
    body = None if series.retired else MONITORS[key.stream].dump(series.body)
    return _VERSION_BYTE + _ENCODER.encode(
        _Stored(series.offset, series.origins, series.episodes, series.tags, series.serial, body)
    )


def load_series(key: SeriesKey, data: bytes) -> Series:
    try:
        if data[0] != FORMAT_VERSION:
            raise ValueError(f"it has format {data[0]}, and this release reads {FORMAT_VERSION}: upgrade")
        stored = _DECODER.decode(memoryview(data)[1:])
        body = None if stored.body is None else MONITORS[key.stream].load(stored.body)
    except (msgspec.DecodeError, ValueError, LookupError) as error:
        raise ForewarnError(
            f"the stored state of {'/'.join(filter(None, key))} is unreadable: {error}"
        ) from error
    return Series(body, stored.episodes, stored.tags, stored.serial, stored.offset, stored.origins)
