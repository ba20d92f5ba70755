"""Two kinds of schema let a damaged record stop fastavro, which reads in C.

One that holds itself overflows the stack. An array of items that take no bytes loops for as long as its count says.
Records of such schemas are walked here first.
"""

import io
from collections.abc import Iterator
from typing import Any

import fastavro

from service.events.parse import EventError

DEEPEST, MOST_EMPTY_ITEMS = 200, 10_000
_RECORDS = ("record", "error")


class Bounds:
    """Of a schema that fastavro has parsed, and those that it names."""

    def __init__(self, schema: Any, named: dict[str, Any]) -> None:
        self._schema, self._named = schema, named
        self._harmless: set[str] = set()
        self._is_needed = self._is_unbounded(schema, frozenset())

    def check(self, record: bytes) -> None:
        """Raises EventError past a limit, and what fastavro would if the record does not fit."""
        if self._is_needed:
            self._walk(self._schema, io.BytesIO(record), 0, iter(range(MOST_EMPTY_ITEMS)))

    def _resolved(self, schema: Any) -> tuple[str, Any]:
        schema = self._named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
        return "union" if isinstance(schema, list) else schema["type"], schema

    def _is_unbounded(self, schema: Any, within: frozenset[str]) -> bool:
        kind, schema = self._resolved(schema)
        if kind == "union":
            return any(self._is_unbounded(each, within) for each in schema)
        if kind == "map":
            return self._is_unbounded(schema["values"], within)
        if kind == "array":
            return self._is_unbounded(schema["items"], within) or self._is_empty(schema["items"])
        if kind in _RECORDS and (name := schema["name"]) not in self._harmless:
            if name in within or any(
                self._is_unbounded(f["type"], within | {name}) for f in schema["fields"]
            ):
                return True
            self._harmless.add(name)
        return False

    def _is_empty(self, schema: Any) -> bool:
        kind, schema = self._resolved(schema)
        if kind in _RECORDS:
            return all(self._is_empty(field["type"]) for field in schema["fields"])
        return kind == "null" or (kind == "fixed" and not schema["size"])

    def _walk(self, schema: Any, body: io.BytesIO, depth: int, empty_items: Iterator[int]) -> None:
        kind, schema = self._resolved(schema)
        if kind == "union":
            self._walk(schema[_long(body)], body, depth, empty_items)
        elif kind not in (*_RECORDS, "array", "map"):
            _pass(kind, schema, body)
        elif depth >= DEEPEST:
            raise EventError(f"the record is nested past the limit of {DEEPEST} levels")
        elif kind in _RECORDS:
            for field in schema["fields"]:
                self._walk(field["type"], body, depth + 1, empty_items)
        else:
            for _ in _items(body):
                start = body.tell()
                if kind == "map":
                    _pass("bytes", None, body)
                self._walk(schema["values" if kind == "map" else "items"], body, depth + 1, empty_items)
                if body.tell() == start and next(empty_items, None) is None:
                    raise EventError(
                        f"the record has more than the limit of {MOST_EMPTY_ITEMS:,} empty items"
                    )


def _items(body: io.BytesIO) -> Iterator[int]:
    """They come in blocks. After a negative count comes the block's size."""
    while count := _long(body):
        if count < 0:
            _long(body)
        yield from range(abs(count))


def _pass(kind: str, schema: Any, body: io.BytesIO) -> None:
    if kind == "fixed":
        body.read(schema["size"])
    else:
        fastavro.schemaless_reader(body, {"string": "bytes", "enum": "long"}.get(kind, kind))


def _long(body: io.BytesIO) -> Any:
    return fastavro.schemaless_reader(body, "long")
