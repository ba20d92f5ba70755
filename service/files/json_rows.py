"""JSON and JSON Lines, as rows."""

import json
import re
from collections.abc import Iterator

from service.errors import InputError
from service.files.headers import EVENT_SYNONYMS
from service.files.layout import plain_name
from service.files.located import Row

_NEXT_VALUE = re.compile(r"[^\s,\[\]]")
_OF_AN_EVENT = {"type", "time", "usage", *EVENT_SYNONYMS["time"], *EVENT_SYNONYMS["usage"]}
_SUBJECTS = ("asset", "sensor", "product", "fleet")


def json_rows(name: str, lines: Iterator[str], start: str) -> Iterator[Row]:
    """JSON Lines; or else an array, or objects laid out over several lines."""
    first = start.splitlines()[0].strip()
    if first.startswith("{") and (first.endswith("}") or (len(first) > 1 and start.count("\n{") > 0)):
        is_one_line = "\n" not in start.strip()
        for number, text in enumerate(lines, 1):
            if text.strip():
                try:
                    yield from _rows_in(number, json.loads(text), is_one_line)
                except (ValueError, RecursionError) as error:
                    yield Row(
                        number, {"text": text.strip()}, f"not valid JSON: {getattr(error, 'msg', 'too deep')}"
                    )
        return
    text, decoder, at, line, counted = "".join(lines), json.JSONDecoder(), 0, 1, 0
    while found := _NEXT_VALUE.search(text, at):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        try:
            record, at = decoder.raw_decode(text, found.start())
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{name}, line {getattr(error, 'lineno', line)}: not valid JSON: {getattr(error, 'msg', 'too deep')}"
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
