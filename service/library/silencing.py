"""The search for the smallest tuning that silences some of a machine's cases, and keeps others.

Each sensor has a ladder of settings, from the mildest to the most drastic. A sensor that still warns in a case that is
to be silenced climbs one step, and the machine is replayed again, so a change that is blamed on a neighbour is followed
there too.

A tuning must pass two replays. In one it applies from the first reading, as in a preview. That alone would flatter it:
a sensor learns from what does not alarm, so silencing the first case can be enough to silence the rest, while the live
sensor has learnt from none of them. So in the other it is applied just before each case, as it will be before the next.
"""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from service.alarms.gathering import is_trouble
from service.alarms.model import Alarm
from service.config.rules import SensorRule
from service.events.columns import order_at
from service.events.control import Tuning
from service.events.fields import LARGEST_NUMBER, seconds_of
from service.library.preview import Rerun
from service.monitors.sensors.names import is_temperature

_BUDGETS = (1e5, 1e6, 1e7, 1e8, 1e10, 1e12, 1e15)
"""Readings per false warning. The bounds grow with its normal quantile, so that they about double in all."""
_MILD_BUDGET = 1e7
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_Setting = tuple[str, float | str]


class Span(NamedTuple):
    """One episode. Its ends are orders, as readings have."""

    sensor: str
    start: float
    end: float
    raised: list[Alarm]
    """The alarms that opened it and made it worse."""

    def meets(self, other: "Span") -> bool:
        return self.start <= other.end and other.start <= self.end


class Catch(NamedTuple):
    """A failure, which only an alarm in the `window` before it catches."""

    at: float
    window: float
    timed: bool

    def is_made_by(self, spans: Iterable[Span]) -> bool:
        alarms = (alarm for span in spans for alarm in span.raised)
        places = (seconds_of(alarm.time) if self.timed else alarm.usage for alarm in alarms)
        return any(place is not None and self.at - self.window <= place < self.at for place in places)


@dataclass(frozen=True, eq=False)
class PastCase:
    """`spans` are its episodes that a tuning can touch."""

    id: str
    spans: list[Span]
    catches: Sequence[Catch] = ()

    @property
    def sensors(self) -> set[str]:
        return {span.sensor for span in self.spans}

    def during(self, replayed: Iterable[Span]) -> list[Span]:
        return [span for span in replayed if any(map(span.meets, self.spans))]

    def raised_in(self, replayed: Iterable[Span]) -> list[Span]:
        """By its own sensors."""
        return [span for span in self.during(replayed) if span.sensor in self.sensors]


class Trial(NamedTuple):
    """What came of some tunings. Nothing is known to be `lost` while any sensor is `noisy`."""

    tunings: dict[str, Tuning]
    noisy: set[str]
    lost: list[PastCase]
    replays: list[list[Span]]


def spans_of(alarms: Iterable[Alarm], until: float = math.inf) -> list[Span]:
    """Of the drifts and limits among them. One that has no dated end lasts `until`."""
    found: dict[str, Span] = {}
    for alarm in alarms:
        at, known = order_at(alarm.time, alarm.usage), found.get(alarm.episode)
        if at is None or alarm.monitor not in ("drift", "limit_forecast") or not is_trouble(alarm.severity):
            continue
        if alarm.status != "resolved":
            found.setdefault(alarm.episode, Span(alarm.sensor or "", at, until, [])).raised.append(alarm)
        elif known:
            found[alarm.episode] = known._replace(end=at)
    return sorted(found.values(), key=lambda span: span.start)


