"""What the user has said about a sensor, packed for the kernels, and the lengths that follow from it and its pace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors._numeric import kernel
from detectors.sensor.records import DAY, MOST_DRIVERS, TIME, Buffer, Record, layout

SYMPTOM, AMBIENT, DUTY, STATE = range(4)
"""What a sensor measures: the machine's health, its surroundings, how hard it is working, or which state it is in."""
PARTS = (
    "furthest",
    "noise_floor",
    "old_references",
    "newest_half",
    "young",
    "spikes",
    "states",
    "overstay",
    "familiar",
    "neighbours",
    "second_opinion",
    "all_conditions",
    "blame",
    "young_trend",
    "further",
    "spread",
    "widening",
    "unfamiliar",
    "doubt",
    "regime_noise",
    "stops",
    "routine",
    "repairs",
    "second_phase",
    "settling",
    "dips",
    "cool",
    "found_drivers",
    "unnamed_load",
)
"""The rules of the method that can be switched off, so that a benchmark can say what each one buys."""
USES = layout(*((name, "i1") for name in PARTS))
YEAR = 365.25 * DAY
_WEEK_OF_HOURS, _LEAST_MATURE_STEPS = 168.0, 24.0
USUAL_READINGS, _LONGEST_USUAL_BUDGET = 20_000.0, 3 * YEAR


@dataclass(frozen=True)
class Rule:
    """Lengths are in seconds, or in usage units. `follows` holds places among the machine's sensors; -1 is one that
    has not been heard yet.
    """

    upper: float = math.inf
    lower: float = -math.inf
    horizon: float = 0.0
    chance: float = 0.5
    limit_readings: int = 3
    budget_readings: float = 0.0
    budget_seconds: float = YEAR
    least_change: float = 0.0
    harmful: int | None = None
    wanders: bool = False
    gated: bool = False
    role: int = SYMPTOM
    is_guest: bool = False
    follows: tuple[int, ...] | None = None
    limit_for: float = 0.0
    lateness: float | None = None
    by_exception: bool = False
    counter: bool = False
    harmless: int = 0
    is_a_part: bool = False
    period: float = 0.0
    settle_after: float = 0.0
    without: frozenset[str] = frozenset()


RULE = layout(
    ("upper", "<f8"),  # infinite where there is no limit
    ("lower", "<f8"),
    ("horizon", "<f8"),  # 0 for the default
    ("chance", "<f8"),
    ("limit_readings", "<i8"),
    ("budget_readings", "<f8"),  # 0 for the default
    ("budget_seconds", "<f8"),
    ("least_change", "<f8"),
    ("side", "<i8"),  # the one that warns; 0 for both
    ("is_wanted", "<i8"),  # the user has said what harm looks like, so it is watched even if it is a driver
    ("wanders", "<i8"),
    ("gated", "<i8"),
    ("role", "<i8"),
    ("is_guest", "<i8"),  # it is only a driver here, and is watched with another group of sensors
    ("follows_count", "<i8"),  # -1 to choose from the data
    ("follows", "<i8", MOST_DRIVERS),
    ("limit_for", "<f8"),
    ("lateness", "<f8"),  # -1 for the default
    ("by_exception", "<i8"),
    ("counter", "<i8"),
    ("harmless", "<i4"),  # the side that its name says is no harm
    ("is_a_part", "<i4"),  # its name says that it measures a part of the machine
    ("period", "<f8"),  # 0 if it does not wrap
    ("settle_after", "<f8"),  # 0 for the default
    ("uses", USES),
)


class Rules:
    """One for each of a machine's slots."""

    __slots__ = ("_records", "packed")

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._records = np.array([_fields(rule) for rule in rules], RULE)
        self.packed: Buffer = self._records.view(np.uint8)

    def record(self, slot: int) -> Record:
        return self._records[slot]


