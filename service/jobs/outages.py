"""Telling a machine that has fallen silent from many that have lost their gateway.

Their silences open one by one, as each one's allowance runs out. So the first looks ahead, at how many other machines
were last heard at about the same time and have missed a reading since.
"""

from bisect import bisect_left, bisect_right
from functools import cached_property
from operator import itemgetter

from service.alarms.gathering import case_field, is_outage
from service.alarms.model import Alarm
from service.alarms.wording import position_field
from service.events.fields import parse_time
from service.storage.cases.search import open_case_of
from service.storage.database import Database
from service.storage.waiting import overdue_sensors

LEAST_MACHINES = 3


class Outages:
    """For one look at the sensors."""

    def __init__(self, database: Database, now: float) -> None:
        self._database, self._now = database, now
        self._open: dict[str, tuple[float, float, int]] = {}
        """By case: when its first sensor was last heard, that one's slack, and how many machines it has."""
        self._lone: dict[str, str] = {}
        self._counts: dict[tuple[int, int], int] = {}

    def remember(self, alarm: Alarm) -> None:
        """A silence that is open."""
        if is_outage(alarm):
            onset = parse_time(alarm.evidence["together_since"]).timestamp()
            self._open.setdefault(alarm.case, (onset, alarm.evidence["within"], alarm.evidence["machines"]))

    def in_its_case(self, alarm: Alarm, heard_at: float, silent_after: float) -> Alarm:
        """A sensor may have been cut off up to two usual spacings after its last reading, or a status's delay."""
        slack = max(silent_after / 5, min(silent_after, 60))
        near = (case for case, (at, own, _) in self._open.items() if -slack <= heard_at - at <= own)
        if (case := next(near, None)) is None:
            if (machines := self._count_near(heard_at, slack)) < LEAST_MACHINES:
                return alarm.model_copy(update={"case": self._case_of_machine(alarm)})
            self._open[case := alarm.episode] = (heard_at, slack, machines)
        onset, within, machines = self._open[case]
        together = {"machines": machines, "together_since": position_field(onset, True), "within": within}
        return alarm.model_copy(update={"case": case, "evidence": alarm.evidence | together})

    def _case_of_machine(self, alarm: Alarm) -> str:
        if alarm.subject not in self._lone:
            self._lone[alarm.subject] = case_field(alarm.episode, open_case_of(self._database, alarm.subject))
        return self._lone[alarm.subject]

    def _count_near(self, heard_at: float, slack: float) -> int:
        first = bisect_left(self._overdue, heard_at - slack, key=itemgetter(0))
        last = bisect_right(self._overdue, heard_at + slack, key=itemgetter(0))
        if (first, last) not in self._counts:
            self._counts[first, last] = len({subject for _, subject in self._overdue[first:last]})
        return self._counts[first, last]

    @cached_property
    def _overdue(self) -> list[tuple[float, str]]:
        return overdue_sensors(self._database, self._now)
