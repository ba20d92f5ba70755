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


_FOREIGN = {
    "ambient": "umgebung|au(ss|ß)en|ambient[ei]|ambiant|ext[eé]rieur|exterior|estern[ao]|buiten|omgeving"
    "|环境|環境|室外|外気|외기|окружающ|наружн",
    "load": r"^last$|leistung|drehzahl|drehmoment|poten[cz]i?a|puissance|vermogen|toerental|velocid|velocit[aà]"
    r"|vitesse|\bcarga\b|\bcarico\b|负荷|負荷|功率|转速|回転数|부하|нагрузк|мощност",
    "temp": "temperatu|températu|温度|온도|температур",
    "pressure": "druck|presi[oó]n|pression|压力|圧力|давлени",
    "factor": "faktor|facteur|fattore",
    "bearing": "lager|rodamiento|roulement|cuscinetto|轴承|軸受|подшипник",
    "vibration": "schwing|vibra[czt]|trilling|振动|振動|진동|вибра",
}
"""Stems, which may be part of a longer word."""


@lru_cache(maxsize=4096)
def _words(name: str) -> set[str]:
    spaced = name.lower().replace("_", " ")
    found = {english for english, stems in _FOREIGN.items() if re.search(stems, spaced)}
    return found | {word.lower() for word in _WORD.findall(name) + _WORD.findall(name.lower())}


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
