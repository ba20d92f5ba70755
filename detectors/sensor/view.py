"""How one sensor stands, in typed figures that are worked out only when they are asked for."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from detectors.sensor import outlook
from detectors.sensor.arrays import Bins, measured
from detectors.sensor.expect.regression import HOURS, WEEKDAYS
from detectors.sensor.memory import SPREAD_TEST, mature_steps, sensors_of, step_length, steps_in
from detectors.sensor.place import bins, fates, gate, order, validity
from detectors.sensor.place.clock import CLOCK, TIME
from detectors.sensor.records import Buffer, Record
from detectors.sensor.rules import RULE, Rule, Rules, budget_readings, horizon_of
from detectors.sensor.tell import episode, limit
from detectors.sensor.test.reference import FIRST_STEPS
from detectors.sensor.watch import forecast, holding, judging, opening, repair, turning_back

_UNCONFIGURED = Rules([Rule()]).record(0)


class Change(NamedTuple):
    """An episode of the level or the spread. `side` is 0 if none is open, and `ending` then says how the last ended."""

    side: int
    is_critical: bool
    ending: int
    p_value: float
    onset: float


class Crossing(NamedTuple):
    """A limit's episode. The last `outside` readings were past it, from `outside_from`; the latest was `value`."""

    stage: int
    side: int
    chance: float
    outside: int
    outside_from: float
    value: float
    passed_from: float
    passed_to: float


class Fault(NamedTuple):
    """The instrument's own. `longest` is its longest rest before, if it is stuck."""

    is_stuck: bool
    value: float
    since: float
    lasted: float
    longest: float


class Given(NamedTuple):
    """What an expected value rests on: other sensors, by slot, and the clock."""

    drivers: list[int]
    is_daily: bool
    is_weekly: bool


class Learning(NamedTuple):
    """What a sensor is still waiting for. Lengths are in time or usage, and 0 once there is nothing to wait for."""

    readings: int
    after_repair: float
    for_a_daily_cycle: float
    is_idle: bool
    is_unanswered: bool
    is_mature: bool
    covered: float
    needed: float


class Trace(NamedTuple):
    """The bins that were tested, oldest first."""

    positions: Floats
    steps: Floats
    mean: Floats
    expected: Floats
    residual: Floats


