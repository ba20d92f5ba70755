"""What the sections of the configuration share."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    PlainValidator,
    WithJsonSchema,
)
from pydantic_core import CoreSchema, core_schema

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_SECONDS |= {"mo": 2629800, "y": 31557600}
_WORDS = {
    "second": "s",
    "sec": "s",
    "minute": "min",
    "hour": "h",
    "hr": "h",
    "day": "d",
    "week": "w",
    "month": "mo",
    "year": "y",
}
_DURATION = re.compile(rf"(\d+(?:\.\d+)?)\s*(?:({'|'.join(_SECONDS)})|({'|'.join(_WORDS)})s?)")


class Section(BaseModel):
    """A table of the file. A key that it does not know is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


@dataclass(frozen=True, slots=True)
class Like:
    """Annotates text that must match a pattern. The error says in words what is `expected`, and not the pattern."""

    pattern: str
    expected: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.custom_error_schema(
            core_schema.str_schema(pattern=self.pattern),
            "value_error",
            custom_error_context={"error": f"expected {self.expected}"},
        )


@dataclass(frozen=True, slots=True)
class Length:
    """A stretch of a series: seconds if `timed`, else usage units."""

    amount: float
    timed: bool


def parse_length(value: object) -> Length:
    if isinstance(value, Length):
        return value
    if isinstance(value, str) and (match := _DURATION.fullmatch(value.strip().lower())):
        return Length(float(match[1]) * _SECONDS[match[2] or _WORDS[match[3]]], timed=True)
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?", value.strip()):
        value = float(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf:
        return Length(float(value), timed=False)
    raise ValueError(f'expected a duration such as "30d" ({", ".join(_SECONDS)}), or a number of usage units')


def _positive_length(value: object) -> Length:
    length = parse_length(value)
    if not length.amount:
        raise ValueError("must be more than zero")
    return length


class _Parsed(float):
    """Seconds that came from a duration. A bare number is refused, since its unit would be a guess."""


def parse_seconds(value: object) -> float:
    if isinstance(value, _Parsed):
        return value
    if not isinstance(value, str) or not _DURATION.fullmatch(value.strip().lower()):
        raise ValueError(f'expected a duration such as "30s" or "7d" ({", ".join(_SECONDS)})')
    return _Parsed(_positive_length(value).amount)


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("expected a name such as Europe/Berlin or America/Chicago") from None
    return name


PLAIN_LETTERS = "letters, digits, dots, dashes and underscores"
Label = Annotated[str, Like(r"^[A-Za-z0-9_.-]{1,64}$", f"up to 64 {PLAIN_LETTERS}")]
Zone = Annotated[str, AfterValidator(_zone)]
_LENGTH_SCHEMA = WithJsonSchema({"type": ["string", "number"], "title": "duration or usage"})
Span = Annotated[Length, PlainValidator(parse_length), _LENGTH_SCHEMA]
PositiveSpan = Annotated[Length, PlainValidator(_positive_length), _LENGTH_SCHEMA]
Seconds = Annotated[
    float, PlainValidator(parse_seconds), WithJsonSchema({"type": "string", "title": "duration"})
]


def _length_or_never(value: object) -> Length | Literal["never"]:
    if isinstance(value, str) and value.strip().lower() == "never":
        return "never"
    try:
        return _positive_length(value)
    except ValueError as error:
        raise ValueError(f'{error}; or "never"') from None


SpanOrNever = Annotated[Length | Literal["never"], PlainValidator(_length_or_never), _LENGTH_SCHEMA]
