"""Files to validated events, in the order in which they became known, in bounded memory."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import IO

import numpy as np

from service.events.base import Event, Stream
from service.events.columns import RECORD, Readings, Records, order_at
from service.events.freed_ids import FreedIds
from service.events.parse import parse_fields, parse_json
from service.events.readings import Reading
from service.files.columnar import ColumnReader
from service.files.decide.events import is_warranty_table, plan_events
from service.files.decide.warranty import plan_warranty
from service.files.formats.source import Data, Progress
from service.files.labels import Labels
from service.files.layout import Layout
from service.files.located import Located
from service.files.repeats import Repeats
from service.files.sorting import Sorter
from service.files.unlike import like_tables, unlike_tables
from service.files.warranty_tables import warranty_events

OF_SENSORS, OF_OTHERS = -1, -2
"""The labels of events that are kept whole: those that sensors hear, and the rest. Their `line` finds them."""

_EVENTS_IN_MEMORY, _MOST_LABELS = 100_000, 200_000
_NO_POSITION = np.iinfo(np.int64).min


def read_history(
    sources: Sequence[Data], layout: Layout, progress: Progress, are_unlike: bool = False
) -> "History":
    """Files that `are_unlike`, as readings and a log are, each heed only the flags that name their columns."""
    history, repeats = History(), Repeats(layout)
    for table in (unlike_tables if are_unlike else like_tables)(sources, layout, progress):
        if table.is_empty and len(sources) > 1:
            layout.doubt(f"{table.name} has no rows")
        if not table.is_events and is_warranty_table(table.profile, table.layout):
            table.decide(plan_warranty)
            history.add(warranty_events(table))
            continue
        plan = table.decide(partial(plan_events, sample=table.sample, stem=table.source.stem))
        if not table.is_events and plan.constants.get("type", "").lower() == "reading":
            history.add_readings(ColumnReader(table, history.labels).records())
        else:
            history.add(repeats.left_out(table.read(partial(_located, table.name))))
    return history


def _located(file: str, line: int, fields: dict[str, object]) -> Located:
    return Located(parse_fields(fields), file, line)


class Arrivals:
    """The order in which events became known, given that of their files."""

    def __init__(self) -> None:
        self.furthest: dict[str | None, int] = {}
        self._freed = FreedIds[int]()

    def place(self, event: Event) -> int:
        so_far = self.furthest.get(subject := event.subject, _NO_POSITION)
        if (order := order_at(vars(event).get("reported") or event.time, event.usage)) is None:
            order = so_far
        order = self._freed.placed(event, order)
        self.furthest[subject] = max(so_far, order)
        return order


class History:
    """Ordered by when each became known, after those that only have a usage. Ties keep the files' order, but
    for a machine's state, which comes before the values that were measured in it.

    An event with no position at all, such as a retraction by id, follows all that the files have said of its
    subject so far. Plain readings are held as records, and other events whole.
    """

    def __init__(self) -> None:
        self.labels = Labels()
        self._sorter = Sorter()
        self._events: list[Located] = []
        self._spilled: IO[bytes] | None = None
        self._files: dict[str, int] = {}
        self._arrivals = Arrivals()

    def __len__(self) -> int:
        return self._sorter.count

    def __iter__(self) -> Iterator[Located]:
        for block in self.blocks():
            yield from (self.located(block, at) for at in range(len(block)))

    def blocks(self) -> Iterator[Readings]:
        """Records with a negative label stand for other events, which `located` gives."""
        return (Readings(records, self.labels.readings) for records in self._sorter.blocks())

    def located(self, block: Readings, at: int) -> Located:
        _, _, _, line, label, _ = block.records[at].item()
        if label >= 0:
            return Located(block.event(at), self.labels.files[label], line)
        if line < len(self._events):
            return self._events[int(line)]
        assert self._spilled is not None
        self._spilled.seek(line - len(self._events))
        file, line, record = self._spilled.readline().split(b" ", 2)
        return Located(parse_json(record), list(self._files)[int(file)], int(line))

    def add_readings(self, blocks: Iterable[Records]) -> None:
        furthest = np.empty(0, np.int64)
        for records in blocks:
            furthest = np.append(furthest, np.full(len(self.labels.readings) - furthest.size, _NO_POSITION))
            np.maximum.at(furthest, records["label"], records["order"])
            self._sort(records)
        known = self._arrivals.furthest
        for label, order in zip(self.labels.readings, furthest.tolist(), strict=False):
            known[label.asset] = max(known.get(label.asset, order), order)

    def add(self, items: Iterable[Located]) -> None:
        rows = []
        for item in items:
            rows.append(self._record(item))
            if len(rows) == _EVENTS_IN_MEMORY:
                self._sort(np.array(rows, RECORD))
                rows = []
        self._sort(np.array(rows, RECORD))

    def _sort(self, records: Records) -> None:
        if (is_state := self.labels.are_states()[records["label"]]).any():
            self._sorter.add_ahead(records[is_state])
            records = records[~is_state]
        self._sorter.add(records)

    def _record(self, item: Located) -> tuple[int, float, float, int, int, bool]:
        event, order = item.event, self._arrivals.place(item.event)
        usage = math.nan if event.usage is None else event.usage
        if type(event) is Reading and not event.id and len(self.labels.readings) < _MOST_LABELS:
            value = math.nan if event.value is None else event.value
            return order, usage, value, item.line, self.labels.index(item.file, event), event.good
        label = OF_SENSORS if Stream.READINGS in event.streams else OF_OTHERS
        return order, usage, math.nan, self._keep(item), label, True

    def _keep(self, item: Located) -> int:
        if len(self._events) < _EVENTS_IN_MEMORY:
            self._events.append(item)
            return len(self._events) - 1
        self._spilled = self._spilled or tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as this does
        place, file = self._spilled.tell(), self._files.setdefault(item.file, len(self._files))
        self._spilled.write(b"%d %d %b\n" % (file, item.line, item.event.to_json()))
        return len(self._events) + place
