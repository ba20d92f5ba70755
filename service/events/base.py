"""What every event has, and the streams that carry events."""

from enum import StrEnum
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from service.events.fields import Name, Quantity, Tags, Time

SubjectKind = Literal["asset", "product", "fleet"]
MonitorName = Literal[
    "failure_rate",
    "warranty_rate",
    "warranty_wearout",
    "drift",
    "limit_forecast",
    "fleet",
    "silence",
    "sensor_fault",
    "bad_actor",
    "class_rate",
    "failure_risk",
    "unlike_siblings",
    "blind",
]


class Stream(StrEnum):
    """An input topic, without its prefix. Each has one monitor, since Kafka keeps no order across topics."""

    FAILURES = "failures"
    READINGS = "readings"
    WARRANTY = "warranty"
    FLEET = "fleet"


SUBJECT_KINDS: dict[Stream, SubjectKind] = {
    Stream.FAILURES: "asset",
    Stream.READINGS: "asset",
    Stream.WARRANTY: "product",
    Stream.FLEET: "fleet",
}


class Event(BaseModel):
    """Unknown fields are ignored, so that producers may carry their own."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True, frozen=True)

    begins_series: ClassVar[bool] = True
    """False for events that mean nothing to a series that does not exist yet."""

    type: str
    time: Time | None = Field(None, description="When it happened.")
    usage: Quantity | None = Field(None, description="The meter then: hours, cycles, km.")
    id: Name | None = Field(None, description="Unique per subject. A repeat is ignored.")
    tags: Tags | None = Field(None, description="Free labels, copied to the subject's alarms.")
    backfill: bool = Field(False, description="History being loaded: its alarms page no one.")

    @property
    def subject(self) -> str | None:
        """The asset, product or fleet; None for an event that concerns them all."""
        raise NotImplementedError

    @property
    def streams(self) -> tuple[Stream, ...]:
        raise NotImplementedError

    def begins_on(self, stream: Stream) -> bool:
        return self.begins_series

    @property
    def sensor_name(self) -> str | None:
        return None

    @property
    def known_at(self) -> float | None:
        """When the event became known, in seconds since 1970: the order in which history is replayed."""
        return None if self.time is None else self.time.timestamp()

    def position(self, timed: bool) -> float | None:
        """Where the event lies on a series that runs on time (seconds since 1970) or on usage."""
        if timed:
            return None if self.time is None else self.time.timestamp()
        return self.usage

    def to_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_defaults=True)


class AssetEvent(Event):
    """An event at a point in an asset's life."""

    asset: Name

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        if self.time is None and self.usage is None:
            raise ValueError("time: missing; give a time or a usage")
        return self

    @property
    def subject(self) -> str:
        return self.asset
