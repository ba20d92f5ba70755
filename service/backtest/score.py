"""Which failures were caught, which cases were needless, and what chance alone would have caught.

A failure's *look-back* is the stretch in which a message would have caught it: the window, cut short by the notice,
by the last repair and by the start of the readings. Its chance is the share of all the places in its machine's watched
time at which a look-back of that length holds a message. The failure takes its look-back along as it is moved, since
one that ends a long life has more room for a lucky message than one that is dropped just after another.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.backtest.machines import Fault, Machine, Message, ScoredCase, Sensors
from service.backtest.terms import Terms

Verdict = Literal["useful", "needless", "undecided", "repaired"]


class Outcome(NamedTuple):
    """Of one failure. `chance` is None if it was not observed."""

    machine: Machine
    fault: Fault
    chance: float | None
    lead: float | None = None
    sensor: str | None = None
    case: str | None = None

    @property
    def caught(self) -> bool | None:
        """None if it was not observed."""
        return None if self.chance is None else self.lead is not None


class Judged(NamedTuple):
    machine: Machine
    case: ScoredCase
    verdict: Verdict


class Score(NamedTuple):
    machines: Sequence[Machine]
    outcomes: list[Outcome]
    cases: list[Judged]
    watched: float
    in_alarm: float

    @property
    def observed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.chance is not None]


def score(machines: Sequence[Machine], cases: Mapping[str, Sequence[ScoredCase]], terms: Terms) -> Score:
    outcomes, judged, in_alarm = list[Outcome](), list[Judged](), 0.0
    for machine in machines:
        its_cases = cases.get(machine.name, ()) if machine.coverage.stretches.size else ()
        told = {each: _Told(machine, its_cases, each) for each in {fault.sensors for fault in machine.faults}}
        outcomes += [_outcome(machine, fault, told[fault.sensors], terms) for fault in machine.faults]
        judged += [Judged(machine, case, _verdict(machine, case, terms.window)) for case in its_cases]
        ends = [end for case in its_cases for end in (case.messages[0].at, case.ended)]
        in_alarm += float(np.diff(machine.coverage.clock(ends).reshape(-1, 2)).sum())
    return Score(machines, outcomes, judged, sum(machine.coverage.length for machine in machines), in_alarm)


def p_value(chances: Iterable[float], caught: int) -> float:
    """The chance of catching so many or more, when each failure is caught by its own chance.

    >>> p_value([0.5, 0.5, 0.5], 2)
    0.5
    """
    return min(float(count_chances(chances)[caught:].sum()), 1.0) if caught else 1.0


def count_chances(chances: Iterable[float]) -> Floats:
    """Of 0, 1, 2 and so on of some independent things happening."""
    counts: Floats = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance]).astype(np.float64)
    return counts


class _Told:
    """What some of a machine's sensors said, in order."""

    def __init__(self, machine: Machine, cases: Sequence[ScoredCase], sensors: Sensors) -> None:
        self._coverage = machine.coverage
        self._told = sorted(
            (each, case.id) for case in cases for each in case.messages if _among(each, sensors)
        )
        self._at = [message.at for message, _ in self._told]
        clock = self._clock([*self._at, math.inf])
        # The watched time is joined end to start, so that every place in it is as likely as any other.
        self._watched, self._gaps = clock[-1], np.diff(clock[:-1], append=clock[:-1][:1] + clock[-1])

    def between(self, start: float, end: float) -> list[tuple[Message, str]]:
        """Each with its case."""
        return self._told[bisect_left(self._at, start) : bisect_right(self._at, end)]

    def chance(self, start: float, end: float) -> float | None:
        """That a look-back as long as this holds a message. None if none of it was watched."""
        (look_back,) = np.diff(self._clock([start, end]))
        return (
            min(float(np.minimum(self._gaps, look_back).sum() / self._watched), 1.0)
            if look_back > 0
            else None
        )

    def _clock(self, positions: list[float]) -> Floats:
        clock = self._coverage.clock([self._coverage.ready, *positions])
        return np.maximum(clock[1:] - clock[:1], 0)


def _outcome(machine: Machine, fault: Fault, told: _Told, terms: Terms) -> Outcome:
    at, repaired = fault.incident.at, machine.last_repair(fault)
    firsts, lasts = machine.coverage.stretches.T
    was_read = ((firsts < at) & (lasts >= at - terms.window) & (lasts > repaired)).any()
    if not (was_read and fault.incident.is_judged):
        return Outcome(machine, fault, None)
    start, end = max(at - terms.window, repaired), at - terms.notice
    chance = told.chance(start, end)
    for message, case in told.between(start, end):
        if message.at < at and (sensors := _unrepaired(machine, message, fault)):
            return Outcome(
                machine, fault, 1.0 if chance is None else chance, at - message.at, sensors[0], case
            )
    return Outcome(machine, fault, chance or 0.0)


def _among(message: Message, sensors: Sensors) -> list[str]:
    return [sensor for sensor in message.sensors if sensors is None or sensor in sensors]


def _unrepaired(machine: Machine, message: Message, fault: Fault) -> list[str]:
    """Those of its sensors that belong to the fault, and have had no repair in between."""
    between = [r for r in machine.repairs_from(message.at, fault.incident.at) if r.at < fault.incident.at]
    repaired = {sensor for repair in between for sensor in _among(message, repair.sensors)}
    return [sensor for sensor in _among(message, fault.sensors) if sensor not in repaired]


def _verdict(machine: Machine, case: ScoredCase, window: float) -> Verdict:
    """A repair that follows a message may have prevented the failure, so nothing can be said of that case."""
    followed = {
        repair.is_planned
        for message in case.messages
        for repair in machine.repairs_from(message.at, message.at + window)
        if _among(message, repair.sensors)
    }
    if followed:
        return "useful" if False in followed else "repaired"
    data_end = min(float(machine.coverage.stretches[-1, 1]), machine.log_ends)
    return "undecided" if case.messages[-1].at + window > data_end else "needless"
