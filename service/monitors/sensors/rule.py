"""The rules of an asset's sensors, and their packed form for the kernels."""

import math
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from detectors.sensor.machine import STATE, TIME, UNKNOWN, Rule, Rules, Sensor
from service.alarms.model import SeriesKey
from service.config.base import Length
from service.config.model import Config, matches
from service.config.rules import SensorRule
from service.config.tuning import Tuned, with_tuning
from service.errors import RefusedError
from service.monitors.sensors.group import Group, Place, Places
from service.monitors.sensors.names import is_angle, is_of_a_part, is_temperature, role_of

_GATE_KEYS = ("gate_sensor", "gate_above", "gate_below", "gate_settle")
_READING_KEYS = (
    "horizon",
    "valid_min",
    "valid_max",
    "invalid_values",
    "by_exception",
    "counter",
    "lateness",
    "period",
    "state",
)
_SIDES = {None: None, "rising": 1, "falling": -1, "either": 0}
_DEFAULT = SensorRule()
_PACKED_FROM = attrgetter("name", "is_guest", "is_retired", "is_state", "tuned")


class Plan(NamedTuple):
    """What applies to one group. `gated` gives, for each gate, the slots that it gates."""

    places: Places
    packed: Rules
    rules: tuple[SensorRule | RefusedError, ...]
    gated: dict[str, list[int]]
    followed: frozenset[str]
    is_plain: tuple[bool, ...]
    """For each slot, whether its readings need no check against its rule."""
    holding: tuple[int, ...]
    """The slots that report by exception."""

    def rule(self, slot: int) -> SensorRule:
        rule = self.rules[slot]
        if isinstance(rule, RefusedError):
            raise RefusedError(str(rule))
        return rule

    def sensor(self, group: Group, slot: int) -> Sensor:
        return group.machine.sensor(slot, self.packed)


class AssetRules:
    """Keeps the plan of the group that it was last asked about."""

    __slots__ = ("_asset", "_config", "_plan")

    def __init__(self, config: Config, asset: str) -> None:
        self._config, self._asset = config, asset
        self._plan: Plan | None = None

    def of(self, sensor: str, tuned: Tuned = ()) -> SensorRule | RefusedError:
        """A sensor that gates others is gated by itself too: a machine that stops has not drifted."""
        config = self._config
        try:
            rule = config.layered(SensorRule, config.sensors, asset=self._asset, sensor=sensor)
        except RefusedError as error:
            return error
        if rule.gate_sensor is None and sensor in config.gate_sensors:
            for other in config.sensors:
                if other.gate_sensor == sensor and matches(self._asset, other.asset):
                    rule = rule.model_copy(update={name: getattr(other, name) for name in _GATE_KEYS})
        return with_tuning(rule, tuned)

    def plan(self, places: Places) -> Plan:
        plan = self._plan
        if plan is None or plan.places is not places:
            plan = self._plan = (
                plan._replace(places=places) if plan and plan.places == places else self._make(places)
            )
        return plan

    def _of_guest(self, sensor: str, tuned: Tuned) -> SensorRule:
        """Of its own rule, only what says how to read it."""
        own = self.of(sensor, tuned)
        if isinstance(own, RefusedError):
            return _DEFAULT
        return _DEFAULT.model_copy(update={name: getattr(own, name) for name in _READING_KEYS})

    def _make(self, places: Places) -> Plan:
        old = self._plan
        known = dict(zip(map(_PACKED_FROM, old.places), old.rules, strict=True)) if old else {}
        rules = tuple(
            known.get(_PACKED_FROM(p)) or (self._of_guest if p.is_guest else self.of)(p.name, p.tuned)
            for p in places
        )
        if old and list(map(_PACKED_FROM, old.places)) == list(map(_PACKED_FROM, places)):
            return old._replace(places=places, is_plain=tuple(map(_is_plain, rules, places)))
        slots = {place.name: slot for slot, place in enumerate(places)}
        packed, gated, followed = [], dict[str, list[int]](), set[str]()
        for slot, (place, found) in enumerate(zip(places, rules, strict=True)):
            rule = _DEFAULT if isinstance(found, RefusedError) else found
            packed.append(detector_rule(rule, place.name, slots, place.is_guest, place.is_state))
            if not place.is_retired:
                followed.update(rule.follows or ())
                if rule.gate_sensor:
                    gated.setdefault(rule.gate_sensor, []).append(slot)
        plain = tuple(map(_is_plain, rules, places))
        holding = tuple(
            slot for slot, rule in enumerate(rules) if isinstance(rule, SensorRule) and rule.by_exception
        )
        return Plan(
            places, _packed(tuple(packed)), rules, gated, frozenset(followed) or _NONE, plain, holding
        )


