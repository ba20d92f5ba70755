"""A class of assets, week by week. Each week costs time linear in the members and their failures."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats, Ints
from detectors.peers import worst_bursts
from service.alarms.wording import DAY, YEAR
from service.monitors.dates import count_believed
from service.peers.census import Census, Scale, backfills_at, present
from service.peers.classes import Member
from service.peers.histories import History, history_of, is_timed

_WEEK, _MONDAY = 7 * DAY, 4 * DAY
_MOST_WEEKS = 5200
_USAGE_STEP, _MOST_USAGE_STEPS = 1.03, 400
_WINDOWS = (2, 4, 8, 13, 26, 52, 104)
_LONGEST_BURST = 30 * DAY
_NO_STARTS = "with no start records, the number in service is taken to be constant"


class AssetRecord:
    """A class with no dates runs on usage. Its members are then compared at the same usage, in steps of 3%."""

    def __init__(self, members: list[Member], tick: float | None, others: Sequence[History] = ()) -> None:
        """`others` are further members, already boiled down on the class's axis."""
        timed = is_timed(members, others)
        self.histories = histories = sorted(
            [*others, *(history_of(member, timed) for member in members)], key=lambda each: each.member.name
        )
        self.rule = histories[0].member.rule
        sizes = np.array([len(each.lives) for each in histories])
        whose, firsts = np.repeat(np.arange(sizes.size), sizes), np.cumsum(sizes) - sizes
        self.lives = [histories[index].member for index in whose.tolist()]
        starts, self._ends, is_stated = np.concatenate([each.lives for each in histories]).T
        runs = _joined([each.runs for each in histories], firsts)
        incidents = _joined([each.incidents for each in histories], firsts)
        self._is_counted = 2 * np.unique(whose[is_stated > 0]).size >= len(histories)
        failures = incidents[2, incidents[4] == math.inf]
        self._begins = _log_begins(starts[is_stated > 0], failures, self._is_counted) if timed else -math.inf
        self._runners, self._is_run_whole = runs[0].astype(np.int64), runs[1] > 0
        self._runs = np.maximum(runs[2:], self._begins)
        owners, is_whole, self._at, self._known, self._withdrawn, counts = incidents.compress(
            incidents[2] >= self._begins, axis=1
        )
        self._owners, self._is_whole, self._counts = owners.astype(np.int64), is_whole > 0, counts > 0
        dates = np.concatenate([each.dates for each in histories])
        self.now = present(dates[:, 0], tick if timed else None, timed)
        self.edges = _weeks(self._runs[0], self.now) if timed else _usage_steps(self._at, self.now)
        self.backfills = backfills_at(self.edges, dates)
        self._periods: Ints = np.digitize(self._at, self.edges[1:-1])
        self._unit = YEAR if timed else 1000.0
        self.scale = Scale("asset", "failure", "1,000 usage units", timed=False)
        if timed:
            self.scale = Scale(
                "asset", "failure", "year", True, 52, _WINDOWS, "" if self._is_counted else _NO_STARTS
            )

    def before(self, period: int) -> tuple[object, ...]:
        """All that decides the alarms of the earlier periods, to be compared, but for each member's own history."""
        edges, backfills = self.edges[: period + 1], self.backfills[: period + 1]
        all_ended = min(self._ends.max(initial=-math.inf), edges[-1])
        return (
            edges.tobytes(),
            backfills.tobytes(),
            all_ended,
            self._begins,
            self._is_counted,
            self.scale,
            self.rule,
        )

    def censuses(self, since: int = 0) -> Iterator[Census]:
        edges, lives = self.edges, len(self.lives)
        widths = np.diff(edges)
        ends = np.minimum(self._runs, self.now)
        first, last = np.asarray(np.interp(ends, edges, np.arange(edges.size)))
        exposure, in_service = (
            (_after(first[chosen], widths.size) - _after(last[chosen], widths.size)).clip(0).round(6)
            for chosen in (np.ones(first.size, bool), self._is_run_whole)
        )
        sides = [(side.astype(np.int64), side % 1) for side in (first, last)]
        pace = in_service * widths / self._unit if self._is_counted else widths / self._unit

        def accumulated(by_period: Floats) -> Floats:
            """For each life, over the parts of the periods for which it was running."""
            steps = np.append(by_period, np.zeros(edges.size - by_period.size))
            sums = np.cumsum(steps) - steps
            start, end = (sums[whole] + part * steps[whole] for whole, part in sides)
            return np.bincount(self._runners, end - start, lives).astype(np.float64).clip(0)

        for period in range(since, widths.size):
            moment = min(edges[period + 1], np.nextafter(self.now, math.inf))
            known = (self._known < moment) & (moment <= self._withdrawn)
            counted = known & self._counts
            by_period = np.bincount(self._periods[counted], minlength=period + 1).astype(np.float64)
            whole = counted & self._is_whole if self._is_counted else known
            owners, periods = self._owners[whole], self._periods[whole]
            yield Census(
                np.bincount(self._owners[counted], minlength=lives).astype(np.float64),
                accumulated(by_period / np.maximum(exposure[: period + 1], 1e-3)),
                accumulated(widths[: period + 1] / self._unit),
                self._ends < moment,
                np.bincount(periods, minlength=period + 1).astype(np.float64),
                pace[: period + 1],
                partial(_without_worst, owners, periods, period + 1),
                partial(self._bursts, counted, float(exposure[: period + 1] @ widths[: period + 1]), moment),
            )

    def _bursts(self, counted: NDArray[np.bool_], exposure: float, moment: float) -> tuple[float, Floats]:
        usual_gap, age = exposure / max(counted.sum(), 1), moment - self.edges[0]
        longest = min(usual_gap / 8, _LONGEST_BURST) if self.scale.timed else min(usual_gap, age) / 20
        return 1.0, worst_bursts(self._owners[counted], self._at[counted], longest, len(self.lives))


