"""Sensor readings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.events.base import AssetEvent, Stream
from service.events.fields import LARGEST_NUMBER, Name

_STREAMS = (Stream.READINGS,)


class Reading(AssetEvent):
    """One value of one sensor. Its time or usage identifies it, so it needs no `id`."""

    type: Literal["reading"]
    sensor: Name
    value: Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER, allow_inf_nan=False)] | None = Field(
        None, description="Required, unless `good` is false."
    )
    state: str | None = None
    good: bool = Field(True, description="False for a value of bad quality, which is counted but not learnt.")

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        """Replaces the parent's check, so that the hottest event pays for one call and not two."""
        if self.time is None and self.usage is None:
            raise ValueError("time: missing; give a time or a usage")
        if self.value is None and self.good:
            raise ValueError("value: missing")
        return self

    @property
    def streams(self) -> tuple[Stream, ...]:
        return _STREAMS

    @property
    def sensor_name(self) -> str:
        return self.sensor