def rule_or_none(config: Config, key: SeriesKey, tuned: Tuned = ()) -> SensorRule | None:
    rule = AssetRules(config, key.subject).of(key.sensor, tuned)
    return None if isinstance(rule, RefusedError) else rule


def _is_plain(rule: SensorRule | RefusedError, place: Place) -> bool:
    if (
        isinstance(rule, RefusedError)
        or place.axis == UNKNOWN
        or place.is_counter != rule.counter
        or place.is_state
        or rule.state
    ):
        return False
    lengths = lengths_of(rule).values()
    return not is_screened(rule) and all(length.timed == (place.axis == TIME) for length in lengths)


def is_screened(rule: SensorRule) -> bool:
    """Whether any value can be invalid."""
    return rule.valid_min is not None or rule.valid_max is not None or bool(rule.invalid_values)


def is_valid(rule: SensorRule, value: float) -> bool:
    too_low, too_high = (
        rule.valid_min is not None and value < rule.valid_min,
        rule.valid_max is not None and value > rule.valid_max,
    )
    return not (too_low or too_high or value in in_either_precision(rule.invalid_values))


@lru_cache(maxsize=256)
def in_either_precision(values: tuple[float, ...]) -> frozenset[float]:
    """A device that works in single precision sends 999.9 as 999.9000244140625."""
    return frozenset(values) | {float(np.float32(value)) for value in values if abs(value) < 1e38}


_NONE = frozenset[str]()
_packed = lru_cache(maxsize=4096)(Rules)


def period_of(rule: SensorRule, name: str) -> float:
    """A name is not enough where limits or a count might be in other units than degrees."""
    is_plain = rule.upper_limit is None and rule.lower_limit is None and not rule.counter
    return 360.0 * (is_plain and is_angle(name)) if rule.period is None else rule.period


def lengths_of(rule: SensorRule) -> dict[str, Length]:
    """The settings that are given as a time or a usage, and so must fit the sensor's axis."""
    found = {key: getattr(rule, key) for key in ("horizon", "lateness", "limit_for", "settle_after")}
    return {key: length for key, length in found.items() if isinstance(length, Length)}


def detector_rule(
    rule: SensorRule, name: str, slots: dict[str, int], is_guest: bool = False, is_state: bool = False
) -> Rule:
    lateness = rule.lateness.amount if rule.lateness else None
    if is_state:
        return Rule(role=STATE, by_exception=True, is_guest=is_guest, lateness=lateness)
    settle_after = rule.settle_after.amount if isinstance(rule.settle_after, Length) else 0.0
    follows = tuple(slots[other] for other in rule.follows or () if other in slots and other != name)
    return Rule(
        upper=math.inf if rule.upper_limit is None else rule.upper_limit,
        lower=-math.inf if rule.lower_limit is None else rule.lower_limit,
        horizon=rule.horizon.amount if rule.horizon else 0.0,
        chance=rule.crossing_chance,
        limit_readings=1
        if rule.limit_for and "limit_readings" not in rule.model_fields_set
        else rule.limit_readings,
        limit_for=rule.limit_for.amount if rule.limit_for else 0.0,
        lateness=lateness,
        by_exception=rule.by_exception,
        counter=rule.counter,
        budget_readings=rule.warning_every_readings
        if "warning_every_readings" in rule.model_fields_set
        else 0.0,
        budget_seconds=rule.warning_every,
        least_change=rule.min_change,
        harmful=_SIDES[rule.harmful],
        harmless=-is_temperature(name),
        is_a_part=is_of_a_part(name),
        period=period_of(rule, name),
        settle_after=math.inf if rule.settle_after == "never" else settle_after,
        wanders=rule.wanders,
        gated=rule.gate_sensor is not None,
        role=role_of(name),
        is_guest=is_guest,
        follows=None if rule.follows is None else follows,
    )
