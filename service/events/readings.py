"""Sensor readings."""

import math
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from service.events.base import AssetEvent, Stream
from service.events.fields import LARGEST_NUMBER, Name

LONGEST_STATE = 100
_STREAMS = (Stream.READINGS,)


def state_name(given: object) -> object:
    """A code is its text, however it was typed. What is no number is left as it is.

    >>> state_name(3.0), state_name(2.5), state_name(True), state_name("03")
    ('3', '2.5', 'true', '03')
    """
    if isinstance(given, float):
        return str(given + 0.0).removesuffix(".0") if math.isfinite(given) else None
    return str(given).lower() if isinstance(given, int) else given


def _in_place_of_value(given: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
    """Collectors have always been free to send this field beside a value, where it is ignored."""
    is_wanted = info.data.get("good") and info.data.get("value") is None
    return validate(state_name(given)) if is_wanted else None


class Reading(AssetEvent):
    """One value of one sensor, or the machine's state. Its time or usage identifies it, so it needs no `id`."""

    type: Literal["reading"]
    sensor: Name
    value: Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER, allow_inf_nan=False)] | None = Field(
        None, description="Required, unless there is a `state`, or `good` is false."
    )
    good: bool = Field(True, description="False for a value of bad quality, which is counted but not learnt.")
    state: Annotated[
        Annotated[Name, Field(max_length=LONGEST_STATE)] | None, WrapValidator(_in_place_of_value)
    ] = Field(
        None,
        description="Text in place of `value`: the grade, recipe or operating mode. It holds until the next."
        f" It has at most {LONGEST_STATE} characters, and a number is taken as its text."
        " Beside a value, it is ignored.",
    )

    @model_validator(mode="after")
    def _has_position(self) -> Self:
        """Replaces the parent's check, so that the hottest event pays for one call and not two."""
        if self.time is None and self.usage is None:
            raise ValueError("time: missing; give a time or a usage")
        if self.value is None and self.good and self.state is None:
            raise ValueError("value: missing")
        return self

    @property
    def streams(self) -> tuple[Stream, ...]:
        return _STREAMS

    @property
    def sensor_name(self) -> str:
        return self.sensor
