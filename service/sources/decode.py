"""One message, which may hold many events, by its source's format."""

import base64
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import msgspec

from service.config.sources import Source
from service.events.base import Event
from service.events.parse import EventError, parse_fields
from service.sources.influx import influx_points
from service.sources.points import Point, measured, readings_of

_SPARKPLUG_GOOD = 192


def decode(
    source: Source, message: bytes, key: str, headers: Mapping[str, str], received: datetime
) -> list[Event]:
    """`received` stands in where the message has no time. A message is taken whole, or raises EventError."""
    try:
        if source.format == "influx":
            return list(readings_of(influx_points(message.decode("utf-8-sig")), source, received))
        documents = _documents(message.removeprefix(b"\xef\xbb\xbf"))
        if source.format == "cloudevents":
            return [_cloud_event(document, headers) for document in documents]
        points = _telegraf(documents) if source.format == "telegraf" else _sparkplug(documents, key)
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


def _sparkplug(documents: list[Any], key: str) -> Iterator[Point]:
    """The MQTT topic, spBv1.0/group/type/node/device, names the device. A bridge puts it in the key or the body."""
    for document in documents:
        topic = str(document.get("topic") or key).split("/")
        path = (
            dict(zip(("group", "type", "node", "device"), topic[1:], strict=False))
            if topic[0].startswith("spB")
            else {}
        )
        payload = document.get("payload", document)
        for metric in payload["metrics"]:
            folder, _, field = metric["name"].rpartition("/")
            if metric["name"] != "bdSeq" and folder not in ("Node Control", "Device Control", "Properties"):
                quality = metric.get(
                    "Quality", (metric.get("properties") or {}).get("Quality", _SPARKPLUG_GOOD)
                )
                good = (quality["value"] if isinstance(quality, dict) else quality) == _SPARKPLUG_GOOD
                owner = path.get("device") or path.get("node") or key
                names = path | {"measurement": owner or folder, "field": metric["name"] if owner else field}
                yield Point(
                    names,
                    metric.get("value"),
                    metric.get("timestamp", payload.get("timestamp")),
                    good and not metric.get("is_null"),
                )


def _cloud_event(document: Any, headers: Mapping[str, str]) -> Event:
    """The data is one of our events. The envelope's type, id, time and subject fill in what it leaves out."""
    envelope = {name[3:]: value for name, value in headers.items() if name[:3] in ("ce_", "ce-")} or document
    data = document
    if envelope is document:
        data = (
            msgspec.json.decode(base64.b64decode(document["data_base64"]))
            if "data_base64" in document
            else document.get("data", {})
        )
    kind = str(data.get("type") or envelope["type"].rpartition(".")[2])
    subject = {
        "shipment": "product",
        "claim": "product",
        "withdrawal": "product",
        "fleet_period": "fleet",
    }.get(kind, "asset")
    defaults = {
        "type": kind,
        "time": envelope.get("time"),
        "id": None if kind == "retract" else envelope["id"],
    }
    if not {"asset", "product", "fleet"} & set(data):
        defaults[subject] = envelope.get("subject")
    return parse_fields({name: value for name, value in defaults.items() if value is not None} | data)
