"""What a series keeps from before a repair, so that a `revoke` can put it back."""

import zlib

import msgspec

from service.alarms.episodes import Episode
from service.events.base import Event
from service.events.control import Tick

MOST_DAYS, MOST_EVENTS = 30, 1000
REVOCABLE = "revocable"
"""The figure in which a status gives the mark of the repair that can be taken back."""
_MOST_BYTES = 300_000
"""The series must still fit in one Kafka record."""


class Before(msgspec.Struct, frozen=True, array_like=True):
    mark: int
    """Of the repair's id."""
    packed: bytes
    """The monitor's state, deflated. Empty once it is too late."""
    episodes: dict[str, Episode]
    sensors: tuple[str, ...] = ()
    """Those of a group that were repaired. Their readings since then are not kept."""
    since: tuple[bytes, ...] = ()
    """The events that have come since, as JSON."""
    first_tick: float | None = None

    @classmethod
    def of(cls, mark: int, state: bytes, episodes: dict[str, Episode]) -> "Before":
        return cls(mark, zlib.compress(state, 1), episodes)._bounded()

    @property
    def state(self) -> bytes:
        return zlib.decompress(self.packed)

    def after(self, event: Event, is_kept: bool = True) -> "Before":
        if not self.packed:
            return self
        first = self.first_tick
        if isinstance(event, Tick) and event.known_at and not event.backfill:
            first = first or event.known_at
            if event.known_at - first > MOST_DAYS * 86400:
                return Before(self.mark, b"", {})
        since = (*self.since, event.model_dump_json(exclude_defaults=True, exclude={"description"}).encode())
        return msgspec.structs.replace(self, since=since if is_kept else (), first_tick=first)._bounded()

    def _bounded(self) -> "Before":
        size = (
            len(self.packed) + sum(map(len, self.since)) + sum(len(e.packed) for e in self.episodes.values())
        )
        return self if len(self.since) <= MOST_EVENTS and size <= _MOST_BYTES else Before(self.mark, b"", {})
