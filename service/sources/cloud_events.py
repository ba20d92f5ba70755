"""CloudEvents whose data is one of our events. The envelope fills in what the data leaves out."""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import msgspec

from service.events.base import Event
from service.events.parse import parse_fields

HEADER_PREFIXES = ("ce_", "ce-")
_LONGEST_ID = 256
_SUBJECTS = {"shipment": "product", "claim": "product", "withdrawal": "product", "fleet_period": "fleet"}


def cloud_events(documents: list[Any], headers: Mapping[str, str]) -> list[Event]:
    # HTTP's headers are percent-encoded, and Kafka's are not.
    envelope = {
        name[3:]: unquote(value) if name[2] == "-" else value
        for name, value in headers.items()
        if name.startswith(HEADER_PREFIXES)
    }
    if envelope:
        return [_event(envelope, data, index) for index, data in enumerate(documents or [{}])]
    return [_event(document, _data_of(document), 0) for document in documents]


def _data_of(document: Any) -> Any:
    if "data_base64" in document:
        return msgspec.json.decode(base64.b64decode(document["data_base64"]))
    return document.get("data") or {}


def _event(envelope: Any, data: Any, index: int) -> Event:
    kind = str(data.get("type") or envelope["type"].rpartition(".")[2])
    # An id is unique only within its source.
    identity = "#".join(str(part) for part in (envelope.get("source"), str(envelope["id"]), index) if part)
    if len(identity) > _LONGEST_ID:
        identity = hashlib.sha256(identity.encode()).hexdigest()
    defaults = {"type": kind, "time": envelope.get("time"), "id": None if kind == "retract" else identity}
    if not {"asset", "product", "fleet"} & set(data):
        defaults[_SUBJECTS.get(kind, "asset")] = envelope.get("subject")
    return parse_fields({name: value for name, value in defaults.items() if value is not None} | data)