def _joined(tables: list[Floats], firsts: Ints) -> Floats:
    """The columns of all the members' tables, with their lives numbered through the class."""
    columns = np.concatenate(tables).T
    columns[0] += np.repeat(firsts, [len(table) for table in tables])
    return columns


def _log_begins(starts: Floats, failures: Floats, has_starts: bool) -> float:
    """If most of the starts before the first failure are together, they say when observation began. Scattered ones
    may be dates of installation, from years that the log does not cover. It then begins at its first failure, less a
    few that lie far before the rest.
    """
    starts = np.sort(starts)
    if has_starts and starts.size:
        together = np.searchsorted(starts, starts + _WEEK) - np.arange(starts.size)
        early = int(np.searchsorted(starts, failures.min(initial=math.inf), side="right"))
        if early and 2 * together[:early].max() > early:
            return float(starts[together[:early].argmax()])
    dates = np.unique(failures)[:100]
    if not dates.size:
        return -math.inf
    return float(dates[-count_believed(-dates[::-1], dates.size, timed=True)])


def _after(points: Floats, periods: int) -> Floats:
    """For each period, the sum over the points of the share of it that lies after them."""
    whole = points.astype(np.int64)
    shares: Floats = np.cumsum(np.bincount(whole, minlength=periods + 1), dtype=np.float64) - np.bincount(
        whole, points % 1, periods + 1
    )
    return shares[:periods]


def _without_worst(owners: Ints, periods: Ints, count: int, window: int) -> Floats:
    worst = np.bincount(owners[periods >= count - window], minlength=1).argmax()
    return np.bincount(periods[owners != worst], minlength=count).astype(np.float64)


def _weeks(starts: Floats, now: float) -> Floats:
    """From Monday to Monday, in UTC."""
    now = max(now, -1e11)
    first, last = ((date - _MONDAY) // _WEEK for date in (starts.min(initial=now), now))
    return _MONDAY + _WEEK * np.arange(max(first, last - _MOST_WEEKS), last + 2)


def _usage_steps(failures: Floats, now: float) -> Floats:
    now = max(now, 1e-9)
    first, last = (
        math.log(usage, _USAGE_STEP) // 1 for usage in (failures[failures > 0].min(initial=now), now)
    )
    return np.append(0, _USAGE_STEP ** np.arange(max(first, last - _MOST_USAGE_STEPS), last + 2))
