"""Events of an asset's failure history."""

from typing import Literal

from pydantic import Field

from service.events.base import AssetEvent, Stream
from service.events.fields import Name, Time


class _HistoryEvent(AssetEvent):
    @property
    def streams(self) -> tuple[Stream, ...]:
        return (Stream.FAILURES,)


class Failure(_HistoryEvent):
    """The asset failed."""

    type: Literal["failure"]
    mode: Name | None = Field(None, description="How it failed. A rule may watch modes apart.")
    reported: Time | None = Field(None, description="When the record was entered, if later.")

    @property
    def known_at(self) -> float | None:
        return self.reported.timestamp() if self.reported else super().known_at


class Start(_HistoryEvent):
    """Observation began. Without it, usage counts from 0 and time from the first failure."""

    type: Literal["start"]


class End(_HistoryEvent):
    """Observation ended. Open episodes resolve, and a later failure or start begins a new history."""

    type: Literal["end"]