def _fields(rule: Rule) -> tuple[object, ...]:
    limited = math.isfinite(rule.upper), math.isfinite(rule.lower)
    sides = {side for side, has in zip((1, -1), limited, strict=True) if has}
    sides |= set() if rule.harmful is None else {rule.harmful} if rule.harmful else {1, -1}
    follows = [slot for slot in rule.follows or () if slot >= 0]
    return (
        *(rule.upper, rule.lower, rule.horizon, rule.chance, rule.limit_readings),
        *(rule.budget_readings, rule.budget_seconds, rule.least_change, sum(sides), bool(sides)),
        *(rule.wanders, rule.gated, rule.role, rule.is_guest),
        -1 if rule.follows is None else len(follows),
        follows + [0] * (MOST_DRIVERS - len(follows)),
        *(rule.limit_for, -1 if rule.lateness is None else rule.lateness, rule.by_exception, rule.counter),
        *(
            rule.harmless,
            rule.is_a_part,
            rule.period,
            rule.settle_after,
            tuple(name not in rule.without for name in PARTS),
        ),
    )


@kernel
def has_limit(rule: Record) -> bool:
    return math.isfinite(rule["upper"]) or math.isfinite(rule["lower"])


@kernel
def budget_readings(clock: Record, rule: Record) -> float:
    """Readings per false warning. The default count is cut to three years' worth, for a sensor that is seldom read."""
    readings = rule["budget_readings"] or USUAL_READINGS
    if clock["axis"] != TIME:
        return float(readings)
    spacing = max(clock["spacing"], 1e-9)
    if not rule["budget_readings"]:
        readings = max(min(readings, _LONGEST_USUAL_BUDGET / spacing), 100.0)
    return float(max(readings, rule["budget_seconds"] / spacing))


@kernel
def horizon_of(clock: Record, rule: Record) -> float:
    if rule["horizon"] > 0:
        return float(rule["horizon"])
    return float(max(30 * DAY, 10 * clock["spacing"]) if clock["axis"] == TIME else 50 * clock["spacing"])


@kernel
def step_length(sensor: Record) -> float:
    return float(max(sensor["bins"]["width"], sensor["clock"]["spacing"], 1e-12))


@kernel
def budget_steps(sensor: Record, rule: Record) -> float:
    share = sensor["clock"]["spacing"] / step_length(sensor)
    return float(max(budget_readings(sensor["clock"], rule) * share, 100.0))


@kernel
def steps_in(sensor: Record, days: float) -> float:
    """0 on usage, which has no days."""
    return days * DAY / step_length(sensor) if sensor["clock"]["axis"] == TIME else 0.0


@kernel
def mature_steps(sensor: Record) -> float:
    """How much a reference must cover to be trusted: a week, or if read more than hourly, at least two days."""
    return float(
        max(min(steps_in(sensor, 7.0), max(steps_in(sensor, 2.0), _WEEK_OF_HOURS)), _LEAST_MATURE_STEPS)
    )


@kernel
def brief_steps(sensor: Record) -> float:
    """An excursion that is over sooner, such as a long weekend, may be a way of running."""
    return max(steps_in(sensor, 4.0), _LEAST_MATURE_STEPS)


@kernel
def least_change(sensor: Record, rule: Record) -> float:
    return float(max(rule["least_change"], 1.5 * sensor["bins"]["resolution"]))


@kernel
def scale_ratio(sensor: Record) -> float:
    """The longest mean is of 1,024 steps or a month, whichever is longer."""
    return float((max(steps_in(sensor, 30.0), 1024.0) / 4) ** 0.125)


@kernel
def settling(sensor: Record, rule: Record) -> float:
    """How long a warning that does not grow stays open. On usage, the default is a month's worth of hourly steps."""
    steps = max(steps_in(sensor, 30.0), 10.0) if sensor["clock"]["axis"] == TIME else 720.0
    return float(rule["settle_after"] or steps * step_length(sensor))
