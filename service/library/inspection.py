"""What a history holds: the work of `inspect`, and the first lines of `analyze`."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from detectors.dating import ENOUGH_RECORDS
from service.alarms.model import SeriesKey
from service.alarms.wording import USAGE_UNIT, counted, in_own_unit, listed, moment, time_at
from service.errors import InputError, LifeTableError, WarrantyTableError
from service.events.base import SUBJECT_KINDS, Event, Stream
from service.events.columns import FIRST_TIME, Readings, order_at, order_of_time, position_at
from service.events.fields import format_time
from service.events.warranty import Claim
from service.files.ages import units_in
from service.files.formats.source import Data
from service.files.history import History
from service.files.layout import Layout
from service.files.located import Located
from service.files.table import Table
from service.files.warranty_files import read_warranty
from service.files.warranty_joins import UnplacedClaim
from service.library.reading import Watcher, read_files, unwatched
from service.library.results import COUNT, NUMBER, TEXT, TIME, Result
from service.monitors.dates import is_long_absence

Position = datetime | float
_NEVER = np.iinfo(np.int64)
_BAD, _CLASHING = "marked bad, or not a number", "a second value for the same time"
_COLUMNS = {
    "subject": TEXT,
    "sensor": TEXT,
    "stream": TEXT,
    "events": COUNT,
    "first_time": TIME,
    "last_time": TIME,
}


@dataclass(slots=True)
class Extent:
    """Of one series."""

    events: Counter[str]
    first: int = _NEVER.max
    last: int = _NEVER.min
    claims: int = 0
    """A record may stand for many, as a cell of a Nevada chart does."""

    def add(self, kind: str, count: int, first: int, last: int) -> None:
        self.events[kind] += count
        self.first, self.last = min(self.first, first), max(self.last, last)


class Inspection(Result):
    """`events` counts them by type, and `unused` counts rows and readings by the reason why they are not learnt.

    `subjects` and `series` are counts. `first` and `last` are times, or else usages.
    """

    events: Counter[str]
    unused: Counter[str]

    def __init__(self, layout: Layout) -> None:
        self.events, self.unused = Counter[str](), layout.unused
        self.notes, self.doubts, self._sources = layout.notes, layout.doubts, layout.taken
        self._units: set[str | None] = set()
        self._is_history = True
        """Whether its records have dates of their own, as those of a life table do not."""
        self._latest = np.empty(0, np.int64)
        self._extents: dict[SeriesKey, Extent] = defaultdict(lambda: Extent(Counter()))

    @property
    def subjects(self) -> int:
        return self._kinds().total()

    @property
    def series(self) -> int:
        return len(self._extents)

    @property
    def first(self) -> Position | None:
        return self._span()[0]

    @property
    def last(self) -> Position | None:
        return self._span()[1]

    def _kinds(self) -> Counter[str]:
        return Counter(
            kind for kind, _ in sorted({(SUBJECT_KINDS[key.stream], key.subject) for key in self._extents})
        )

    def _span(self) -> tuple[Position | None, Position | None]:
        orders = {
            order
            for own in self._extents.values()
            if own.first <= own.last
            for order in (own.first, own.last)
        }
        positions = [position_at(order) for order in sorted(orders)]
        positions = [each for each in positions if isinstance(each, datetime)] or positions
        return (positions[0], positions[-1]) if positions else (None, None)

    def _add_event(self, event: Event) -> None:
        self.events[event.type] += 1
        order = order_at(event.time, event.usage)
        if event.usage is not None:
            self._units.add((event.tags or {}).get(USAGE_UNIT))
        for stream in event.streams:
            key = SeriesKey(stream, event.subject or "", event.sensor_name or "")
            if key in self._extents or (key.subject and len(event.streams) == 1 and event.begins_series):
                span = (_NEVER.max, _NEVER.min) if order is None else (order, order)
                self._extents[key].add(event.type, 1, *span)
                self._extents[key].claims += event.count if isinstance(event, Claim) else 0

    def _add_readings(self, readings: Readings) -> None:
        labels, orders = readings.records["label"], readings.records["order"]
        counts = np.bincount(labels, minlength=len(readings.labels))
        firsts, lasts = np.full(counts.size, _NEVER.max), np.full(counts.size, _NEVER.min)
        np.minimum.at(firsts, labels, orders)
        np.maximum.at(lasts, labels, orders)
        for at in np.flatnonzero(counts).tolist():
            key = SeriesKey(Stream.READINGS, readings.labels[at].asset, readings.labels[at].sensor)
            self._units.add((readings.labels[at].tags or {}).get(USAGE_UNIT))
            self._extents[key].add("reading", int(counts[at]), int(firsts[at]), int(lasts[at]))
        self.events += Counter(reading=len(readings))

    def _note_dates(self, orders: NDArray[np.int64]) -> None:
        """Of a block, in order."""
        distinct = orders[np.diff(orders, prepend=FIRST_TIME) != 0][-ENOUGH_RECORDS:]
        self._latest = np.union1d(self._latest, distinct)[-ENOUGH_RECORDS:]

    def _long_gone(self) -> dict[tuple[str, str], datetime]:
        """By kind and name: the last dates of subjects that have been silent for over a year, and for many of their
        usual gaps. The history is taken to end only where a few dates bear that out, since one may be wrong.
        """
        subjects: dict[tuple[str, str], list[Extent]] = defaultdict(list)
        for key, extent in self._extents.items():
            if FIRST_TIME < extent.first <= extent.last:
                subjects[SUBJECT_KINDS[key.stream], key.subject].append(extent)
        found = {}
        for subject, extents in subjects.items():
            usual = min((each.last - each.first) / max(each.events.total() - 1, 1) for each in extents)
            last = max(each.last for each in extents)
            if is_long_absence((int(self._latest[0]) - last) / 1e6, usual / 1e6):
                found[subject] = time_at(last / 1e6)
        return found

    def _in_unit(self, text: str) -> str:
        units = [unit for unit in self._units if unit]
        return in_own_unit(text, {USAGE_UNIT: units[0]}) if len(units) == 1 else text

    def _dates(self) -> str:
        first, last = self._span()
        return (
            "" if first is None or last is None else self._in_unit(f"{in_words(first)} to {in_words(last)}")
        )

    def _counts(self) -> dict[SeriesKey, str]:
        """Each series' events, in words."""
        return {key: _in_words(own.events, own.claims) for key, own in sorted(self._extents.items())}

    def to_dict(self) -> dict[str, Any]:
        """What `forewarn inspect --json` prints."""
        first, last = (format_time(each) if isinstance(each, datetime) else each for each in self._span())
        counts = {"events": dict(self.events), "subjects": self.subjects, "series": self.series}
        words = {"unused": dict(+self.unused), "doubts": self.doubts, "notes": self.notes}
        return counts | {"first": first, "last": last} | words

    def to_arrow(self) -> pa.Table:
        """A row for each series."""
        rows = []
        for key, own in sorted(self._extents.items()):
            row: dict[str, Any] = {
                "subject": key.subject,
                "sensor": key.sensor or None,
                "stream": key.stream.value,
            }
            for end, order in (("first", own.first), ("last", own.last)) if own.first <= own.last else ():
                row[f"{end}_{'time' if order > FIRST_TIME else 'usage'}"] = position_at(order)
            rows.append(row | {"events": own.events.total()})
        return pa.Table.from_pylist(rows, pa.schema(_COLUMNS | {"first_usage": NUMBER, "last_usage": NUMBER}))

    def lines(self) -> list[str]:
        first, last = (None if each is None else in_words(each) for each in self._span())
        subjects = listed([counted(count, kind) for kind, count in self._kinds().items()]) or "no subject"
        span = "" if first is None else f", at {first}" if first == last else f", from {first} to {last}"
        told = _in_words(self.events, sum(own.claims for own in self._extents.values()))
        lines = [f"{told or 'Nothing'} of {subjects}, in {self.series:,} series{self._in_unit(span)}."]
        if unused := (+self.unused).most_common():
            lines.append(f"Not used: {'; '.join(f'{count:,} ({reason})' for reason, count in unused)}.")
        return lines


