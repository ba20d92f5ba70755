"""A class's summaries as one table, and its lives as ranges of that table's rows."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook import Lives
from detectors.outlook.lives import Mask, rows_between
from service.alarms.wording import DAY
from service.backtest.machines import Sensors
from service.config.base import Length
from service.events.base import Event
from service.events.control import Tick
from service.lives import asset_rule
from service.monitors.pauses import is_idle
from service.monitors.sensors.rule import period_of
from service.outlook.members import ClassName, Cut, Member
from service.outlook.summaries import NO_SUMMARY, Cells, joined
from service.peers.census import present

_MOST_SENSORS = 64


class Part(NamedTuple):
    """What has lives of its own: a component, or with no `name`, the machine less the components that are `apart`."""

    name: str | None = None
    apart: frozenset[str] = frozenset()
    sensors: Sensors = None

    def fails_at(self, cut: Cut) -> bool:
        return self.name in cut.components if self.name else bool(cut.components - self.apart)

    def ends_at(self, cut: Cut) -> bool:
        if cut.components:
            return self.fails_at(cut) or None in cut.components
        return cut.sensors is None or self.sensors is None or bool(cut.sensors & self.sensors)


class Spans(NamedTuple):
    """A part's lives, member by member. `born` and `died` are on the class's clock, and `died` may be infinite.

    `due` is when its end is judged, and `known` when it may be learnt from.
    """

    owners: Ints
    first: Ints
    last: Ints
    born: Floats
    entered: Floats
    died: Floats
    failed: Mask
    due: Floats
    known: Floats


class Roster:
    """Failures are placed among the rows by their dates, if both have them. Ages are `timed`, or else in usage.

    A row is `due` at the end of its period. In a class with no dates, a member's rows are due at 1, 2, 3 and so on.
    """

    def __init__(
        self, name: ClassName, members: Sequence[Member], timed: bool | None = None, step: float | None = None
    ) -> None:
        self.name, self.members = name, members
        read = [each for each in members if each.summary.cells.periods.size]
        failures = [failure for each in members for failure in each.failures]
        self.is_dated = (
            2 * sum(each.summary.is_dated for each in read) >= len(read)
            if read
            else any(f.time for f in failures)
        )
        has_usage = any(not np.isnan(each.summary.cells.usages).all() for each in read)
        self.by_date = self.is_dated and (
            not has_usage or 2 * sum(bool(f.time) for f in failures) >= len(failures)
        )
        if timed is None:
            timed = next(
                (rule.horizon.timed for each in read for rule in each.rules if rule.horizon), self.by_date
            )
        self.timed = self.is_dated and (timed or not has_usage)
        self.step = (
            (step or asset_rule(members[0].config, members[0].name).summary_every) if self.is_dated else 1.0
        )
        counts = Counter(sensor for each in read for sensor in each.summary.sensors)
        self.rules = {
            sensor: next(e for e in read if sensor in e.summary.sensors).rule(sensor) for sensor in counts
        }
        plain = (s for s, rule in self.rules.items() if not (rule.state or period_of(rule, s)))
        self.sensors = sorted(sorted(plain, key=lambda sensor: (-counts[sensor], sensor))[:_MOST_SENSORS])
        cells = [self._cells(each) for each in members]
        first, self.now = (
            _believed(cells, [event for each in members for event in each.events if type(event) is not Tick])
            if self.is_dated
            else (0.0, math.inf)
        )
        is_stray = ((each.times < first) | (each.times > self.now) for each in cells)
        self._fill(
            [each.only(~stray) if stray.any() else each for each, stray in zip(cells, is_stray, strict=True)]
        )
        self._spans: dict[Part, Spans] = {}

    def _cells(self, member: Member) -> Cells:
        cells = member.summary.cells if member.summary.is_dated == self.is_dated else NO_SUMMARY.cells
        is_kept = ~np.isnan(cells.usages) | (self.by_date and self.timed)
        if member.events and (idle := member.log(self.by_date).idle).size:
            is_kept &= ~is_idle(idle, cells.times if self.by_date else cells.usages)
        return cells if is_kept.all() else cells.only(is_kept)

    def _fill(self, each: list[Cells]) -> None:
        self.bounds = np.cumsum([0, *(cells.periods.size for cells in each)])
        self.owners, rows = rows_between(self.bounds[:-1], self.bounds[1:])
        bare = joined([cells._replace(means=NO_SUMMARY.cells.means) for cells in each])
        periods, self.times, self.usages, self.backfill, _ = bare
        self.values = np.full((rows.size, len(self.sensors)), np.nan, np.float32)
        columns = {sensor: place for place, sensor in enumerate(self.sensors)}
        self.clock = (self.times if self.timed else self.usages).copy()
        for member, cells, first, last in zip(self.members, each, self.bounds, self.bounds[1:], strict=False):
            if own := [
                place
                for place, sensor in enumerate(member.summary.sensors)
                if sensor in columns and first < last
            ]:
                self.values[first:last, [columns[member.summary.sensors[place]] for place in own]] = (
                    cells.means[:, own]
                )
            if self.is_dated and not self.timed and first < last:  # The meter may have been replaced.
                self.clock[first + 1 : last] = cells.usages[0] + np.diff(cells.usages).clip(0).cumsum()
        self.due = (
            self.end_of_period(periods / 1e6) if self.is_dated else rows - self.bounds[self.owners] + 1.0
        )
        self._dues = np.unique(self.due)
        self._keys = self.owners * (self._dues.size + 1) + np.searchsorted(self._dues, self.due)

    def end_of_period(self, times: Floats) -> Floats:
        return np.asarray((np.floor(np.round(times / self.step, 9)) + 1) * self.step)

    def rows_until(self, due: float, members: Ints) -> Ints:
        """For each member, the row after the last that is due by then."""
        place = np.searchsorted(self._dues, due, "right")
        return np.searchsorted(self._keys, members * (self._dues.size + 1) + place)

    def horizon_of(self, member: Member) -> float | None:
        """The longest that is configured for any of its sensors."""
        lengths = (self.on_clock(member, rule.horizon) for rule in member.rules if rule.horizon)
        return max((length for length in lengths if length > 0), default=None)

    def on_clock(self, member: Member, length: Length) -> float:
        """NaN if it is in the other unit, and the member's readings do not give both."""
        return length.amount * (
            1.0 if length.timed == self.timed else member.summary.pace ** (1 if self.timed else -1)
        )

    def spans(self, part: Part) -> Spans:
        if part not in self._spans:
            found = [
                (number, *life)
                for number in range(len(self.members))
                for life in self._spans_of(number, part)
            ]
            table = np.array(found, np.float64).reshape(-1, len(Spans._fields)).T
            whole = table[:3].astype(np.int64)
            self._spans[part] = Spans(
                whole[0], whole[1], whole[2], table[3], table[4], table[5], table[6] > 0, table[7], table[8]
            )
        return self._spans[part]

    def _spans_of(self, number: int, part: Part) -> list[tuple[float, ...]]:
        member, (base, top) = self.members[number], self.bounds[number : number + 2].tolist()
        clock, log = self.clock[base:top], member.log(self.by_date) if member.events or member.ends else None
        places = self.times[base:top] if self.by_date else np.maximum.accumulate(self.usages[base:top])
        if self.by_date != self.timed and base == top:
            return []

        def on_clock(at: float) -> float:
            return at if self.by_date == self.timed else float(np.interp(at, places, clock))

        born = (
            on_clock(log.start) if log and log.start is not None and self.by_date == self.timed else math.nan
        )
        if base < top and not born <= clock[0]:
            born = float(clock[0]) if self.timed else 0.0
        first, found = base, list[tuple[float, ...]]()
        entered = float(clock[0]) - born if base < top else 0.0
        for cut in filter(part.ends_at, log.cuts if log else ()):
            if self.by_date and cut.components and cut.at > self.now:  # Its year is wrong.
                continue
            at = cut.at if cut.at < math.inf or base == top else float(places[-1])
            last, died = base + int(np.searchsorted(places, at, "right")), on_clock(at)
            due = (
                float(self.end_of_period(np.array(at)))
                if self.by_date and at < math.inf
                else self.due[max(last - 1, base)]
                if base < top
                else -math.inf
            )
            if died > born:
                known = max(due, cut.known) if self.is_dated else -math.inf
                found.append(
                    (
                        first,
                        max(last, first),
                        born,
                        entered * (first < last),
                        died,
                        part.fails_at(cut) and self._is_believed(first, last, born, died),
                        due,
                        known,
                    )
                )
            # The row in which a life ends is a mixture of two.
            is_mixed = self.by_date and last < top and self.due[last] <= due
            first, born, entered = max(last + is_mixed, first), died, 0.0
        if first < top or (base == top and born < math.inf and log and not log.is_over):
            found.append((first, top, born, entered, math.inf, False, math.inf, math.inf))
        return found

    def _is_believed(self, first: int, last: int, born: float, died: float) -> bool:
        """Not a failure that came longer after its life's last reading than that life was read for."""
        return first >= last or died - self.clock[last - 1] <= max(self.clock[last - 1] - born, 7 * self.step)

    def lives(self, spans: Spans, until: float) -> tuple[Lives, Ints]:
        """As they were known by then, with the table's row for each of their rows. They have no values yet."""
        last = np.clip(self.rows_until(until, spans.owners), spans.first, spans.last)
        owners, rows = rows_between(spans.first, last)
        sizes, ages = last - spans.first, self.clock[rows] - spans.born[owners]
        ends, has_ended = np.cumsum(sizes), (spans.known <= until) & (spans.died < math.inf)
        is_unread = np.diff(self.bounds)[spans.owners] == 0
        seen = np.minimum(min(until, self.now), spans.died) - spans.born if self.timed else 0.0
        so_far = np.where(sizes > 0, np.append(0.0, ages)[ends], np.where(is_unread, seen, 0.0))
        # One that did not fail is known to have lasted only for as long as it was read.
        is_whole = has_ended & (spans.failed | (sizes == 0))
        lengths = np.where(is_whole, spans.died - spans.born, so_far).clip(0)
        lives = Lives(
            ends - sizes, ends, spans.entered, lengths, spans.failed & has_ended, ages, self.values[:0]
        )
        return lives, rows


def some_spans(spans: Spans, chosen: Mask) -> Spans:
    return Spans(*(each[chosen] for each in spans))  # type: ignore[arg-type]


def _believed(cells: list[Cells], events: list[Event]) -> tuple[float, float]:
    """The first date of a reading, and the last of any record, less a few that lie as far off as a wrong year does."""
    times = np.unique(np.concatenate([each.times for each in cells]))
    days = np.flatnonzero(np.diff(times // DAY, prepend=-math.inf, append=math.inf))
    ends = times[np.union1d(days[:-1], days[1:] - 1)]
    logged = [event.known_at for event in events if event.known_at]
    return -present(-ends, None, timed=True), present(np.append(ends, logged), None, timed=True)
