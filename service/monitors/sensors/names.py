"""What a sensor's name says about what it measures.

Readings alone cannot tell cause from effect: a load and the temperature that follows it explain each other equally.
"""

import re
from functools import lru_cache

from detectors.sensor.machine import AMBIENT, DUTY, SYMPTOM

_WEATHER = {"ambient", "amb", "outdoor", "outside", "weather", "wind", "windspeed", "altitude"}
_DUTY = {
    "load",
    "power",
    "pwr",
    "kw",
    "mw",
    "speed",
    "rpm",
    "throttle",
    "torque",
    "duty",
    "demand",
    "throughput",
}
_HEAT = {"temp", "temperature", "tmp"}
_HEALTH = _HEAT | {
    "vib",
    "vibration",
    "pressure",
    "press",
    "voltage",
    "volts",
    "current",
    "error",
    "factor",
    "loss",
}
_PARTS = {"bearing", "bear", "oil", "gear", "gen", "stator", "rotor", "motor"}
_ANGLES = {"angle", "yaw", "azimuth", "heading", "direction"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*")


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(name) + _WORD.findall(name.lower())}


@lru_cache(maxsize=1 << 16)
def role_of(name: str) -> int:
    """
    >>> [role_of(name) for name in ("Amb_Temp_Avg", "genRPM", "power_supply_temp")] == [AMBIENT, DUTY, SYMPTOM]
    True
    """
    words = _words(name)
    if words & _WEATHER and not is_of_a_part(name):
        return AMBIENT
    return DUTY if words & _DUTY and not words & _HEALTH else SYMPTOM


def is_temperature(name: str) -> bool:
    return bool(_words(name) & _HEAT)


def is_angle(name: str) -> bool:
    return bool(_words(name) & _ANGLES)


def is_of_a_part(name: str) -> bool:
    words = _words(name)
    return bool((words & _PARTS and words & _HEALTH) or words & {"vib", "vibration"})