def in_words(position: Position) -> str:
    return moment(position.timestamp(), True) if isinstance(position, datetime) else moment(position, False)


def _in_words(events: Counter[str], claims: int) -> str:
    told = {
        kind: counted(count, kind.replace("_", " ").replace("work", "planned order"))
        for kind, count in events.most_common()
    }
    if "shipment" in told:
        told.pop("tick", None)  # It only says where the table ends.
    if claims != events["claim"]:
        told["claim"] = f"{counted(claims, 'claim')} (in {counted(events['claim'], 'record')})"
    return listed(list(told.values()))


def inspect(sources: Sequence[Data], layout: Layout, watch: Watcher = unwatched) -> Inspection:
    """As `analyze` and `send` would read them; or as `warranty` or `life` would, if they are only for that."""
    try:
        history = read_files(sources, layout, watch)
    except WarrantyTableError as error:
        for told in (layout.notes, layout.doubts, layout.unused):
            told.clear()
        layout.doubt(str(error))
        try:
            return inspect_warranty(sources, layout)
        except InputError:
            if not isinstance(error, LifeTableError):
                raise
        return inspect_lives(sources, layout)
    return inspection_of(history, layout)


def inspection_of(history: History, layout: Layout) -> Inspection:
    found, falls = Inspection(layout), _FallingMeters(layout)
    for block in history.blocks():
        plain = block[np.flatnonzero(block.records["label"] >= 0)]
        found._add_readings(plain)
        found.unused += Counter({_BAD: int((~plain.records["good"]).sum()), _CLASHING: _clashes(plain)})
        for at in np.flatnonzero(block.records["label"] < 0).tolist():
            found._add_event(event := history.located(block, at).event)
            falls.hear(event)
    return found


