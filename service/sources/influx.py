"""Influx line protocol."""

import re
from collections.abc import Iterator
from typing import Any

from service.events.parse import EventError, shown
from service.sources.points import Point, measured

_NAME = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\.)*+"|[^", ]++'
_LINE = re.compile(
    rf"((?:[^\\, ]|\\.)++)((?:,{_NAME}={_NAME})*+) "
    rf"++({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?\d{{1,20}}))? *+"
)
_TAG, _FIELD = re.compile(rf",({_NAME})=({_NAME})"), re.compile(rf"({_NAME})=({_VALUE}),?")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def influx_points(text: str) -> Iterator[Point]:
    for line in map(str.strip, text.split("\n")):
        if line and not line.startswith("#"):
            if not (match := _LINE.fullmatch(line)):
                raise EventError(f"not Influx line protocol: {shown(line)}")
            tags = {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(match[2])}
            fields = {_unescaped(name): _value(value) for name, value in _FIELD.findall(match[3])}
            yield from measured(_unescaped(match[1]), tags, fields, int(match[4]) if match[4] else None)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", text)


def _value(text: str) -> Any:
    if text.startswith('"'):
        return text[1:-1]
    try:
        return (
            _BOOLEANS[text.lower()]
            if text.lower() in _BOOLEANS
            else float(text[:-1] if text[-1] in "iu" else text)
        )
    except ValueError:
        raise EventError(f"not a field value of Influx line protocol: {shown(text)}") from None
