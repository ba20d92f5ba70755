"""Files to validated events, in the order in which they became known, in bounded memory."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import IO

from service.events.parse import parse_fields, parse_json
from service.files.layout import Layout
from service.files.located import Located
from service.files.rows import Progress
from service.files.table import Table
from service.files.warranty_tables import warranty_events

_IN_MEMORY = 200_000
Order = tuple[int, float]


def read_history(paths: Sequence[Path], layout: Layout, progress: Progress) -> "History":
    def events(path: Path) -> Iterator[Located]:
        table = Table(path, layout, progress)
        if table.is_empty and len(paths) > 1:
            layout.say(f"{table.source.name} has no rows")
        if table.is_warranty:
            return warranty_events(table, layout)
        return table.read(lambda line, fields: Located(parse_fields(fields), table.source.name, line))

    return History(item for path in paths for item in events(path))


class History:
    """Ordered by when each became known, after those that only have a usage. Ties keep the files' order.

    An event with no position at all, such as a retraction by id, follows all that the files have said of its
    subject so far. Long histories are sorted in runs on disk, and merged as they are read.
    """

    def __init__(self, items: Iterable[Located]) -> None:
        self._runs: list[IO[bytes]] = []
        self._files: dict[str, int] = {}
        self._latest: list[tuple[Order, Located]] = []
        furthest: dict[str | None, Order] = {}
        for item in items:
            event = item.event
            so_far, known_at = furthest.get(event.subject, (-1, 0.0)), event.known_at
            order = (
                (1, known_at) if known_at is not None else so_far if event.usage is None else (0, event.usage)
            )
            if order > so_far:
                furthest[event.subject] = order
            self._latest.append((order, item))
            if len(self._latest) == _IN_MEMORY:
                self._spill()
        self._latest.sort(key=itemgetter(0))

    def __len__(self) -> int:
        return len(self._runs) * _IN_MEMORY + len(self._latest)

    def __iter__(self) -> Iterator[Located]:
        return map(
            itemgetter(1), heapq.merge(*map(self._reread, self._runs), self._latest, key=itemgetter(0))
        )

    def _spill(self) -> None:
        run = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this does
        for (rank, position), (event, file, line) in sorted(self._latest, key=itemgetter(0)):
            run.write(
                b"%d %r %d %d %b\n"
                % (rank, position, self._files.setdefault(file, len(self._files)), line, event.to_json())
            )
        self._runs.append(run)
        self._latest = []

    def _reread(self, run: IO[bytes]) -> Iterator[tuple[Order, Located]]:
        files = list(self._files)
        run.seek(0)
        for text in run:
            rank, position, file, line, record = text.split(b" ", 4)
            yield (int(rank), float(position)), Located(parse_json(record), files[int(file)], int(line))
