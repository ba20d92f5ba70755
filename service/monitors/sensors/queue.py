"""Readings that wait their turn, and the order in which they are let through."""

import itertools
import math
from bisect import bisect_left

from detectors.dating import ENOUGH_RECORDS, FAR_GAPS, is_implausible
from detectors.sensor.machine import clear_sensor, sensors_of
from detectors.sensor.place import fates, gate, order
from detectors.sensor.place.clock import FIRST_READINGS, TIME
from detectors.sensor.tell import limit
from detectors.sensor.watch import backlog
from detectors.sensor.watch.reading import hindrances
from service.monitors.base import Turn
from service.monitors.sensors.group import Group, Waiting
from service.monitors.sensors.rule import Plan
from service.monitors.sensors.taking import take_next, take_older

MOST_WAITING = 3000
"""In one group. Beyond that the oldest goes, so that the state fits in a Kafka record."""


class Queue:
    """A view of one group's waiting readings, for the length of one event."""

    def __init__(self, group: Group, plan: Plan, turn: Turn) -> None:
        self._group, self._plan, self._turn = group, plan, turn
        self._clocks = sensors_of(group.machine)["clock"]
        self._fates: dict[Waiting, int] = {}

    def arrive(self, item: Waiting) -> int:
        """Returns its fate. For one that still waits, that is the fate that it will have as things stand."""
        found, lateness = self._hindrances(item)
        if found & order.OLDER:
            return self._older(item, lateness)
        line, clock = self._group.waiting.get(item.slot, ()), self._clocks[item.slot]
        trusted = (
            tuple(other for other in line if not other.is_implausible)
            if line and line[-1].is_implausible
            else line
        )
        if trusted and not is_implausible(
            item.position - trusted[-1].position, clock["spacing"], clock["axis"] == TIME
        ):
            found &= ~order.IMPLAUSIBLE
        line = (
            line if found & order.IMPLAUSIBLE else trusted
        )  # Those that this one does not bear out were misdated.
        place = bisect_left(line, item[:1])
        before, after = line[:place], line[place:]
        if after and after[0].position == item.position:
            if (known := backlog.compared(after[0].value, item.value)) is not None:
                return known
            after = after[1:]
        is_late = bool(after) and after[0].position - item.position <= lateness
        if is_late:
            self._clocks["waits"] = order.WAITS_AFTER_DISORDER
        elif after and after[0].position - item.position > FAR_GAPS * clock["spacing"]:
            after = (after[0]._replace(is_passed_over=True), *after[1:])
        item = item._replace(is_implausible=bool(found & order.IMPLAUSIBLE))
        self._group.waiting[item.slot] = (*before, item, *after)
        self.release({} if found & order.IMPLAUSIBLE else {self._axis(item): item.position})
        fate = self._fates[item] if item in self._fates else self._foreseen(item, found)
        return fates.LATE if is_late and fate == fates.ACCEPTED else fate

    def release(self, now: dict[int, float], is_certain: bool = False) -> None:
        """Let through, oldest first, all that need not wait. `now` is how far the machine has got, on each axis.

        If that `is_certain`, as a tick's date is, it also bears out the readings that were far ahead.
        """
        waiting = self._group.waiting
        while head := next(
            (
                item
                for item in sorted(line[0] for line in waiting.values())
                if self._may_go(item, now, is_certain)
            ),
            None,
        ):
            if rest := waiting[head.slot][1:]:
                waiting[head.slot] = rest
            else:
                del waiting[head.slot]
            self._fates[head] = take_next(self._group, self._plan, head, self._turn)

    def flush(self) -> None:
        """Stop waiting for missing readings. Only those whose dates are implausible stay."""
        self.release(dict.fromkeys((place.axis for place in self._group.places), math.inf), is_certain=True)

    def _may_go(self, item: Waiting, now: dict[int, float], is_certain: bool) -> bool:
        (found, lateness), line = self._hindrances(item), self._group.waiting[item.slot]
        past = now.get(self._axis(item), -math.inf) - item.position
        is_dated = is_certain and past >= 0
        if found & order.IMPLAUSIBLE and len(line) < ENOUGH_RECORDS and not (is_dated and past < math.inf):
            return False
        if found & order.FAR_AHEAD and not (is_dated or self._is_borne_out(line)):
            return False
        if not found & order.AFTER_A_MISSING_ONE or self._is_urgent(line):
            return True
        if past <= lateness and sum(map(len, self._group.waiting.values())) <= MOST_WAITING:
            return False
        if past < math.inf:
            self._clocks["waits"] -= self._clocks["waits"] > 0
        return True

    def _is_borne_out(self, line: tuple[Waiting, ...]) -> bool:
        """By the next reading to come, or by one that is near it, or by several."""
        clock = self._clocks[line[0].slot]
        return len(line) > 1 and bool(
            not line[0].is_passed_over
            or len(line) >= ENOUGH_RECORDS
            or line[1].position - line[0].position <= FAR_GAPS * clock["spacing"]
        )

    def _is_urgent(self, line: tuple[Waiting, ...]) -> bool:
        """A critical alarm waits only if a lateness is set, or if the missing reading is very likely to come."""
        slot = line[0].slot
        rule, clock, state = self._plan.record(slot), self._clocks[slot], self._group.sensor(slot)["limit"]
        side = limit.side_of(rule, line[-1].value)
        if not side or rule["lateness"] >= 0 or state["stage"] == limit.PASSED:
            return False
        if clock["is_even"] and clock["waits"] > order.FIRST_WAITS:
            return False
        run = next(
            (n for n, item in enumerate(reversed(line)) if limit.side_of(rule, item.value) != side), None
        )
        return bool((len(line) + state["outside"] if run is None else run) >= rule["limit_readings"])

    def _foreseen(self, item: Waiting, found: int) -> int:
        control = self._group.sensor(item.slot)["control"]
        if math.isnan(item.value):
            return fates.BAD
        if found & (order.IMPLAUSIBLE | order.FAR_AHEAD) and len(self._group.waiting[item.slot]) < 2:
            return fates.HELD
        if self._plan.record(item.slot)["gated"] and gate.is_off(control["gate"], item.position):
            return fates.STOPPED
        return (
            fates.HELD if found & order.IMPLAUSIBLE else fates.PAUSED if control["paused"] else fates.ACCEPTED
        )

    def _older(self, item: Waiting, lateness: float) -> int:
        sensor = self._group.sensor(item.slot)
        clock, behind = sensor["clock"], sensor["clock"]["positions"][0] - item.position
        is_young = clock["seen"] < FIRST_READINGS and not (
            sensor["limit"]["stage"] or sensor["false_limit"]["stage"]
        )
        if (
            is_young
            and item.position > clock["floor"]
            and item.position not in clock["positions"][: clock["seen"]]
        ):
            return self._begin_again(item)
        fate = take_older(self._group, self._plan, item, self._turn)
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
