"""The records on the alerts and status topics."""

import hashlib
import sys
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from service.events.base import MonitorName as MonitorName
from service.events.base import Stream, SubjectKind
from service.events.fields import Time

Severity = Literal["info", "warning", "critical"]
Transition = Literal["opened", "escalated", "resolved"]
Phase = Literal["warming_up", "watching", "paused", "stopped"]

SEVERITY_RANK: dict[Severity | None, int] = {None: 0, "info": 1, "warning": 2, "critical": 3}
_GROUP = "\x1d"


class SeriesKey(NamedTuple):
    """Names a series, or a group of an asset's sensors. `sensor` is empty outside the readings stream."""

    stream: Stream
    subject: str
    sensor: str = ""

    @classmethod
    def of_group(cls, asset: str, number: int) -> "SeriesKey":
        return cls(Stream.READINGS, asset, sys.intern(f"{_GROUP}{number}"))

    @property
    def is_group(self) -> bool:
        return self.sensor.startswith(_GROUP)

    def encode(self) -> bytes:
        """Names hold no control characters, so the separator is unambiguous."""
        return "\x1f".join(self).encode()

    @classmethod
    def decode(cls, encoded: bytes) -> "SeriesKey":
        stream, subject, sensor = encoded.decode().split("\x1f")
        return cls(Stream(stream), subject, sensor)


class Alarm(BaseModel):
    """One transition of an episode."""

    model_config = ConfigDict(frozen=True)

    schema_version: Literal[1] = 1
    id: str = Field(description="Of this transition. A replay gives the same id and the same bytes.")
    episode: str = Field(description="Of the problem: the ticket's deduplication key.")
    case: str = Field(
        default_factory=lambda fields: fields.get("episode", ""),
        description="Shared by the episodes that are one machine's one problem: the `episode` of the first of them.",
    )
    status: Transition
    severity: Severity = Field(description="When resolved, the highest that the episode reached.")
    monitor: MonitorName
    subject: str
    subject_kind: SubjectKind
    sensor: str | None
    tags: dict[str, str]
    time: Time | None = Field(description="Of the event that caused it.")
    usage: float | None
    p_value: float | None = Field(
        description="The chance that a healthy series shows evidence this strong at this look."
    )
    backfill: bool
    summary: str = Field(description="One sentence: observed, expected, since when.")
    evidence: dict[str, Any] = Field(description="The method's numbers.")
    advice: str | None = Field(None, description="The `advice` that its rule had when it was raised.")

    def to_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)


class Present(BaseModel):
    """What an open episode's figures are now. Those in its alarms are of the moments when they were raised."""

    summary: str
    onset: str | float | None = Field(None, description="As in `evidence`.")
    remaining: dict[str, float | None] | None = Field(
        None, description="To the limit, as in `evidence`. Null while no limit is in sight."
    )
    culprit: str | None = Field(None, description="The machine's sensor that is furthest from normal.")


class Status(BaseModel):
    """How one series stands."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    schema_version: Literal[1] = 1
    stream: Stream
    subject: str
    sensor: str | None
    tags: dict[str, str]
    phase: Phase
    reason: str = Field(description="The phase, explained in a sentence.")
    open_alarms: list[Alarm] = Field(description="The latest transition of each open episode.")
    present: dict[str, Present] = Field(
        default_factory=dict, description="By `episode`, for those whose figures move while they are open."
    )
    figures: dict[str, Any] = Field(description="The monitor's current numbers.")
    snapshot: bytes | None = Field(None, description="For Forewarn's own console; its format is not public.")

    @property
    def key(self) -> SeriesKey:
        return SeriesKey(self.stream, self.subject, self.sensor or "")

    def to_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)


def digest(*parts: object) -> str:
    return hashlib.sha256("\x1f".join(map(str, parts)).encode()).hexdigest()[:32]