class Sensor:
    """It looks at the machine's own memory, so it is always up to date, until a sensor is added."""

    __slots__ = ("_all", "_own", "_rule", "_rules", "_slot")

    def __init__(self, memory: Buffer, slot: int, rules: Rules | None) -> None:
        self._all, self._slot, self._rules = sensors_of(memory), slot, rules
        self._own, self._rule = self._all[slot], rules.record(slot) if rules else _UNCONFIGURED

    # Its readings.

    @property
    def axis(self) -> int:
        return int(self._own["clock"]["axis"])

    @property
    def timed(self) -> bool:
        return self.axis == TIME

    @property
    def seen(self) -> int:
        """Readings that came in order."""
        return int(self._own["clock"]["seen"])

    @property
    def readings(self) -> int:
        return self.seen + int(self._own["backlog"]["count"])

    @property
    def usable(self) -> int:
        return int(self._own["bins"]["count"])

    @property
    def position(self) -> float:
        """Of its latest reading."""
        return float(self._own["clock"]["positions"][0])

    @property
    def spacing(self) -> float:
        return float(self._own["clock"]["spacing"])

    @property
    def remembered(self) -> list[tuple[float, float]]:
        """The positions and values of its last few readings as they were sent, newest first."""
        clock = self._own["clock"]
        return list(zip(clock["positions"][: self.seen].tolist(), clock["values"].tolist(), strict=False))

    @property
    def believed(self) -> float:
        """The latest value that was taken for a measurement."""
        return float(self._own["validity"]["latest"][0])

    @property
    def now(self) -> float:
        """The value that holds, or else the median of the last three that were believed."""
        return (
            self.believed if self._rule["by_exception"] else float(np.median(self._own["validity"]["latest"]))
        )

    @property
    def typical(self) -> float:
        return bins.typical_value(self._own["bins"])

    @property
    def bins(self) -> Bins:
        return measured(self._own["bins"])

    def looks_false(self, value: float) -> bool:
        return validity.looks_false(self._own["validity"], value, False)

    # Their order.

    @property
    def lateness(self) -> float:
        return order.lateness_of(self._own["clock"], self._rule)

    @property
    def next_change(self) -> float:
        """The position at which a value that holds will change an episode; infinite if it will not."""
        return holding.next_change(self._own, self._rule)

    def is_new(self, position: float) -> bool:
        return bool(position > self._own["clock"]["floor"]) and position not in dict(self.remembered)

    def is_urgent(self, waiting: Sequence[float]) -> bool:
        """Whether these values would be critical, and need not wait: no lateness is set, and disorder is not usual."""
        rule, clock, state = self._rule, self._own["clock"], self._own["limit"]
        is_disordered = clock["is_even"] and clock["waits"] > order.FIRST_WAITS
        sides = (limit.side_of(rule, value) for value in reversed(waiting))
        side, run = next(((side, len(list(alike))) for side, alike in itertools.groupby(sides)), (0, 0))
        is_enough = side and run + state["outside"] * (run == len(waiting)) >= rule["limit_readings"]
        return bool(
            is_enough and not (rule["lateness"] >= 0 or state["stage"] == limit.PASSED or is_disordered)
        )

    def foreseen(self, position: float, value: float) -> int:
        """The fate that a good reading will have, as things stand."""
        own, rule = self._own, self._rule
        if rule["gated"] and gate.is_off(own["control"]["gate"], position):
            return fates.STOPPED
        if not rule["counter"] and validity.looks_false(own["validity"], value, judging.may_be_zero(rule)):
            return fates.FALSE
        return fates.PAUSED if self.is_paused else fates.ACCEPTED

    # How it is watched.

    @property
    def is_paused(self) -> bool:
        return bool(self._own["control"]["paused"])

    @property
    def is_stopped(self) -> bool:
        """According to its gate."""
        return bool(self._own["control"]["gate"]["stopped"])

    @property
    def reset_mark(self) -> int:
        return int(self._own["control"]["reset_id"])

    @property
    def is_only_a_driver(self) -> bool:
        return bool(
            self._rules and opening.is_only_a_driver(self._all, self._rules.packed.view(RULE), self._slot)
        )

    @property
    def horizon(self) -> float:
        return horizon_of(self._own["clock"], self._rule)

    @property
    def budget(self) -> float:
        """Readings per false warning."""
        return budget_readings(self._own["clock"], self._rule)

    @property
    def learning(self) -> Learning:
        own, step = self._own, step_length(self._own)
        test, is_mending = own["tests"][own["fitting"]["lead"]], own["drift"]["ending"] == episode.MENDING
        return Learning(
            max(FIRST_STEPS - self.usable, 0),
            max(repair.steps_to_go(own), 0) * step * is_mending,
            max(steps_in(own, 2.0) - int(own["bins"]["steps"]) - 1, 0) * step,
            bool(own["life"]["is_idle"]),
            bool(own["fitting"]["unanswered"] > 2),
            bool(test["is_mature"]),
            float(test["steps"]) * step,
            mature_steps(own) * step,
        )

    def given(self, kind: int | None = None) -> Given:
        """For an episode of that kind, or else by the model that explains most."""
        is_level = kind in (episode.LEVEL, episode.FURTHER)
        model = self._own["models"][self._own["drift"]["view"] if is_level else self._own["fitting"]["lead"]]
        families = int(model["families"])
        return Given(
            model["drivers"][: model["count"]].tolist(), families & HOURS > 0, families & WEEKDAYS > 0
        )

    def trace(self, kind: int | None = None) -> Trace:
        own = self._own
        view = own["fitting"]["lead"] if kind is None else own["drift"]["view"]
        closed, origin = own["bins"]["closed"][: own["bins"]["filled"]], float(own["bins"]["origin"])
        closed = closed[closed["used"][:, view] > 0]
        mean, expected = (origin + closed[name].astype(float) for name in ("mean", "expected"))
        return Trace(closed["at"], closed["steps"], mean, expected, closed["residual"][:, view])

    # Its episodes.

    @property
    def departure(self) -> float:
        """How far it is from normal, as a signed multiple of the bound at which it would warn."""
        return float(self._own["looks"]["departure"])

    @property
    def is_in_alarm(self) -> bool:
        return turning_back.is_in_alarm(self._own)

    def change(self, kind: int) -> Change:
        drift, spread = self._own["drift"], self._own["spread"]
        if kind == episode.SPREAD_CHANGE:
            return Change(int(spread["is_open"]), False, 0, float(spread["p_value"]), math.nan)
        side = episode.reported_side(drift, self._rule) * (kind == episode.LEVEL or int(drift["is_further"]))
        is_critical = kind == episode.LEVEL and bool(drift["is_critical"])
        return Change(
            side, is_critical, int(drift["ending"]), float(drift["p_value"]), float(drift["onset_at"])
        )

    def levels(self, kind: int) -> tuple[float, float]:
        """What it reads now, and what it has read when sound under the same conditions."""
        if kind != episode.SPREAD_CHANGE:
            return outlook.observed_and_expected(self._own)
        spread = self._own["spread"]
        return float(self._own["tests"][SPREAD_TEST]["means"][min(spread["scale"], 4)]), float(
            spread["usual"]
        )

    def unseen_for(self, kind: int) -> float:
        """The longest stretch of sound running in which it never strayed as far as now; 0 if there is none."""
        drift, is_spread = self._own["drift"], kind == episode.SPREAD_CHANGE
        test = self._own["tests"][SPREAD_TEST if is_spread else drift["view"]]
        return outlook.never_seen_for(self._own, test, 1 if is_spread else int(drift["side"]))

    @property
    def outlook(self) -> outlook.Outlook | None:
        """None while there are too few readings."""
        return outlook.outlook(self._own)

    @property
    def is_limit_in_sight(self) -> bool:
        """Not for a change so sudden that it may be a step, or so small that the limit is far beyond it."""
        return bool(forecast.has_a_pace(self._own) and forecast.is_in_sight(self._own, self._rule))

    @property
    def limit(self) -> Crossing:
        return _crossing(self._own["limit"])

    @property
    def limit_p_value(self) -> float:
        return float(self._own["limit"]["p_value"])

    @property
    def false_limit(self) -> Crossing:
        """Passed by values that look false."""
        return _crossing(self._own["false_limit"])

    @property
    def late_limit(self) -> Crossing:
        """Passed by readings that came late."""
        return _crossing(self._own["backlog"]["limit"])

    @property
    def fault(self) -> Fault | None:
        state, rests = self._own["fault"], self._own["rests"]
        is_stuck = bool(state["kind"] == fates.FROZEN)
        figures = state["value"], (rests if is_stuck else state)["since"], rests["lasted"], rests["longest"]
        return Fault(is_stuck, *map(float, figures)) if state["kind"] else None


def _crossing(state: Record) -> Crossing:
    return Crossing(*(state[name].item() for name in Crossing._fields))


def paced(rule: Rule, axis: int, spacing: float) -> tuple[float, float]:
    """For a sensor that is read this far apart: readings per false warning, and after how long past a limit a value
    that holds is critical.
    """
    clock, record = np.zeros(1, CLOCK)[0], Rules([rule]).record(0)
    clock["axis"], clock["spacing"] = axis, spacing
    return budget_readings(clock, record), limit.holding_time(record, clock)
