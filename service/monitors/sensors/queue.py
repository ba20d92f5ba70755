"""Readings held in the reorder buffer, and the order in which they are let through."""

import itertools
import math
from bisect import bisect_left

from detectors.dating import ENOUGH_RECORDS, FAR_GAPS, is_far_ahead, is_implausible
from detectors.sensor.machine import (
    AFTER_A_MISSING_ONE,
    FAR_AHEAD,
    FIRST_READINGS,
    IMPLAUSIBLE,
    LONGEST_OUTAGE,
    OLDER,
    TIME,
    compared,
    fates,
)
from service.errors import RefusedError
from service.monitors.base import Reporter
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.rule import Plan
from service.monitors.sensors.taking import take_next, take_older

MOST_WAITING = 3000
"""In one group. Beyond that the oldest goes, so that the state fits in a Kafka record."""


class Queue:
    """A view of one group's waiting readings, for the length of one event."""

    def __init__(self, group: Group, plan: Plan, reporter: Reporter) -> None:
        self._group, self._plan, self._reporter = group, plan, reporter
        self._machine = group.machine
        self._fates: dict[Waiting, int] = {}

    def arrive(self, item: Waiting) -> int:
        """Returns its fate. For one that still waits, that is the fate that it will have as things stand."""
        found, lateness = self._hindrances(item)
        if found & OLDER:
            return self._older(item, lateness)
        sensor, line = self._group.sensor(item.slot), self._group.waiting.get(item.slot, ())
        spacing, timed = sensor.spacing, sensor.timed
        trusted = line[: bisect_left(line, True, key=lambda other: other.is_implausible)]
        if found & IMPLAUSIBLE and (
            not trusted or is_implausible(item.position - trusted[-1].position, spacing, timed)
        ):
            item = item._replace(is_implausible=True)
        else:
            line = trusted  # Those that this one does not bear out were misdated.
        place = bisect_left(line, item[:1])
        before, after = line[:place], line[place:]
        if after and after[0].position == item.position:
            known = compared(after[0].value, item.value)
            if known == fates.REPEATED or (known is not None and not after[0].is_passed_over):
                return known
            after = after[1:]
        is_late = (
            bool(after) and after[0].position - item.position <= lateness and not after[0].is_passed_over
        )
        if is_late:
            self._machine.expect_disorder()
        elif after and is_far_ahead(after[0].position - item.position, spacing, timed):
            after = tuple(other._replace(is_passed_over=True) for other in after)
        self._group.waiting[item.slot] = (*before, item, *after)
        gap = item.position - before[-1].position if before else math.inf
        is_held = item.is_implausible or (found & FAR_AHEAD and is_far_ahead(gap, spacing, timed))
        reached = item if not is_held else before[-1] if before and not item.is_implausible else None
        self.release(
            {self._axis(item): reached.position} if reached and not reached.is_passed_over else {}, item.slot
        )
        fate = self._fates[item] if item in self._fates else self._foreseen(item, bool(is_held))
        return fates.LATE if is_late and fate == fates.ACCEPTED else fate

    def release(self, now: dict[int, float], by: int | None = None) -> None:
        """Let through, oldest first, all that need not wait.

        `now` is how far the machine has got, on each axis, going by the sensor in slot `by`, or else by a tick.
        """
        waiting = self._group.waiting
        while head := next(
            (item for item in sorted(line[0] for line in waiting.values()) if self._may_go(item, now, by)),
            None,
        ):
            if rest := waiting[head.slot][1:]:
                waiting[head.slot] = rest
            else:
                del waiting[head.slot]
            self._fates[head] = take_next(self._group, self._plan, head, self._reporter)

    def flush(self) -> None:
        """Stop waiting for missing readings. Only those that other readings speak against stay."""
        self.release(dict.fromkeys((place.axis for place in self._group.places), math.inf))

    def _may_go(self, item: Waiting, now: dict[int, float], by: int | None) -> bool:
        if isinstance(self._plan.rules[item.slot], RefusedError):
            return False
        found, lateness = self._hindrances(item)
        past = now.get(self._axis(item), -math.inf) - item.position
        if found & (IMPLAUSIBLE | FAR_AHEAD) and not self._is_borne_out(item, found, past, by):
            return False
        if item.is_passed_over and past < 0 and not found & (IMPLAUSIBLE | FAR_AHEAD):
            return False  # The true reading for its time may yet come.
        is_full = sum(map(len, self._group.waiting.values())) > MOST_WAITING
        if self._plan.gated and not is_full and self._is_behind_a_partner(item):
            return False
        if not found & AFTER_A_MISSING_ONE or self._is_urgent(item.slot):
            return True
        if lateness < past < math.inf:
            self._machine.waited_in_vain()
        return is_full or past > lateness

    def _is_borne_out(self, item: Waiting, found: int, past: float, by: int | None) -> bool:
        """By a tick or another sensor that has reached its date, or by the sensor's own next readings."""
        line = self._group.waiting[item.slot]
        if (by != item.slot and 0 <= past < math.inf) or len(line) >= ENOUGH_RECORDS:
            return True
        if found & IMPLAUSIBLE:
            return False
        if (
            len(line) > 1
            and line[1].position - item.position <= FAR_GAPS * self._group.sensor(item.slot).spacing
        ):
            return True
        return not item.is_passed_over and (
            past == math.inf or (len(line) > 1 and not line[1].is_passed_over)
        )

    def _is_behind_a_partner(self, item: Waiting) -> bool:
        """A gate and the sensors that it gates never overtake one another."""
        group, gated = self._group, self._plan.gated
        gates = [
            group.slots[name] for name, slots in gated.items() if item.slot in slots and name in group.slots
        ]
        heads = [
            group.waiting[slot][0]
            for slot in (*gates, *gated.get(group.places[item.slot].name, ()))
            if slot in group.waiting
        ]
        return any(
            head[:2] < item[:2]
            and self._axis(head) == self._axis(item)
            and not isinstance(self._plan.rules[head.slot], RefusedError)
            for head in heads
        )

    def _is_urgent(self, slot: int) -> bool:
        line = self._group.waiting[slot]
        values = [item.value for item in line if not (item.is_passed_over or item.is_implausible)]
        return self._plan.sensor(self._group, slot).is_urgent(values)

    def _foreseen(self, item: Waiting, is_held: bool) -> int:
        if math.isnan(item.value):
            return fates.BAD
        return (
            fates.HELD
            if is_held
            else self._plan.sensor(self._group, item.slot).foreseen(item.position, item.value)
        )

    def _older(self, item: Waiting, lateness: float) -> int:
        sensor = self._group.sensor(item.slot)
        behind = sensor.position - item.position
        if sensor.seen < FIRST_READINGS and sensor.is_new(item.position):
            if not sensor.is_in_alarm:
                return self._begin_again(item)
            if sensor.timed and behind > LONGEST_OUTAGE and not item.backfill:
                name = self._group.places[item.slot].name
                self._reporter.resolve_all(
                    f"{self._reporter.key.subject} {name} had a wrong date, and begins anew.", sensor=name
                )
                return self._begin_again(item)
        fate = take_older(self._group, self._plan, item, self._reporter)
        if fate == fates.LATE and behind <= lateness:
            self._machine.expect_disorder()
        return fate

    def _begin_again(self, item: Waiting) -> int:
        """A sensor still remembers all of its first few readings, so they can be taken again, in order."""
        group, slot, timed = self._group, item.slot, self._axis(item) == TIME
        taken = [item.moved(at, timed)._replace(value=value) for at, value in group.sensor(slot).remembered]
        line = sorted([item, *taken, *group.waiting.get(slot, ())])
        gaps = sorted(later.position - earlier.position for earlier, later in itertools.pairwise(line))
        for index in range(len(line) - 1, 0, -1):
            if is_implausible(line[index].position - line[index - 1].position, gaps[0], timed):
                line[index:] = [other._replace(is_passed_over=True) for other in line[index:]]
        self._machine.begin_again(slot, gaps)
        group.waiting[slot] = tuple(line)
        self.release({})
        return fates.BAD if math.isnan(item.value) else fates.LATE

    def _hindrances(self, item: Waiting) -> tuple[int, float]:
        return self._machine.hindrances(self._plan.packed, item.slot, item.position)

    def _axis(self, item: Waiting) -> int:
        return self._group.places[item.slot].axis