def inspect_warranty(sources: Sequence[Data], layout: Layout) -> Inspection:
    found = Inspection(layout)
    for item in read_warranty(sources, layout, lambda _: None):
        if not isinstance(item, Located):
            found._is_history = False
            kind, time = (
                ("claim", item.time) if isinstance(item, UnplacedClaim) else ("vintage", item.vintage)
            )
            found.events[kind] += 1
            extent = found._extents[SeriesKey(Stream.WARRANTY, item.product)]
            extent.add(kind, 1, *[order_of_time(time)] * 2)
            extent.claims += item.units if isinstance(item, UnplacedClaim) else 0
        elif item.event.subject:
            found._add_event(item.event)
    found._is_history &= not any("age" in taken.values() for taken in layout.taken.values())
    return found


class _OfLives(Inspection):
    def lines(self) -> list[str]:
        return [
            f"A life table of {listed([counted(self.events[kind], kind) for kind in ('failure', 'survivor')])}."
        ]


def inspect_lives(sources: Sequence[Data], layout: Layout) -> Inspection:
    found = _OfLives(layout)
    found._is_history = False
    for data in sources:
        for units in units_in(Table(data, layout, lambda _: None), None, None)[0]:
            found.events["failure" if units.upper < math.inf else "survivor"] += int(units.number)
    return found


def _clashes(readings: Readings) -> int:
    names: dict[tuple[str, str], int] = {}
    series = np.array(
        [names.setdefault((each.asset, each.sensor), len(names)) for each in readings.labels], np.int32
    )
    series = series[readings.records["label"]]
    in_turn = np.argsort(series, kind="stable")
    return int(((np.diff(series[in_turn]) == 0) & (np.diff(readings.records["order"][in_turn]) == 0)).sum())


class _FallingMeters:
    _MOST_NAMED = 10

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._latest: dict[str | None, Event] = {}
        self._named: set[str | None] = set()

    def hear(self, event: Event) -> None:
        if event.type != "failure" or event.time is None or event.usage is None:
            return
        before, self._latest[event.subject] = self._latest.get(event.subject, event), event
        is_news = event.subject not in self._named and len(self._named) < self._MOST_NAMED
        if is_news and event.usage < (before.usage or 0) and event.time != before.time:
            self._named.add(event.subject)
            self._layout.doubt(
                f"{event.subject}: usage falls while dates rise, on {in_words(event.time)}."
                " If it has fallen far, that is a new meter, which carries on from the old one"
            )
