"""Messages to events and scans, by their source's format. A part that cannot be used holds no other back."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple, get_args

import msgspec

from service.config.model import Config
from service.config.sources import Format, Source
from service.events.base import Event
from service.events.parse import EventError
from service.events.scan import Scan
from service.sources.avro import AvroReader
from service.sources.claims import Claims
from service.sources.cloud_events import CloudEventsReader
from service.sources.influx import InfluxReader
from service.sources.mapped import MappedReader
from service.sources.memory import Memory
from service.sources.message import (
    UNREADABLE,
    ForeignError,
    Message,
    Reader,
    Sample,
    Skipped,
    SomeFailedError,
    cause_of,
)
from service.sources.naming import Naming
from service.sources.sparkplug import SparkplugReader
from service.sources.telegraf import TelegrafReader

_OWN_LETTERS = 1000
"""Of one message. Further bad parts share dead letters."""
_SHARED_LETTER_BYTES = 500_000
_MOST_NOTES = 5


class Failed(NamedTuple):
    place: int
    value: bytes
    reason: str
    is_foreign: bool = False


class Decoded(msgspec.Struct):
    items: list[Event | Scan]
    places: list[int]
    """For each item, the index of the part that gave it: the line, the metric or the document."""
    failed: list[Failed]
    skipped: Skipped
    notes: Sequence[str] = ()
    is_foreign: bool = False
    """No part of it is in the source's format."""

    @property
    def size(self) -> int:
        """In events."""
        return sum(len(item.values) if isinstance(item, Scan) else 1 for item in self.items)

    def events(self) -> Iterator[tuple[int, Event]]:
        for place, item in zip(self.places, self.items, strict=True):
            for event in item.readings() if isinstance(item, Scan) else [item]:
                yield place, event

    def unusable(self) -> Iterator[tuple[bytes, str]]:
        """What to keep as dead letters, each with its reason. Each is a message in the source's format."""
        # A part that is too deep to be written again stands for the whole message, which is kept once.
        failed = list(
            {id(each.value) if len(each.value) > 1 else each: each for each in self.failed}.values()
        )
        yield from ((each.value, each.reason) for each in failed[:_OWN_LETTERS])
        shared, reason = bytearray(), ""
        for each in failed[_OWN_LETTERS:]:
            if len(shared) + len(each.value) > _SHARED_LETTER_BYTES and shared:
                yield bytes(shared), reason
                shared.clear()
            reason = reason if shared else each.reason
            shared += each.value + b"\n"
        if shared:
            yield bytes(shared), reason


def _as_bytes(part: Any, message: Message) -> bytes:
    if isinstance(part, str | bytes):
        return part if isinstance(part, bytes) else part.encode(errors="surrogateescape")
    try:
        return msgspec.json.encode(part)
    except RecursionError:
        return message.value


class Decoder:
    def __init__(self, source: Source, memory: Memory, most_series: int = 1_000_000) -> None:
        self.source, self.memory, self.reader = source, memory, _reader_for(source, memory)
        self._naming = Naming(source, Claims(memory, source.ignore_tags, most_series))

    def decode(self, messages: Sequence[Message]) -> list[Decoded]:
        """Names and aliases are durable when it returns. What it raises is never the messages' fault."""
        is_named = self.source.format in ("telegraf", "influx", "sparkplug")
        with self.memory.lock if is_named else nullcontext():
            if self.source.format == "sparkplug":
                self.memory.refresh()
            self._naming.forget_if_full()
            unnamed: list[list[Sample]] = [[] for _ in messages]
            decoded = list(map(self._decoded, messages, unnamed))
            # New series are named all at once, since that waits for a write. Their messages are then read again.
            if again := [index for index, samples in enumerate(unnamed) if samples]:
                notes = self._naming.name(itertools.chain.from_iterable(unnamed))
                for index in again:
                    decoded[index] = self._decoded(messages[index], None)
                decoded[again[0]].notes = notes[:_MOST_NOTES]
            if is_named:
                self.memory.save()
        return decoded

    def _decoded(self, message: Message, unnamed: list[Sample] | None) -> Decoded:
        """Samples of new series are put in `unnamed`; or with none, named on the spot."""
        decoded, parts = Decoded([], [], [], defaultdict(int)), self.reader.split(message)
        for place, part in enumerate(parts):
            read: list[Any] = []
            failures: list[tuple[Any, str]] = []
            is_foreign = False
            try:
                for item in self.reader.read(part, message, decoded.skipped):
                    read.append(item)
            except SomeFailedError as error:
                failures = error.failures
            except EventError as error:
                failures, is_foreign = [(part, str(error))], isinstance(error, ForeignError)
            except UNREADABLE as error:
                failures, is_foreign = [(part, f"not {self.source.format}: {cause_of(error)}")], not read
            for item in read:
                if type(item) is not Sample:
                    decoded.items.append(item)
                elif reason := self._naming.add_scans(item, decoded.items, decoded.skipped, unnamed):
                    failures = failures or [(part, reason)]
            decoded.places += [place] * (len(decoded.items) - len(decoded.places))
            for kept, reason in failures:
                decoded.failed.append(Failed(place, _as_bytes(kept, message), reason, is_foreign))
        if decoded.failed:
            decoded.is_foreign = len(parts) == sum(each.is_foreign for each in decoded.failed)
        return decoded


def decoders_for(config: Config, memory: Memory) -> dict[str, Decoder]:
    """By name: the configured sources, and each format that needs no configuration."""
    plain = {form: Source(name=form, format=form) for form in get_args(Format) if form != "avro"}
    sources = plain | {source.name: source for source in config.sources}
    return {name: Decoder(source, memory, config.service.most_series) for name, source in sources.items()}


def _reader_for(source: Source, memory: Memory) -> Reader:
    match source.format:
        case "telegraf":
            return TelegrafReader(source)
        case "influx":
            return InfluxReader(source)
        case "sparkplug":
            return SparkplugReader(memory)
        case "cloudevents":
            return CloudEventsReader()
        case "json":
            return MappedReader(source)
        case "avro":
            return AvroReader(source)
