"""One message, which may hold many events, by its source's format."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import msgspec

from service.config.sources import Source
from service.events.base import Event
from service.events.parse import EventError
from service.sources.cloud_events import cloud_events
from service.sources.influx import influx_points
from service.sources.points import Point, measured, readings_of
from service.sources.sparkplug import sparkplug_points


def decode(
    source: Source, message: bytes, key: str, headers: Mapping[str, str], received: datetime
) -> list[Event]:
    """`received` stands in where the message has no time. A message is taken whole, or raises EventError."""
    try:
        if source.format == "influx":
            return list(readings_of(influx_points(message.decode("utf-8-sig")), source, received))
        documents = _documents(message.removeprefix(b"\xef\xbb\xbf"))
        if source.format == "cloudevents":
            return cloud_events(documents, headers)
        points = _telegraf(documents) if source.format == "telegraf" else sparkplug_points(documents, key)
        return list(readings_of(points, source, received))
    except KeyError as error:
        raise EventError(f"not {source.format}: {error} is missing") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise EventError(f"not {source.format}: {str(error)[:200]}") from None


def _documents(message: bytes) -> list[Any]:
    try:
        found = msgspec.json.decode(message)
    except msgspec.DecodeError:
        return msgspec.json.Decoder().decode_lines(message)
    return found if isinstance(found, list) else [found]


def _telegraf(documents: list[Any]) -> Iterator[Point]:
    for document in documents:
        for metric in document.get("metrics", [document]):
            yield from measured(
                metric["name"], dict(metric.get("tags") or {}), metric["fields"], metric.get("timestamp")
            )
