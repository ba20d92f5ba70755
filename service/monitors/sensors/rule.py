"""A sensor's rule, packed for the kernel."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from detectors.sensor.state import SETTINGS, Buffer
from service.alarms.model import SeriesKey
from service.config.model import Config, matches
from service.config.rules import SensorRule

_GATE_KEYS = ("gate_sensor", "gate_above", "gate_below", "gate_settle")


@dataclass(frozen=True, slots=True, eq=False)
class PackedRule:
    rule: SensorRule
    settings: Buffer
    gate: str | None
    horizon_timed: bool | None


def rule_for(config: Config, key: SeriesKey) -> PackedRule:
    """A sensor that gates others is gated by itself too: a machine that stops has not drifted."""
    rule = config.layered(SensorRule, config.sensors, asset=key.subject, sensor=key.sensor)
    if rule.gate_sensor is None and key.sensor in config.gate_sensors:
        for other in config.sensors:
            if other.gate_sensor == key.sensor and matches(key.subject, other.asset):
                rule = rule.model_copy(update={name: getattr(other, name) for name in _GATE_KEYS})
    return _packed(rule)


@lru_cache(maxsize=4096)
def _packed(rule: SensorRule) -> PackedRule:
    values = (
        math.inf if rule.upper_limit is None else rule.upper_limit,
        -math.inf if rule.lower_limit is None else rule.lower_limit,
        rule.horizon.amount if rule.horizon else 0.0,
        rule.crossing_chance,
        rule.limit_readings,
        rule.warning_every_readings,
        rule.warning_every,
        rule.min_change,
        rule.gate_sensor is not None,
    )
    return PackedRule(
        rule,
        np.array([values], SETTINGS).view(np.uint8),
        rule.gate_sensor,
        rule.horizon.timed if rule.horizon else None,
    )