def cuts_between(cases: Iterable[PastCase]) -> list[int]:
    """Halfway from the end of each case to the start of the next."""
    ends = sorted((case.spans[0].start, max(span.end for span in case.spans)) for case in cases if case.spans)
    return [(int(end) + int(start)) // 2 for (_, end), (start, _) in pairwise(ends) if end < start]


class Search:
    """`rerun` has the `cuts`, and raises every one of these cases under the tunings in force.

    `rule_of` gives a sensor's rule with its tuning in force.
    """

    def __init__(
        self,
        rerun: Rerun,
        cuts: Sequence[int],
        unwanted: Sequence[PastCase],
        wanted: Sequence[PastCase],
        rule_of: Callable[[str], SensorRule],
    ) -> None:
        self._rerun, self._ends, self._rule_of = rerun, [*cuts, math.inf], rule_of
        self._unwanted, self._wanted, self._present = unwanted, wanted, spans_of(rerun.present)
        self._ladders: dict[str, list[_Setting]] = {}

    def run(self) -> Trial:
        """If the mildest tuning that silences them loses a case, each other kind of setting is tried in its place."""
        culprits = sorted(self._noisy(self._present, ()))
        steps, best = self._climb(dict.fromkeys(culprits, 0))
        for sensor in list(steps) if not best.noisy else ():
            kinds = [key for key, _ in self._ladders[sensor]]
            for first in (step for step in range(1, len(kinds)) if kinds[step] != kinds[step - 1]):
                if first > steps[sensor] and any(sensor in case.sensors for case in best.lost):
                    other_steps, other = self._climb(steps | {sensor: first})
                    if not other.noisy and len(other.lost) < len(best.lost):
                        steps, best = other_steps, other
        return self._pared(best, culprits)

    def _pared(self, best: Trial, culprits: Container[str]) -> Trial:
        """A neighbour that took the blame on the way up may need no tuning in the end."""
        for sensor in [name for name in best.tunings if name not in culprits]:
            other = self._try({name: each for name, each in best.tunings.items() if name != sensor})
            if not other.noisy and len(other.lost) <= len(best.lost):
                best = other
        return best

    def _climb(self, steps: dict[str, int]) -> tuple[dict[str, int], Trial]:
        """If it stays noisy, that is of the sensors which have reached the top."""
        while not (spent := {name for name, step in steps.items() if step >= len(self._ladders[name])}):
            trial = self._try({name: self._tuning(name, step) for name, step in steps.items()})
            if not trial.noisy:
                return steps, trial
            steps = steps | {name: steps.get(name, -1) + 1 for name in sorted(trial.noisy)}
        return steps, Trial({}, spent, [], [])

    def _tuning(self, sensor: str, step: int) -> Tuning:
        return self._rerun.in_force[sensor].model_copy(update=dict([self._ladders[sensor][step]]))

    def _try(self, tunings: dict[str, Tuning]) -> Trial:
        replays = []
        for replayed in self._replays(tunings):
            if noisy := self._noisy(replayed, tunings):
                return Trial(tunings, noisy, [], [])
            replays.append(replayed)
        lost = [case for case in self._wanted if not all(self._keeps(case, each) for each in replays)]
        return Trial(tunings, set(), lost, replays)

    def _replays(self, tunings: Mapping[str, Tuning]) -> Iterator[list[Span]]:
        stretches = zip(self._rerun.stretches_under(tunings), self._ends, strict=True)
        yield [span for alarms, end in stretches for span in spans_of(alarms, end)]
        yield spans_of(self._rerun.under(tunings))

    def _noisy(self, replayed: Sequence[Span], tuned: Container[str]) -> set[str]:
        """Those that warn in an unwanted case, and the tuned ones that warn where nothing did before.

        Each gets its ladder from the alarms with which it is first heard.
        """
        spans = [span for case in self._unwanted for span in case.during(replayed)]
        spans += [s for s in replayed if s.sensor in tuned and not any(map(s.meets, self._present))]
        noisy = {span.sensor for span in spans}
        for sensor in noisy - self._ladders.keys():
            alarms = [alarm for span in spans if span.sensor == sensor for alarm in span.raised]
            self._ladders[sensor] = list(_ladder(sensor, self._rule_of(sensor), alarms))
        return noisy

    def _keeps(self, case: PastCase, replayed: Sequence[Span]) -> bool:
        before, after = case.raised_in(self._present), case.raised_in(replayed)
        return bool(after) and all(each.is_made_by(after) for each in case.catches if each.is_made_by(before))


def _ladder(sensor: str, rule: SensorRule, alarms: Sequence[Alarm]) -> Iterator[_Setting]:
    """It has no limit or valid range, which are facts of the machine, and never makes a sensor deaf to overheating."""
    figures = (alarm.evidence for alarm in alarms)
    known = (each for each in figures if None not in (each.get("observed"), each.get("expected")))
    largest = max((abs(each["observed"] - each["expected"]) for each in known), default=0.0)
    budgets = [each for each in _BUDGETS if each > rule.warning_every_readings]
    yield from (("warning_every_readings", each) for each in budgets if each <= _MILD_BUDGET)
    yield from (("min_change", each) for each in _round_sizes(largest / 2) if each > rule.min_change)
    yield from (("warning_every_readings", each) for each in budgets if each > _MILD_BUDGET)
    ways = {alarm.evidence.get("direction") for alarm in alarms}
    if rule.harmful in (None, "either") and ways == {"falling"}:
        yield "harmful", "rising"
    if rule.harmful in (None, "either") and ways == {"rising"} and not is_temperature(sensor):
        yield "harmful", "falling"


def _round_sizes(least: float) -> list[float]:
    """From there up to twenty times as much, since a drift goes on growing once it has warned.

    >>> _round_sizes(0.45)
    [0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0]
    """
    first = math.floor(math.log10(least or 1))
    sizes = (float(f"{digits}e{power}") for power in range(first, first + 3) for digits in _ROUND)
    return [size for size in sizes if least <= size <= min(20 * least, LARGEST_NUMBER)]
