"""Rows and events, with the places that they came from."""

from typing import Any, NamedTuple

from service.events.base import Event


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]
    problem: str | None = None


class Located(NamedTuple):
    event: Event
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"
