"""Fit a user's columns to event fields: `--map`, `--set`, `--recode` and `--where`."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.events.parse import EVENT_TYPES
from service.files.where import Condition

ROW_NUMBER = "@row"
FIELDS = sorted(
    {name for model in EVENT_TYPES.values() for name in model.model_fields} | {"exposure", "year"}
)


@dataclass(frozen=True)
class Mapping:
    columns: dict[str, str] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    recodes: dict[tuple[str, str], str] = field(default_factory=dict)
    conditions: Sequence[Condition] = ()

    @classmethod
    def parse(
        cls,
        maps: Iterable[str] = (),
        sets: Iterable[str] = (),
        recodes: Iterable[str] = (),
        wheres: Iterable[str] = (),
    ) -> "Mapping":
        recoded = {}
        for text in recodes:
            name, _, change = text.partition(":")
            old, equals, new = change.partition("=")
            if not equals:
                raise InputError(f"--recode {text}: expected FIELD:OLD=NEW, as in type:repair=failure")
            recoded[_field("--recode", name), old.strip().casefold()] = new.strip()
        return cls(
            dict(_pair("--map", text, "COLUMN") for text in maps),
            dict(_pair("--set", text, "VALUE") for text in sets),
            recoded,
            [Condition.parse(text) for text in wheres],
        )


class Fitter:
    """A mapping at work on one file. A column named like a field needs no `--map`."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._kept = 0
        self._found: dict[str, str] = {}

    def columns(self, path: Path, cells: dict[str, Any]) -> tuple[str, ...]:
        """The fields that a file offers, from its first row. A misspelt column is not taken for an empty one."""
        wanted = [*self._mapping.columns.values(), *(item.column for item in self._mapping.conditions)]
        folded = {name.casefold(): name for name in cells}
        for column in wanted if "type" not in cells else ():
            if column != ROW_NUMBER and column not in cells:
                if column.casefold() not in folded:
                    raise InputError(
                        f"{path}: no column {column!r}; the columns are {', '.join(map(repr, cells))}"
                    )
                self._found[column] = folded[column.casefold()]
        return (*map(_as_field, cells), *self._mapping.columns, *self._mapping.constants)

    def fields(self, cells: dict[str, Any]) -> dict[str, Any] | None:
        """The row's event fields, or None if `--where` leaves it out. An empty cell is an absent field."""
        mapping, found = self._mapping, self._found
        if not all(item.holds(cells.get(found.get(item.column, item.column))) for item in mapping.conditions):
            return None
        self._kept += 1
        named = {_as_field(name): value for name, value in cells.items()}
        for name, column in mapping.columns.items():
            named[name] = self._kept if column == ROW_NUMBER else cells.get(found.get(column, column))
        fields: dict[str, Any] = {}
        for name, value in (named | mapping.constants).items():
            if mapping.recodes:
                value = mapping.recodes.get((name, str(value).casefold()), value)
            if value is None or value == "":
                continue
            if name.startswith("tags."):
                tags = fields.get("tags")
                fields["tags"] = (tags if isinstance(tags, dict) else {}) | {
                    name.removeprefix("tags."): value
                }
            else:
                fields[name] = value.lower() if name == "type" and isinstance(value, str) else value
        return fields


@lru_cache(maxsize=4096)
def _as_field(column: str) -> str:
    return column if column.startswith("tags.") else column.lower()


def _pair(flag: str, text: str, right: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text}: expected FIELD={right}")
    return _field(flag, name), value.strip()


def _field(flag: str, name: str) -> str:
    name = _as_field(name.strip())
    if name not in FIELDS and not name.startswith("tags."):
        close = difflib.get_close_matches(name, FIELDS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the fields are {', '.join(FIELDS)} and tags.NAME"
        raise InputError(f"{flag}: events have no field {name!r}; {hint}")
    return name
