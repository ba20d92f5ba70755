"""Sensor readings."""

from typing import Annotated, Literal

from pydantic import Field

from service.events.base import AssetEvent, Stream
from service.events.fields import LARGEST_NUMBER, Name

_STREAMS = (Stream.READINGS,)


class Reading(AssetEvent):
    """One value of one sensor. Its time or usage identifies it, so it needs no `id`."""

    type: Literal["reading"]
    sensor: Name
    value: Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER, allow_inf_nan=False)]

    @property
    def streams(self) -> tuple[Stream, ...]:
        return _STREAMS

    @property
    def sensor_name(self) -> str:
        return self.sensor
