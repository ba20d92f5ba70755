"""Influx line protocol."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import msgspec

from service.config.sources import Source
from service.events.parse import EventError, shown
from service.events.scan import Value
from service.sources.message import ForeignError, Labels, Message, Sample, Skipped
from service.sources.splitting import blocks_of
from service.sources.telegraf import sample_of, series_of
from service.sources.times import time_of

BUCKET = "_bucket"
"""The label for the bucket or database of a write. InfluxDB keeps tags that begin so for itself."""
_NAME = r"(?:[^\\,= \n]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\[\s\S])*+"|[^", \r\n]++'
_HEAD = re.compile(rf"((?:[^\\, \n]|\\.)++)((?:,{_NAME}={_NAME})*+)")
_LINE = re.compile(
    rf"[ \t]*+(?P<head>{_HEAD.pattern}) ++(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,20}))?[ \t\r]*+(?=\n|\Z)"
)
_REST_OF_LINE = re.compile(r".*")
_TAG, _FIELD = re.compile(rf",({_NAME})=({_NAME})"), re.compile(rf"({_NAME})=({_VALUE}),?")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}
_NUMBERS = msgspec.json.Decoder(dict[str, Value])


class InfluxReader:
    def __init__(self, source: Source) -> None:
        self._precision, self._states = source.precision, source.states

    def split(self, message: Message) -> Iterator[str]:
        value = message.value.removeprefix(b"\xef\xbb\xbf")
        is_plain = b'"' not in value and b"\n" in value
        for block in blocks_of(value) if is_plain else [value]:
            text = block.decode(errors="surrogateescape")
            lines = map(str.strip, _lines_with_strings(text) if '"' in text else text.split("\n"))
            yield from (line for line in lines if line and line[0] != "#")

    def read(self, part: str, message: Message, skipped: Skipped) -> Iterator[Sample]:
        head, _, rest = part.partition(" ")
        text, _, count = rest.partition(" ")
        is_plain = (
            '"' not in part and "\\" not in part and (not count or (count.isdigit() and count.isascii()))
        )
        if numbers := _plain_numbers(text) if is_plain and len(count) <= 20 else None:
            fields = numbers
        elif match := _LINE.fullmatch(part):
            head, count = match["head"], match["time"]
            fields = {_unescaped(name): _value(text) for name, text in _FIELD.findall(match["fields"])}
        else:
            raise (EventError if "=" in part else ForeignError)(f"not Influx line protocol: {shown(part)}")
        labels, is_good = _series(head, message.bucket)
        time = time_of(int(count) if count else None, message.precision or self._precision, message.received)
        yield (
            Sample(labels, time, fields)
            if numbers and is_good and not self._states
            else sample_of(labels, fields, time, is_good, skipped, self._states)
        )


def _lines_with_strings(text: str) -> Iterator[str]:
    """A string may hold line breaks. A quote that is never closed spoils only its own line."""
    at = 0
    while at < len(text):
        match = (text[at] != "#" and _LINE.match(text, at)) or _REST_OF_LINE.match(text, at)
        assert match
        yield match[0]
        at = match.end() + 1


def _plain_numbers(fields: str) -> dict[str, Any] | None:
    """Fields that are all numbers are nearly JSON, which is read five times as fast. None for any others."""
    if "quality=" in fields.casefold():
        return None
    body = f"{fields},".replace("i,", ",")[:-1].replace("=", '":').replace(",", ',"')
    try:
        numbers = _NUMBERS.decode(f'{{"{body}}}')
    except ValueError:
        return None
    return (
        numbers if len(numbers) == fields.count("=") == fields.count(",") + 1 and "" not in numbers else None
    )


@lru_cache(maxsize=1 << 16)
def _series(head: str, bucket: str) -> tuple[Labels, bool]:
    if not (match := _HEAD.fullmatch(head)):
        raise EventError(f"not a measurement and tags of Influx line protocol: {shown(head)}")
    tags = {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(match[2])}
    return series_of(_unescaped(match[1]), tags | ({BUCKET: bucket} if bucket else {}))


def _unescaped(text: str) -> str:
    if not text.isascii() and re.search("[\udc80-\udcff]", text):
        raise EventError(f"a name is not UTF-8: {shown(text)}")
    return re.sub(r"\\([,= \\])", r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    if text.startswith('"'):
        return text[1:-1]
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    try:
        number = float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        raise EventError(f"not a field value of Influx line protocol: {shown(text)}") from None
    return int(number) if text[-1] in "iu" and number.is_integer() else number
