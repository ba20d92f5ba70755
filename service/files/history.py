"""Files to validated events, in the order in which they became known."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from service.errors import InputError
from service.events.base import Event
from service.events.parse import EventError, parse_fields
from service.files.mapping import Fitter, Mapping
from service.files.rows import Progress, read_rows


class Located(NamedTuple):
    event: Event
    path: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"


def read_history(paths: Sequence[Path], mapping: Mapping, progress: Progress) -> list[Located]:
    return in_order(item for path in paths for item in read_events(path, mapping, progress))


class Fitted(NamedTuple):
    """A row's fields, and the names of all that its file could give, empty cells included."""

    line: int
    fields: dict[str, Any]
    columns: tuple[str, ...]


def fitted_rows(path: Path, mapping: Mapping, progress: Progress) -> Iterator[Fitted]:
    fitter, columns = Fitter(mapping), None
    for line, cells in read_rows(path, progress):
        if columns is None:
            columns = fitter.columns(path, cells)
        if (fields := fitter.fields(cells)) is not None:
            yield Fitted(line, fields, columns)


def read_events(path: Path, mapping: Mapping, progress: Progress) -> Iterator[Located]:
    for line, fields, _ in fitted_rows(path, mapping, progress):
        try:
            yield Located(parse_fields(fields), path, line)
        except EventError as error:
            hint = " (--map FIELD=COLUMN or --set FIELD=VALUE supplies a field)" * (": missing" in str(error))
            raise InputError(f"{path}, line {line}: {error}{hint}") from None


def in_order(items: Iterable[Located]) -> list[Located]:
    """By when each became known, after those that only have a usage. Ties keep the files' order.

    An event with no position at all, such as a retraction by id, follows all that the file has said
    of its subject so far.
    """
    furthest: dict[str | None, tuple[int, float]] = {}
    keyed = []
    for item in items:
        event = item.event
        so_far = furthest.get(event.subject, (-1, 0.0))
        known_at = event.known_at
        key = (1, known_at) if known_at is not None else so_far if event.usage is None else (0, event.usage)
        furthest[event.subject] = max(so_far, key)
        keyed.append((key, item))
    keyed.sort(key=lambda pair: pair[0])
    return [item for _, item in keyed]
