"""Trying dead letters again, under the present configuration."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime

from service.config.model import Config
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.events.parse import EventError, parse_json
from service.sources.decode import decode


def reread(letters: Iterable[DeadLetter], config: Config) -> tuple[list[Event], list[DeadLetter]]:
    """The events that they now give, and the letters that are still unreadable."""
    by_origin = {source.topic: source for source in config.sources}
    events, unreadable = [], []
    for letter in letters:
        source = by_origin.get(letter.origin.partition("/")[0])
        try:
            events += (
                decode(source, letter.value, "", {}, datetime.now(UTC))
                if source
                else [parse_json(letter.value)]
            )
        except EventError as error:
            unreadable.append(replace(letter, reason=str(error)))
    return events, unreadable
