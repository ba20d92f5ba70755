"""The envelopes and logical types of Kafka Connect and Debezium."""

import base64
from typing import Any, NamedTuple

from service.config.sources import Precision
from service.sources.times import since_1970

_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_INSTANTS: dict[str, Precision] = {f"{_CONNECT}Timestamp": "ms"}
_CLOCK_TIMES: dict[str, Precision] = {
    f"{_CONNECT}Date": "d",
    f"{_DEBEZIUM}Date": "d",
    f"{_DEBEZIUM}Timestamp": "ms",
    f"{_DEBEZIUM}MicroTimestamp": "us",
    f"{_DEBEZIUM}NanoTimestamp": "ns",
}
"""What a database column with no zone showed, counted as though that were UTC."""


class Change(NamedTuple):
    """A plain document is one with only an `after`."""

    before: Any
    after: Any
    operation: str = ""
    """Debezium's: c, r for a snapshot, u, d; and others, which change no row."""


def change_of(document: Any) -> Change:
    if not isinstance(document, dict):
        return Change(None, document)
    if document.keys() == {"schema", "payload"}:
        document = typed(document["payload"], document["schema"])
        if not isinstance(document, dict):
            return Change(None, document, "d" if document is None else "")
    has_rows = "before" in document or "after" in document or isinstance(document.get("source"), dict)
    if has_rows and document.get("op") in ("c", "r", "u", "d", "t", "m"):
        return Change(document.get("before"), document.get("after"), document["op"])
    if str(document.get("__deleted")).lower() == "true":  # Debezium's, after ExtractNewRecordState.
        return Change(document, None, "d")
    return Change(None, document, str(document.get("__op") or ("c" if "__deleted" in document else "")))


def typed(value: Any, schema: Any) -> Any:
    """Times and decimals as themselves, by Connect's schema for them."""
    if value is None or not isinstance(schema, dict):
        return value
    name = schema.get("name")
    if isinstance(value, int) and name in _INSTANTS | _CLOCK_TIMES:
        try:
            time = since_1970(value, (_INSTANTS | _CLOCK_TIMES)[name])
        except ValueError:  # Such as 9999-12-31 for never, in a column that may not be mapped at all.
            return f"{value} (out of range)"
        return time if name in _INSTANTS else time.replace(tzinfo=None)
    if name == f"{_CONNECT}Decimal" and isinstance(value, str):
        return decimal_of(value, schema["parameters"]["scale"])
    if schema.get("type") == "struct" and isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields") or ()}
        return {key: typed(item, fields.get(key)) for key, item in value.items()}
    if schema.get("type") == "array" and isinstance(value, list):
        return [typed(item, schema.get("items")) for item in value]
    return value


def decimal_of(unscaled: str | bytes, scale: Any) -> float | int:
    digits = base64.b64decode(unscaled) if isinstance(unscaled, str) else unscaled
    number = int.from_bytes(digits, signed=True)
    return float(f"{number}e{-int(scale)}") if int(scale) else number
