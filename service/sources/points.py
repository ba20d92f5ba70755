"""What the metric formats share: named values at a time, which become readings."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from service.config.model import matches
from service.config.sources import Source
from service.events.base import Event
from service.events.fields import MOST_TAGS
from service.events.parse import EventError, parse_fields
from service.files.times import epoch_time

_ASSET_TAGS = ("asset", "equipment", "machine", "device", "host")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class Point(NamedTuple):
    """`names` fill the source's templates: its tags, with `measurement` and `field`."""

    names: dict[str, Any]
    value: object
    time: object
    good: bool


def readings_of(points: Iterator[Point], source: Source, received: datetime) -> Iterator[Event]:
    for names, value, time, good in points:
        if not any(matches(str(names["field"]), glob) for glob in source.fields):
            continue
        if isinstance(value, str) and good:
            continue  # A status or a label, not a measurement.
        default = next((f"{{{tag}}}" for tag in _ASSET_TAGS if tag in names), "{measurement}")
        fields = {
            "type": "reading",
            "asset": _filled(source.asset or default, names),
            "sensor": _filled(source.sensor, names),
            "time": _time(time, received),
            "tags": {tag: names[tag] for tag in source.tags[:MOST_TAGS] if tag in names} or None,
        }
        yield parse_fields(fields | ({"value": value} if good and value is not None else {"good": False}))


def _filled(template: str, names: dict[str, Any]) -> str:
    try:
        return _PLACEHOLDER.sub(lambda match: str(names[match[1]]), template)
    except KeyError as error:
        raise EventError(
            f"the message has no {error} for the template {template!r}; it has {', '.join(names)[:200]}"
        ) from None


def _time(time: object, received: datetime) -> object:
    if isinstance(time, bool) or not isinstance(time, int | float):
        return received if time is None else time
    try:
        return epoch_time(time)
    except (ValueError, OverflowError):
        raise EventError("timestamp: not a time since 1970") from None


def measured(
    measurement: object, tags: dict[str, Any], fields: dict[str, Any], time: object
) -> Iterator[Point]:
    """Telegraf's model. OPC UA adds a Quality, and may repeat the last good value beside a bad one."""
    quality = str(fields.get("Quality", tags.get("Quality", "good"))).casefold()
    good = (
        "bad" not in quality
        and "uncertain" not in quality
        and ("good" in quality or quality.startswith("ok") or "succeeded" in quality)
    )
    for field, value in fields.items():
        if field != "Quality" and not isinstance(value, str):
            yield Point(tags | {"measurement": measurement, "field": field}, value, time, good)
