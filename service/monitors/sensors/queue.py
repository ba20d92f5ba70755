"""Readings held in the reorder buffer, and the order in which they are let through."""

import itertools
import math
from bisect import bisect_left

from detectors.dating import ENOUGH_RECORDS, FAR_GAPS, is_far_ahead, is_implausible
from detectors.sensor.machine import clear_sensor, sensors_of
from detectors.sensor.place import fates, gate, order, validity
from detectors.sensor.place.clock import FIRST_READINGS, TIME
from detectors.sensor.tell import limit
from detectors.sensor.watch import backlog
from detectors.sensor.watch.judging import may_be_zero
from detectors.sensor.watch.reading import hindrances
from detectors.sensor.watch.turning_back import LONGEST_OUTAGE, is_in_alarm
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
        self._clocks = sensors_of(group.machine)["clock"]
        self._fates: dict[Waiting, int] = {}

    def arrive(self, item: Waiting) -> int:
        """Returns its fate. For one that still waits, that is the fate that it will have as things stand."""
        found, lateness = self._hindrances(item)
        if found & order.OLDER:
            return self._older(item, lateness)
        clock, line = self._clocks[item.slot], self._group.waiting.get(item.slot, ())
        spacing, timed = float(clock["spacing"]), bool(clock["axis"] == TIME)
        trusted = line[: bisect_left(line, True, key=lambda other: other.is_implausible)]
        if found & order.IMPLAUSIBLE and (
            not trusted or is_implausible(item.position - trusted[-1].position, spacing, timed)
        ):
            item = item._replace(is_implausible=True)
        else:
            line = trusted  # Those that this one does not bear out were misdated.
        place = bisect_left(line, item[:1])
        before, after = line[:place], line[place:]
        if after and after[0].position == item.position:
            known = backlog.compared(after[0].value, item.value)
            if known == fates.REPEATED or (known is not None and not after[0].is_passed_over):
                return known
            after = after[1:]
        is_late = (
            bool(after) and after[0].position - item.position <= lateness and not after[0].is_passed_over
        )
        if is_late:
            self._clocks["waits"] = order.WAITS_AFTER_DISORDER
        elif after and is_far_ahead(after[0].position - item.position, spacing, timed):
            after = tuple(other._replace(is_passed_over=True) for other in after)
        self._group.waiting[item.slot] = (*before, item, *after)
        gap = item.position - before[-1].position if before else math.inf
        is_held = item.is_implausible or (found & order.FAR_AHEAD and is_far_ahead(gap, spacing, timed))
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
        if found & (order.IMPLAUSIBLE | order.FAR_AHEAD) and not self._is_borne_out(item, found, past, by):
            return False
        if item.is_passed_over and past < 0 and not found & (order.IMPLAUSIBLE | order.FAR_AHEAD):
            return False  # The true reading for its time may yet come.
        is_full = sum(map(len, self._group.waiting.values())) > MOST_WAITING
        if self._plan.gated and not is_full and self._is_behind_a_partner(item):
            return False
        if not found & order.AFTER_A_MISSING_ONE or self._is_urgent(item.slot):
            return True
        if lateness < past < math.inf:
            self._clocks["waits"] -= self._clocks["waits"] > 0
        return is_full or past > lateness

    def _is_borne_out(self, item: Waiting, found: int, past: float, by: int | None) -> bool:
        """By a tick or another sensor that has reached its date, or by the sensor's own next readings."""
        line = self._group.waiting[item.slot]
        if (by != item.slot and 0 <= past < math.inf) or len(line) >= ENOUGH_RECORDS:
            return True
        if found & order.IMPLAUSIBLE:
            return False
        if (
            len(line) > 1
            and line[1].position - item.position <= FAR_GAPS * self._clocks["spacing"][item.slot]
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
        """A critical alarm waits only if a lateness is set, or if the missing reading is very likely to come."""
        rule, clock, state = self._plan.record(slot), self._clocks[slot], self._group.sensor(slot)["limit"]
        if rule["lateness"] >= 0 or state["stage"] == limit.PASSED:
            return False
        if clock["is_even"] and clock["waits"] > order.FIRST_WAITS:
            return False
        line = [
            item for item in self._group.waiting[slot] if not (item.is_passed_over or item.is_implausible)
        ]
        sides = (limit.side_of(rule, item.value) for item in reversed(line))
        side, run = next(((side, len(list(alike))) for side, alike in itertools.groupby(sides)), (0, 0))
        return bool(side and run + state["outside"] * (run == len(line)) >= rule["limit_readings"])

    def _foreseen(self, item: Waiting, is_held: bool) -> int:
        sensor, rule = self._group.sensor(item.slot), self._plan.record(item.slot)
        if math.isnan(item.value):
            return fates.BAD
        if is_held:
            return fates.HELD
        if rule["gated"] and gate.is_off(sensor["control"]["gate"], item.position):
            return fates.STOPPED
        if not rule["counter"] and validity.looks_false(sensor["validity"], item.value, may_be_zero(rule)):
            return fates.FALSE
        return fates.PAUSED if sensor["control"]["paused"] else fates.ACCEPTED

    def _older(self, item: Waiting, lateness: float) -> int:
        sensor = self._group.sensor(item.slot)
        clock, behind = sensor["clock"], sensor["clock"]["positions"][0] - item.position
        is_new = item.position > clock["floor"] and item.position not in clock["positions"][: clock["seen"]]
        if is_new and clock["seen"] < FIRST_READINGS:
            if not is_in_alarm(sensor):
                return self._begin_again(item)
            if clock["axis"] == TIME and behind > LONGEST_OUTAGE and not item.backfill:
                name = self._group.places[item.slot].name
                self._reporter.resolve_all(
                    f"{self._reporter.key.subject} {name} had a wrong date, and begins anew.", sensor=name
                )
                return self._begin_again(item)
        fate = take_older(self._group, self._plan, item, self._reporter)
        if fate == fates.LATE and behind <= lateness:
            self._clocks["waits"] = order.WAITS_AFTER_DISORDER
        return fate

    def _begin_again(self, item: Waiting) -> int:
        """A sensor still remembers all of its first few readings, so they can be taken again, in order."""
        group, slot = self._group, item.slot
        clock, control = self._clocks[slot], group.sensor(slot)["control"].copy()
        pairs = zip(clock["positions"][: clock["seen"]].tolist(), clock["values"].tolist(), strict=False)
        taken = [
            item.moved(position, clock["axis"] == TIME)._replace(value=value) for position, value in pairs
        ]
        line, place, floor = (
            sorted([item, *taken, *group.waiting.get(slot, ())]),
            group.places[slot],
            clock["floor"],
        )
        gaps = sorted(later.position - earlier.position for earlier, later in itertools.pairwise(line))
        for index in range(len(line) - 1, 0, -1):
            if is_implausible(
                line[index].position - line[index - 1].position, gaps[0], clock["axis"] == TIME
            ):
                line[index:] = [other._replace(is_passed_over=True) for other in line[index:]]
        clear_sensor(group.machine, slot)
        group.put(slot, place)
        group.sensor(slot)["control"], group.waiting[slot] = control, tuple(line)
        clock["floor"], clock["beat"], clock["spacing"] = floor, gaps[0], gaps[(len(gaps) - 1) // 2]
        self._clocks["waits"] = order.WAITS_AFTER_DISORDER
        self.release({})
        return fates.BAD if math.isnan(item.value) else fates.LATE

    def _hindrances(self, item: Waiting) -> tuple[int, float]:
        return hindrances(self._group.machine, self._plan.packed, item.slot, item.position)

    def _axis(self, item: Waiting) -> int:
        return self._group.places[item.slot].axis
