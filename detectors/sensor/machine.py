"""A machine's sensors, watched together. This is the one module of the method that the service imports."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from detectors._numeric import Floats
from detectors.dating import FAR_GAPS
from detectors.sensor import fates, gate, holding, late, late_limits, order, pipeline, repair
from detectors.sensor.compiling import compile_taking, compile_the_rest, is_compiled
from detectors.sensor.episode import CRITICAL, EXPLAINED, INFO, OVERSHOT, REPAIRED, SETTLED, WARNING
from detectors.sensor.forecast import Outlook
from detectors.sensor.formats import format1, stored
from detectors.sensor.late import LONGEST_OUTAGE
from detectors.sensor.limits import CLEAR, LIKELY, PASSED
from detectors.sensor.memory import clear_sensor, new_machine, sensors_of, with_sensor
from detectors.sensor.order import AFTER_A_MISSING_ONE, FAR_AHEAD, IMPLAUSIBLE, OLDER
from detectors.sensor.pipeline import CHANGED, FATE, POSITION, SLOT, VALUE
from detectors.sensor.records import (
    FIRST_READINGS,
    FURTHER,
    LEVEL,
    SPREAD,
    STAY,
    TIME,
    UNKNOWN,
    USAGE,
    Buffer,
    Record,
)
from detectors.sensor.rules import AMBIENT, DUTY, STATE, SYMPTOM, Rule, Rules
from detectors.sensor.validate import compared
from detectors.sensor.view import Change, Crossing, Given, Learning, Sensor, Trace, paced

__all__ = [
    "AFTER_A_MISSING_ONE",
    "AMBIENT",
    "CHANGED",
    "CLEAR",
    "CRITICAL",
    "DUTY",
    "EXPLAINED",
    "FAR_AHEAD",
    "FATE",
    "FIRST_READINGS",
    "FURTHER",
    "IMPLAUSIBLE",
    "INFO",
    "LEVEL",
    "LIKELY",
    "LONGEST_OUTAGE",
    "OLDER",
    "OVERSHOT",
    "PASSED",
    "POSITION",
    "REPAIRED",
    "SETTLED",
    "SLOT",
    "SPREAD",
    "STATE",
    "STAY",
    "SYMPTOM",
    "TIME",
    "UNKNOWN",
    "USAGE",
    "VALUE",
    "WARNING",
    "Change",
    "Crossing",
    "Given",
    "Learning",
    "Machine",
    "Outlook",
    "Rule",
    "Rules",
    "Sensor",
    "Trace",
    "compared",
    "compile_taking",
    "compile_the_rest",
    "fates",
    "is_compiled",
    "paced",
]


class Machine:
    """Each sensor has a *slot*, in the order in which they were added. A *position* is seconds since 1970, or a usage.

    >>> machine, rules = Machine(), Rules([Rule(upper=85.0)])
    >>> machine.set_axis(machine.add(), TIME)
    >>> [bool(machine.update(rules, 0, 60.0 * minute, 90.0) & CHANGED) for minute in range(3)]
    [False, False, True]
    >>> machine.sensor(0, rules).limit.stage == PASSED
    True
    """

    __slots__ = ("_memory",)

    def __init__(self, memory: Buffer | None = None) -> None:
        self._memory = new_machine() if memory is None else memory

    def sensor(self, slot: int, rules: Rules | None = None) -> Sensor:
        """How it stands. Without `rules`, as if nothing were configured."""
        return Sensor(self._memory, slot, rules)

    # Readings. A value of NaN is of bad quality.

    def update(self, rules: Rules, slot: int, position: float, value: float, if_next: bool = False) -> int:
        """Take a sensor's newest reading. Returns one of `fates`, plus CHANGED if one of its episodes has changed.

        With `if_next`, a reading that is older than the last, or should wait for an earlier one, is NOT_NEXT.
        """
        how = pipeline.IF_NEXT if if_next else pipeline.NOW
        return pipeline.take_reading(self._memory, rules.packed, slot, position, value, how)

    def update_all(self, rules: Rules, run: Floats, start: int, if_next: bool = False) -> int:
        """Take rows of SLOT, POSITION and VALUE from `start` on, and fill in each FATE.

        Returns the index of the first that changes an episode, is NOT_NEXT or has a negative slot; or else the length.
        """
        how = pipeline.IF_NEXT if if_next else pipeline.NOW
        return pipeline.take_run(self._memory, rules.packed, run, start, how)

    def update_late(
        self, rules: Rules, slot: int, position: float, value: float, is_history: bool, tell: late_limits.Tell
    ) -> int:
        """Take a reading that is older than its sensor's latest, and return its fate."""
        return late.take_older(self._memory, rules.packed, slot, position, value, is_history, tell)

    def hindrances(self, rules: Rules, slot: int, position: float) -> tuple[int, float]:
        """Why a reading is not next, as flags such as OLDER; and for how long its sensor's readings may wait."""
        return pipeline.hindrances(self._memory, rules.packed, slot, position)

    def hear_gate(self, slot: int, position: float | None, is_running: bool, settling: float | None) -> None:
        """Take a reading of the sensor that says whether this one's machine runs."""
        gate.hear(self._record(slot), position, is_running, settling)

    def expect_disorder(self) -> None:
        sensors_of(self._memory)["clock"]["waits"] = order.WAITS_AFTER_DISORDER

    def waited_in_vain(self) -> None:
        waits = sensors_of(self._memory)["clock"]["waits"]
        waits -= waits > 0

    # Time passing. The iterators give each position at which an episode has changed.

    def fill_until(self, rules: Rules, slot: int, position: float) -> Iterator[float]:
        """For a value that has held until a report at `position`."""
        return holding.fill_until(self._memory, rules.packed, slot, position)

    def hold_until(self, rules: Rules, slot: int, position: float) -> Iterator[float]:
        """For a value that still holds."""
        return holding.hold_until(self._record(slot), rules.record(slot), position)

    def with_backlogs(self) -> list[int]:
        """The slots whose older readings have a stretch past a limit that is not told yet."""
        backlogs = sensors_of(self._memory)["backlog"]
        return list(np.flatnonzero(backlogs["is_untold"] | (backlogs["limit"]["outside"] > 0)).tolist())

    def end_backlog(self, rules: Rules, slot: int, tell: Callable[[], None], by: float | None = None) -> None:
        """No more older readings are expected: at all, or if a reading at `by` shows that the sensor has moved on."""
        sensor = self._record(slot)
        if by is None or late_limits.has_moved_on(sensor, by):
            late_limits.settle(sensor, rules.record(slot), lambda _: tell())

    # What the user says.

    def set_axis(self, slot: int, axis: int) -> None:
        clock = self._record(slot)["clock"]
        if axis == USAGE and clock["axis"] == UNKNOWN:
            clock["floor"] = -math.inf  # A reset's date says nothing of a meter.
        clock["axis"] = axis

    def pause(self, slot: int, is_paused: bool) -> None:
        self._record(slot)["control"]["paused"] = is_paused

    def confirm(self, slot: int, is_real: bool) -> None:
        """Someone has judged the sensor's open episodes. Those that are real never settle."""
        self._record(slot)["changes"]["is_confirmed"] = is_real

    def note_reset(self, slot: int, mark: int) -> None:
        self._record(slot)["control"]["reset_id"] = mark

    def repair(self, slot: int, position: float) -> None:
        """End every episode, and learn the sensor's level anew from `position` on."""
        repair.begin(self._memory, slot, position)

    def reset(self, slot: int, time: float | None) -> None:
        """Forget all but whether the machine is running, and take no more readings from before `time`."""
        clock, control = self._record(slot)["clock"], self._record(slot)["control"]
        stopped, floor = int(control["gate"]["stopped"]), float(clock["floor"])
        if time is not None and clock["axis"] == TIME and clock["seen"]:
            furthest = float(clock["positions"][0] + FAR_GAPS * clock["spacing"])  # In case it is misdated.
            floor = min(math.nextafter(time, -math.inf), furthest)
        self.clear(slot)
        control["gate"]["stopped"], clock["floor"] = stopped, -math.inf if time is None else floor

    def forget_limit(self, slot: int, is_false: bool) -> None:
        """End the episode of a limit that has been removed, or moved out of the way."""
        sensor = self._record(slot)
        state = sensor["false_limit" if is_false else "limit"]
        state["stage"], state["outside"], state["patience"], state["chance"] = CLEAR, 0, 0.0, 0.0
        sensor["limit"]["next_forecast"] = sensor["backlog"]["is_present"] = 0

    # Its sensors, and its memory.

    def add(self, alone: "Machine | None" = None) -> int:
        """A new sensor, or the one that `alone` holds. Returns its slot."""
        self._memory = with_sensor(self._memory, alone._memory if alone else None)
        return len(sensors_of(self._memory)) - 1

    def clear(self, slot: int) -> None:
        clear_sensor(self._memory, slot)

    def begin_again(self, slot: int, gaps: list[float]) -> None:
        """Forget a sensor's first few readings, which will be taken again in order, with these sorted gaps."""
        sensor = self._record(slot)
        clock, control = sensor["clock"], sensor["control"].copy()
        kept = clock["axis"], clock["floor"], gaps[0], gaps[(len(gaps) - 1) // 2]
        self.clear(slot)
        sensor["control"] = control
        clock["axis"], clock["floor"], clock["beat"], clock["spacing"] = kept
        self.expect_disorder()

    def go_back(self, slot: int, earlier: "Machine") -> None:
        """It keeps its gate and pause, and its part of the machine's sample, which has gone on without it."""
        now, then = self._record(slot), earlier._record(slot)
        for name in set(now.dtype.names or ()) - {"control", "column"}:
            now[name] = then[name]
        now["control"]["reset_id"] = then["control"]["reset_id"]

    def copy(self) -> "Machine":
        return Machine(self._memory.copy())

    def dump(self) -> bytes:
        return stored.dump_machine(self._memory)

    def snapshot(self, slot: int) -> bytes:
        """One sensor as a machine of its own, with only what is needed to draw it."""
        return stored.dump_sensor(self._memory, slot)

    @classmethod
    def load(cls, data: bytes) -> "Machine":
        """What `dump` or `snapshot` wrote, in this release or an earlier one."""
        return cls(stored.load_machine(data))

    @staticmethod
    def is_in_format_1(data: bytes) -> bool:
        return data[0] == format1.FORMAT

    held_in_format_1 = staticmethod(format1.held_reading)

    def _record(self, slot: int) -> Record:
        return sensors_of(self._memory)[slot]
