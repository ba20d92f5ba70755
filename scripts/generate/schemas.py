"""JSON Schemas for the topics' records, and the AsyncAPI 3 file that ties them to the topics."""

from importlib.metadata import version

import msgspec

from service.alarms.model import Alarm, Status
from service.events.base import Stream
from service.events.parse import EVENT_TYPES
from service.events.scan import Scans

OWN_TYPES = {
    Stream.FAILURES: ("failure", "start", "end"),
    Stream.READINGS: ("reading",),
    Stream.WARRANTY: ("shipment", "claim", "withdrawal"),
    Stream.FLEET: ("fleet_period",),
}
CLOUD_EVENTS = ("ce_specversion", "ce_id", "ce_source", "ce_type", "ce_subject", "ce_time", "content-type")
DEAD_LETTER = ("forewarn-origin", "forewarn-cause", "forewarn-reason")


def types_on(stream: Stream) -> list[str]:
    controls = [name for name, model in EVENT_TYPES.items() if stream in getattr(model, "affects", ())]
    return [*OWN_TYPES[stream], *controls]


def message(name: str, key: str, headers: tuple[str, ...] = (), payload: dict | None = None) -> dict:
    definition = {
        "payload": payload or {"$ref": f"./schemas/{name}.json"},
        "bindings": {"kafka": {"key": {"type": "string", "description": key}, "bindingVersion": "0.5.0"}},
    }
    named = {"headers": {"type": "object", "properties": {header: {"type": "string"} for header in headers}}}
    return definition | (named if headers else {})


def files() -> dict[str, dict]:
    schemas = {name: model.model_json_schema() for name, model in EVENT_TYPES.items()}
    schemas |= {"alarm": Alarm.model_json_schema(mode="serialization"), "status": Status.model_json_schema()}
    schemas["scans"] = msgspec.json.schema(Scans)["$defs"]["Scans"]
    messages = {name: message(name, "The subject.") for name in [*EVENT_TYPES, "scans"]} | {
        "alarm": message("alarm", "The subject.", CLOUD_EVENTS),
        "status": message("status", "Stream, subject and sensor, joined by U+001F."),
        "dead_letter": message(
            "dead_letter", "The origin.", DEAD_LETTER, {"type": "string", "format": "binary"}
        ),
    }
    carried = {stream.value: types_on(stream) for stream in Stream}
    carried |= {"alerts": ["alarm"], "status": ["status"], "dead-letters": ["dead_letter"]}
    carried["readings"].append("scans")
    channels = {
        topic: {
            "address": f"forewarn.{topic}",
            "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
            "bindings": {"kafka": {"topic": f"forewarn.{topic}", "bindingVersion": "0.5.0"}},
        }
        for topic, names in carried.items()
    }
    operations = {
        topic: {
            "action": "receive" if topic in list(Stream) else "send",
            "channel": {"$ref": f"#/channels/{topic}"},
        }
        for topic in carried
    }
    document = {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Forewarn",
            "version": version("forewarn"),
            "description": "The topics' prefix is configurable.",
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages},
    }
    return {f"docs/api/schemas/{name}.json": schema for name, schema in schemas.items()} | {
        "docs/api/asyncapi.json": document
    }
