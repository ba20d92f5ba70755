"""How one sensor stands, in typed figures that are worked out only when they are asked for."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from detectors.sensor import (
    attribute,
    bins,
    episode,
    fates,
    forecast,
    gate,
    holding,
    late,
    limits,
    order,
    score,
    states,
    validate,
)
from detectors.sensor.arrays import Bins, measured
from detectors.sensor.memory import head_of, sensors_of
from detectors.sensor.order import CLOCK
from detectors.sensor.records import CONDITIONS, FURTHER, LEVEL, SPREAD, TIME, Buffer, Record
from detectors.sensor.reference import FIRST_STEPS
from detectors.sensor.regression import HOURS, WEEKDAYS
from detectors.sensor.rules import (
    RULE,
    Rule,
    Rules,
    brief_steps,
    budget_readings,
    horizon_of,
    mature_steps,
    step_length,
    steps_in,
)

_UNCONFIGURED = Rules([Rule()]).record(0)


class Change(NamedTuple):
    """An episode of one kind. `side` is 0 if none is open, and `ending` then says how the last ended."""

    side: int
    severity: int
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
    """What an expected value rests on: other sensors, by slot, the clock, and the machine's state."""

    drivers: list[int]
    is_daily: bool
    is_weekly: bool
    has_states: bool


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

    __slots__ = ("_all", "_memory", "_record", "_rule", "_rules", "_slot")

    def __init__(self, memory: Buffer, slot: int, rules: Rules | None) -> None:
        self._memory, self._all, self._slot, self._rules = memory, sensors_of(memory), slot, rules
        self._record, self._rule = self._all[slot], rules.record(slot) if rules else _UNCONFIGURED

    # Its readings.

    @property
    def axis(self) -> int:
        return int(self._record["clock"]["axis"])

    @property
    def timed(self) -> bool:
        return self.axis == TIME

    @property
    def seen(self) -> int:
        """Readings that came in order."""
        return int(self._record["clock"]["seen"])

    @property
    def readings(self) -> int:
        return self.seen + int(self._record["backlog"]["count"])

    @property
    def usable(self) -> int:
        return int(self._record["bins"]["count"])

    @property
    def position(self) -> float:
        """Of its latest reading."""
        return float(self._record["clock"]["positions"][0])

    @property
    def spacing(self) -> float:
        return float(self._record["clock"]["spacing"])

    @property
    def remembered(self) -> list[tuple[float, float]]:
        """The positions and values of its last few readings as they were sent, newest first."""
        clock = self._record["clock"]
        return list(zip(clock["positions"][: self.seen].tolist(), clock["values"].tolist(), strict=False))

    @property
    def believed(self) -> float:
        """The latest value that was taken for a measurement."""
        return float(self._record["validity"]["latest"][0])

    @property
    def now(self) -> float:
        """The value that holds, or else the median of the last three that were believed."""
        return (
            self.believed
            if self._rule["by_exception"]
            else float(np.median(self._record["validity"]["latest"]))
        )

    @property
    def typical(self) -> float:
        return bins.typical_value(self._record["bins"])

    @property
    def bins(self) -> Bins:
        return measured(self._record["bins"])

    def looks_false(self, value: float) -> bool:
        return validate.looks_false(self._record["validity"], value, False)

    # Their order.

    @property
    def lateness(self) -> float:
        return order.lateness_of(self._record["clock"], self._rule)

    @property
    def next_change(self) -> float:
        """The position at which a value that holds will change an episode; infinite if it will not."""
        return holding.next_change(self._record, self._rule)

    def is_new(self, position: float) -> bool:
        return bool(position > self._record["clock"]["floor"]) and position not in dict(self.remembered)

    def is_urgent(self, waiting: Sequence[float]) -> bool:
        """Whether these values would be critical, and need not wait: no lateness is set, and disorder is not usual."""
        rule, clock, state = self._rule, self._record["clock"], self._record["limit"]
        is_disordered = clock["is_even"] and clock["waits"] > order.FIRST_WAITS
        sides = (limits.side_of(rule, value) for value in reversed(waiting))
        side, run = next(((side, len(list(alike))) for side, alike in itertools.groupby(sides)), (0, 0))
        is_enough = side and run + state["outside"] * (run == len(waiting)) >= rule["limit_readings"]
        return bool(
            is_enough and not (rule["lateness"] >= 0 or state["stage"] == limits.PASSED or is_disordered)
        )

    def foreseen(self, position: float, value: float) -> int:
        """The fate that a good reading will have, as things stand."""
        record, rule = self._record, self._rule
        if rule["gated"] and gate.is_off(record["control"]["gate"], position):
            return fates.STOPPED
        if not rule["counter"] and validate.looks_false(
            record["validity"], value, validate.may_be_zero(rule)
        ):
            return fates.FALSE
        return fates.PAUSED if self.is_paused else fates.ACCEPTED

    # How it is watched.

    @property
    def is_paused(self) -> bool:
        return bool(self._record["control"]["paused"])

    @property
    def is_stopped(self) -> bool:
        """According to its gate."""
        return bool(self._record["control"]["gate"]["stopped"])

    @property
    def reset_mark(self) -> int:
        return int(self._record["control"]["reset_id"])

    @property
    def is_a_condition(self) -> bool:
        return bool(
            self._rules and attribute.is_a_condition(self._all, self._rules.packed.view(RULE), self._slot)
        )

    @property
    def horizon(self) -> float:
        return horizon_of(self._record["clock"], self._rule)

    @property
    def budget(self) -> float:
        """Readings per false warning."""
        return budget_readings(self._record["clock"], self._rule)

    @property
    def learning(self) -> Learning:
        record, step = self._record, step_length(self._record)
        test, is_mending = (
            record["tests"][record["fitting"]["lead"]],
            record["changes"][LEVEL]["ending"] == episode.MENDING,
        )
        return Learning(
            max(FIRST_STEPS - self.usable, 0),
            max(brief_steps(record) - int(record["changes"][LEVEL]["calm"]), 0) * step * is_mending,
            max(steps_in(record, 2.0) - int(record["bins"]["steps"]) - 1, 0) * step,
            bool(record["life"]["is_idle"]),
            bool(record["fitting"]["unanswered"] > 2),
            bool(test["is_mature"]),
            float(test["steps"]) * step,
            mature_steps(record) * step,
        )

    def given(self, kind: int | None = None) -> Given:
        """For an episode of that kind, or else by the model that explains most."""
        is_level = kind in (LEVEL, FURTHER)
        model = self._record["models"][
            self._record["changes"][LEVEL]["view"] if is_level else self._record["fitting"]["lead"]
        ]
        families = int(model["families"])
        return Given(
            model["drivers"][: model["count"]].tolist(),
            families & HOURS > 0,
            families & WEEKDAYS > 0,
            states.has_levels(self._record["life"]),
        )

    def trace(self, kind: int | None = None) -> Trace:
        record = self._record
        view = record["fitting"]["lead"] if kind is None else record["changes"][LEVEL]["view"]
        closed, origin = record["bins"]["closed"][: record["bins"]["filled"]], float(record["bins"]["origin"])
        closed = closed[closed["used"][:, view] > 0]
        mean, residual = origin + closed["mean"].astype(float), closed["residual"][:, view].astype(float)
        return Trace(
            closed["at"], closed["steps"], mean, mean - residual + record["score"]["baseline"], residual
        )

    # Its episodes.

    @property
    def departure(self) -> float:
        """How far it is from normal, as a signed multiple of the bound at which it would warn."""
        return float(self._record["score"]["departure"])

    @property
    def is_in_alarm(self) -> bool:
        return late.is_in_alarm(self._record)

    def change(self, kind: int) -> Change:
        record, change = self._record, self._record["changes"][kind]
        side = int(change["side"])
        if side and kind in (LEVEL, FURTHER):
            side *= abs(episode.told_side(record, self._rule, record["changes"][LEVEL]))
        severity, ending = int(change["severity"]), int(change["ending"])
        return Change(side, severity, ending, float(change["p_value"]), float(change["onset_at"]))

    def levels(self, kind: int) -> tuple[float, float]:
        """What it reads now, and what it read under the same conditions before the change. The first is the mean of
        the fewest latest steps that show the change at about its size, as far as they are of the present state.
        """
        record, change = self._record, self._record["changes"][kind]
        baseline, side, view = float(change["baseline"]), int(change["side"]), int(change["view"])
        if kind == SPREAD:
            return float(record["tests"][view]["means"][4]), baseline
        trace = self.trace(kind)
        is_since = trace.positions >= change["onset_at"]
        weights = np.cumsum(trace.steps[is_since][::-1])
        mean, size = (
            np.cumsum((trace.steps * values)[is_since][::-1]) / weights
            for values in (trace.mean, trace.residual - baseline)
        )
        if not weights.size:
            return self.now, self.now - side * float(change["held"])
        is_clear = (side * size * np.sqrt(weights) > 8 * score.noise_of(record["screens"][view])) & (
            weights >= min(3, weights[-1])
        )
        index = int(np.argmax(is_clear)) if is_clear.any() else int(np.argmax(side * size * np.sqrt(weights)))
        in_state = np.count_nonzero(trace.positions >= head_of(self._memory)["named"]["since"][0])
        now = float(mean[min(index, in_state - 1)]) if in_state else self.believed
        return now, now - float(size[index])

    @property
    def excess(self) -> float:
        """The present size of its level's change, in multiples of the smallest that would warn."""
        change = self._record["changes"][LEVEL]
        size = (
            self._record["screens"][change["view"]]["level"]
            - change["baseline"]
            + self._record["life"]["lasting"]
        )
        return float(change["side"] * size / change["margin"])

    @property
    def lasting(self) -> tuple[float, float] | None:
        """The sum of the changes that have settled since its last repair, and when the first began."""
        life = self._record["life"]
        return (float(life["lasting"]), float(life["lasting_since"])) if life["lasting"] else None

    @property
    def stay(self) -> tuple[float, float]:
        """For how long it has been in its present state, and the longest that it was before."""
        found, step = self._record["states"][CONDITIONS], step_length(self._record)
        return float(found["stay"] * step), float(found["longest"][found["present"]] * step)

    def unseen_for(self, kind: int) -> float:
        """The longest stretch of sound running in which some running mean never went as far as it has now. It is 0 if
        every reference has seen as much, as it may have when a slow trend raised the alarm.
        """
        change = self._record["changes"][kind]
        test = self._record["tests"][change["view"]]
        kept = test["references"][: test["kept"]]
        moved = change["side"] * (test["means"] - kept["centre"][:, None])
        is_new = ((kept["sd"] > 0) & (moved > np.maximum(kept["furthest"], test["familiar"]))).any(axis=1)
        watched = self.position - self._record["clock"]["first"]
        return float(min(kept["steps"][is_new].max(initial=0) * step_length(self._record), watched))

    @property
    def outlook(self) -> forecast.Outlook | None:
        """None while there are too few readings."""
        return forecast.outlook(self._record)

    @property
    def is_limit_in_sight(self) -> bool:
        """Not for a change so sudden that it may be a step, or so small that the limit is far beyond it."""
        return forecast.is_in_sight(self._record, self._rule)

    @property
    def limit(self) -> Crossing:
        return _crossing(self._record["limit"])

    @property
    def limit_p_value(self) -> float:
        return float(self._record["limit"]["p_value"])

    @property
    def false_limit(self) -> Crossing:
        """Passed by values that look false."""
        return _crossing(self._record["false_limit"])

    @property
    def late_limit(self) -> Crossing:
        """Passed by readings that came late."""
        return _crossing(self._record["backlog"]["limit"])

    @property
    def fault(self) -> Fault | None:
        state, rests = self._record["fault"], self._record["rests"]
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
    return budget_readings(clock, record), limits.holding_time(record, clock)
