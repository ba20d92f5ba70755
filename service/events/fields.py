"""The field types that events share, with their limits."""

import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

LARGEST_NUMBER = 1e30
MOST_TAGS = 32
YEARS = range(1800, 2200)

_NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f]*$"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[Tt ]|$)")


def parse_time(value: object) -> datetime:
    """An RFC 3339 time in UTC. A bare date is its midnight, and a time with no zone is taken as UTC."""
    try:
        if isinstance(value, str) and _ISO_DATE.match(value):
            value = datetime.fromisoformat(value.upper())
    except ValueError as error:
        raise ValueError(f"not a real date and time ({error})") from None
    if not isinstance(value, datetime):
        raise ValueError("expected a time such as 2026-03-01T08:00:00Z, or a date such as 2026-03-01")
    if value.tzinfo is not UTC and value.year in YEARS:
        value = value.replace(tzinfo=UTC) if value.tzinfo is None else value.astimezone(UTC)
    if value.year not in YEARS:
        raise ValueError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    return value


def format_time(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def _not_a_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Time = Annotated[
    datetime,
    PlainValidator(parse_time),
    PlainSerializer(format_time, return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Name = Annotated[str, Field(min_length=1, max_length=256, pattern=_NO_CONTROL_CHARACTERS)]
Tags = Annotated[dict[Name, Annotated[str, Field(max_length=256)]], Field(max_length=MOST_TAGS)]
Quantity = Annotated[
    float, Field(ge=0, le=LARGEST_NUMBER, allow_inf_nan=False), BeforeValidator(_not_a_boolean)
]
Count = Annotated[int, Field(ge=0, le=10**12), BeforeValidator(_not_a_boolean)]
