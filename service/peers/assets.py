"""A class of assets, week by week. Each week costs time linear in the members and their failures."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats, Ints
from detectors.peers import worst_bursts
from service.alarms.wording import DAY, YEAR
from service.config.rules import AssetRule
from service.events.base import Event
from service.events.control import Reset, Retire, Retract
from service.events.failures import Start
from service.lives import Life, is_new_meter, lives_of
from service.monitors.dates import count_believed
from service.peers.census import Census, Scale, present
from service.peers.classes import Member

_WEEK, _MONDAY = 7 * DAY, 4 * DAY
_MOST_WEEKS = 5200
_USAGE_STEP, _MOST_USAGE_STEPS = 1.03, 400
_WINDOWS = (2, 4, 8, 13, 26, 52, 104)
_LONGEST_BURST = 30 * DAY
_NO_STARTS = "with no start records, the number in service is taken to be constant"


class AssetRecord:
    """A class with no dates runs on usage. Its members are then compared at the same usage, in steps of 3%."""

    def __init__(self, members: list[Member], tick: float | None) -> None:
        timed = 2 * sum(any(event.time for event in member.events) for member in members) >= len(members)
        found = [(member, life) for member in members for life in _lives_of(member, timed)]
        self.lives = [member for member, _ in found]
        self._is_counted = 2 * len({member.name for member, life in found if life.is_stated}) >= len(members)
        begins = _log_begins([life for _, life in found], self._is_counted) if timed else -math.inf
        runs = [(number, *run) for number, (_, life) in enumerate(found) for run in life.running()]
        incidents = [
            (number, each.at, each.known, each.withdrawn, life.is_stated or each.at > life.start)
            for number, (_, life) in enumerate(found)
            for each in life.incidents + life.retracted
            if each.is_judged and each.at >= begins
        ]
        table = np.array(runs).reshape(-1, 3).T
        self._runners, self._runs = table[0].astype(np.int64), np.maximum(table[1:], begins)
        owners, self._at, self._known, self._withdrawn, counts = np.array(incidents).reshape(-1, 5).T
        self._owners, self._counts = owners.astype(np.int64), counts > 0
        self._ends = np.array([life.end for _, life in found])
        self._is_whole = np.array([life.is_end_known for _, life in found], bool)
        dates = [event.known_at if timed else event.usage for member in members for event in member.events]
        self.now = present([date for date in dates if date is not None], tick if timed else None, timed)
        self.edges = _weeks(self._runs[0], self.now) if timed else _usage_steps(self._at, self.now)
        self._periods: Ints = np.digitize(self._at, self.edges[1:-1])
        self._unit = YEAR if timed else 1000.0
        self.scale = Scale("asset", "failure", "1,000 usage units", timed=False)
        if timed:
            self.scale = Scale(
                "asset", "failure", "year", True, 52, _WINDOWS, "" if self._is_counted else _NO_STARTS
            )

    def censuses(self) -> Iterator[Census]:
        edges, lives = self.edges, len(self.lives)
        widths = np.diff(edges)
        ends = np.minimum(self._runs, self.now)
        first, last = np.asarray(np.interp(ends, edges, np.arange(edges.size)))
        exposure, in_service = (
            (_after(first[chosen], widths.size) - _after(last[chosen], widths.size)).clip(0).round(6)
            for chosen in (np.ones(first.size, bool), self._is_whole[self._runners])
        )
        sides = [(side.astype(np.int64), side % 1) for side in (first, last)]
        pace = in_service * widths / self._unit if self._is_counted else widths / self._unit

        def accumulated(by_period: Floats) -> Floats:
            """For each life, over the parts of the periods for which it was running."""
            steps = np.append(by_period, np.zeros(edges.size - by_period.size))
            sums = np.cumsum(steps) - steps
            start, end = (sums[whole] + part * steps[whole] for whole, part in sides)
            return np.bincount(self._runners, end - start, lives).astype(np.float64)

        for period in range(widths.size):
            moment = min(edges[period + 1], np.nextafter(self.now, math.inf))
            known = (self._known < moment) & (moment <= self._withdrawn)
            counted = known & self._counts
            by_period = np.bincount(self._periods[counted], minlength=period + 1).astype(np.float64)
            whole = counted & self._is_whole[self._owners] if self._is_counted else known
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


def _lives_of(member: Member, timed: bool) -> list[Life]:
    """None if its meter was set back to 0, since usage alone then does not say which life a record is from."""
    assert isinstance(member.rule, AssetRule)
    if not timed and any(map(is_new_meter, member.events)):
        return []
    return lives_of(_machine_by_machine(member), member.rule, timed)


def _machine_by_machine(member: Member) -> list[Event]:
    """By their dates, so that the order of arrival decides nothing: a record that was entered after a `retire` is
    still that of the machine which it is dated to.
    """
    retired = sorted({e.time.timestamp() for e in member.events if isinstance(e, Retire) and e.time})
    placed, machine_of_id = [], dict[str | None, int]()
    for known, event in member.in_order():
        count = bisect_right if isinstance(event, Start | Reset) else bisect_left
        machine = count(retired, event.time.timestamp() if event.time else known)
        if isinstance(event, Retract) and event.id:
            machine = machine_of_id.get(event.id, machine)
        machine_of_id[event.id] = machine
        placed.append((machine, isinstance(event, Retire) and bool(event.time), event))
    return [event for _, _, event in sorted(placed, key=itemgetter(0, 1))]


def _log_begins(lives: list[Life], has_starts: bool) -> float:
    """If most of the starts before the first failure are together, they say when observation began. Scattered ones
    may be dates of installation, from years that the log does not cover. It then begins at its first failure, less a
    few that lie far before the rest.
    """
    starts = np.sort([life.start for life in lives if life.is_stated])
    if has_starts and starts.size:
        together = np.searchsorted(starts, starts + _WEEK) - np.arange(starts.size)
        first_failure = min((each.at for life in lives for each in life.judged), default=math.inf)
        early = int(np.searchsorted(starts, first_failure, side="right"))
        if early and 2 * together[:early].max() > early:
            return float(starts[together[:early].argmax()])
    dates = np.unique([each.at for life in lives for each in life.judged])[:100]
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
