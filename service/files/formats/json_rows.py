"""JSON and JSON Lines, as rows."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import TextIO

from service.errors import InputError
from service.events.parse import LARGEST_RECORD_BYTES
from service.files.formats.limits import DEEPEST_JSON, LARGEST_JSON, is_too_deep
from service.files.layout import plain_name
from service.files.located import Row
from service.files.vocabulary import EVENT_SYNONYMS

_LOOK_AHEAD = 40
_TOO_DEEP = f"the JSON is nested past the limit of {DEEPEST_JSON} levels"
_NEXT_VALUE = re.compile(r"[^\s,\[\]]")
_OF_AN_EVENT = {"type", "time", "usage", *EVENT_SYNONYMS["time"], *EVENT_SYNONYMS["usage"]}
_SUBJECTS = ("asset", "sensor", "product", "fleet")


def json_rows(name: str, file: TextIO) -> Iterator[Row]:
    """JSON Lines; or else an array, or objects laid out over several lines."""
    lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in file)
    head: list[str] = []
    for line in lines:
        head.append(line)
        if len(head) >= _LOOK_AHEAD or sum(map(len, head[:-1])) > LARGEST_RECORD_BYTES:
            break
    start = "".join(head).lstrip()
    first = re.split(r"[\r\n]", start, maxsplit=1)[0].strip()
    if first.startswith("{") and (first.endswith("}") or (len(first) > 1 and start.count("\n{") > 0)):
        return _lines(itertools.chain(head, lines), is_one_line=first == start.strip())
    size = sum(map(len, head))
    while piece := file.read(1 << 24):
        head.append(piece.replace("\x1a", ""))
        if (size := size + len(piece)) > LARGEST_JSON:
            raise InputError(
                f"{name}: past the limit of {LARGEST_JSON >> 20} MB for JSON; JSON Lines has none"
            )
    return _document(name, "".join(head), first[:1])


def _lines(lines: Iterable[str], is_one_line: bool) -> Iterator[Row]:
    for number, text in enumerate(lines, 1):
        if not text or text.isspace():
            continue
        if is_too_deep(text):
            yield Row(number, {"text": text.strip()}, _TOO_DEEP)
        else:
            try:
                yield from _rows_in(number, json.loads(text), is_one_line)
            except ValueError as error:
                yield Row(number, {"text": text.strip()}, f"not valid JSON: {getattr(error, 'msg', error)}")


def _document(name: str, text: str, first: str) -> Iterator[Row]:
    if is_too_deep(text):
        raise InputError(f"{name}: {_TOO_DEEP}")
    decoder, at, line, counted = json.JSONDecoder(), 0, 1, 0
    while found := _NEXT_VALUE.search(text, at):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        try:
            record, at = decoder.raw_decode(text, found.start())
        except ValueError as error:
            raise InputError(
                f"{name}, line {getattr(error, 'lineno', line)}: not valid JSON: {getattr(error, 'msg', error)}"
            ) from None
        yield from _rows_in(
            line,
            record,
            first.startswith("{") and counted == text.index("{") and not _NEXT_VALUE.search(text, at),
        )
    if first.startswith("[") and not text.rstrip().endswith("]"):
        raise InputError(f"{name}: not valid JSON: the array is cut short")


def _rows_in(line: int, record: object, is_whole_file: bool) -> list[Row]:
    """An API's answer wraps its list of records in an object."""
    if not isinstance(record, dict):
        return [Row(line, {"text": str(record)}, "expected a JSON object")]
    lists = [each for each in record.values() if isinstance(each, list) and each] if is_whole_file else []
    if len(lists) != 1 or _OF_AN_EVENT & set(map(plain_name, record)):
        return [Row(line, record)]
    shared = {name: record[name] for name in _SUBJECTS if name in record}
    return [
        row
        for item in lists[0]
        for row in _rows_in(line, shared | item if isinstance(item, dict) else item, False)
    ]
