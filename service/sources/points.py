"""What the metric formats share: named values at a time, which become readings."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from service.config.model import matches
from service.config.sources import Source
from service.events.base import Event
from service.events.fields import LARGEST_NUMBER, MOST_TAGS
from service.events.parse import EventError, parse_fields
from service.files.times import epoch_time

_ASSET_TAGS = ("asset", "equipment", "machine")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class Point(NamedTuple):
    """`names` fill the source's templates: its tags, with `measurement` and `field`."""

    names: dict[str, Any]
    value: object
    time: object
    good: bool
    historical: bool = False


def readings_of(points: Iterator[Point], source: Source, received: datetime) -> Iterator[Event]:
    for names, value, time, good, historical in points:
        if not any(matches(str(names["field"]), glob) for glob in source.fields):
            continue
        if isinstance(value, dict | list) or (isinstance(value, str) and good):
            continue  # A status, a label or a structure, not a measurement.
        asset = _filled(source.asset or _usual_asset(names), names)
        fields = {
            "type": "reading",
            "asset": asset,
            "sensor": _filled(source.sensor or _usual_sensor(names, asset, source), names),
            "time": _time(time, received),
            "tags": {tag: names[tag] for tag in source.tags[:MOST_TAGS] if tag in names} or None,
            "backfill": historical,
        }
        # Devices mark a fault with NaN or the largest float.
        usable = good and isinstance(value, int | float) and abs(value) <= LARGEST_NUMBER
        yield parse_fields(fields | ({"value": value} if usable else {"good": False}))


def _usual_asset(names: dict[str, Any]) -> str:
    tags = [tag for tag in _ASSET_TAGS if tag in names][:1] or [
        tag for tag in ("host", "device") if tag in names
    ]
    return "/".join(f"{{{tag}}}" for tag in tags) or "{measurement}"


def _usual_sensor(names: dict[str, Any], asset: str, source: Source) -> str:
    if source.format == "sparkplug" or names["measurement"] == asset:
        return "{field}"
    return "{measurement}" if names["field"] == "value" else "{measurement}.{field}"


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
