"""Sparkplug B, as a bridge writes it in JSON."""

from collections.abc import Iterator
from typing import Any

from service.events.parse import EventError
from service.sources.points import Point

_GOOD = 192
_HOUSEKEEPING = ("Node Control", "Device Control", "Properties")
_DATE_TIME = ("DateTime", 13)


def sparkplug_points(documents: list[Any], key: str) -> Iterator[Point]:
    """The MQTT topic, spBv1.0/group/type/node/device, names the device. A bridge puts it in the key or the body."""
    for document in documents:
        root, *parts = str(document.get("topic") or key).split("/")
        path = (
            dict(zip(("group", "type", "node", "device"), parts, strict=False))
            if root.startswith("spB")
            else {}
        )
        if not path.get("type", "DATA").endswith(("BIRTH", "DATA")):
            continue  # Commands, deaths and states measure nothing.
        payload, owner = document.get("payload", document), path.get("device") or path.get("node") or key
        for metric in payload["metrics"]:
            if not metric.get("name") and "alias" in metric:
                raise EventError("a metric has only an alias; have the bridge fill in the names")
            folder, _, field = metric["name"].rpartition("/")
            kind = metric.get("dataType", metric.get("datatype", metric.get("type")))
            if metric["name"] == "bdSeq" or folder in _HOUSEKEEPING or kind in _DATE_TIME:
                continue
            quality = metric.get("Quality", (metric.get("properties") or {}).get("Quality", _GOOD))
            good = (quality["value"] if isinstance(quality, dict) else quality) == _GOOD
            yield Point(
                path | {"measurement": owner or folder, "field": metric["name"] if owner else field},
                metric.get("value"),
                metric.get("timestamp", payload.get("timestamp")),
                good and not (metric.get("is_null") or metric.get("isNull")),
                bool(metric.get("is_historical") or metric.get("isHistorical")),
            )
