"""Trying dead letters again, under the present configuration."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime

import msgspec

from service.config.model import Config
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.events.parse import EventError, parse_json
from service.sources.cloud_events import HEADER_PREFIXES
from service.sources.decode import decode


def reread(letters: Iterable[DeadLetter], config: Config) -> tuple[list[Event], list[DeadLetter]]:
    """The events that they now give, and the letters that are still unreadable."""
    by_origin = {source.topic: source for source in config.sources}
    events, unreadable = [], []
    for letter in letters:
        source = by_origin.get(letter.origin.partition("/")[0])
        try:
            if source:
                events += decode(source, letter.value, *_opened(letter.envelope))
            else:
                events.append(parse_json(letter.value))
        except EventError as error:
            unreadable.append(replace(letter, reason=str(error)))
    return events, unreadable


def envelope_of(key: str, headers: Mapping[str, str], received: datetime) -> str:
    kept = {name: value for name, value in headers.items() if name.startswith(HEADER_PREFIXES)}
    return msgspec.json.encode((key, kept, received)).decode()


def _opened(envelope: str) -> tuple[str, dict[str, str], datetime]:
    try:
        return msgspec.json.decode(envelope, type=tuple[str, dict[str, str], datetime])
    except msgspec.DecodeError:
        raise EventError("the record's key and headers were not kept, so it cannot be read again") from None
