"""Values that look false, though no one has declared them invalid: fault codes, and dropouts to zero."""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor.place.clock import FIRST_READINGS
from detectors.sensor.place.fates import CONFLICTING, REPEATED
from detectors.sensor.records import Record, layout

_JUMP, _COARSE_JUMP, _CLEAR = 6.0, 50.0, 3.0
"""In mean changes from one reading to the next."""
_MEMORY = 100
_FULL_REGISTERS = np.array([2.0**bits - short for bits in (15, 16, 31, 32) for short in (0, 1)])

VALIDITY = layout(
    ("count", "<i8"),  # of the readings that were believed,
    ("latest", "<f8", 3),  # and the last of them, newest first
    ("change", "<f8"),  # the mean from one to the next
    ("repeats", "<f8"),  # the share that were the same as the one before
    ("least", "<f8"),  # the range that it has stayed in; a lone spike does not widen it
    ("most", "<f8"),
    ("odd", "<f8"),  # the last value that jumped far outside that range; 0 for none
    ("novel_at", "<f8"),  # when it was last clearly outside
)


@kernel
def is_code(value: float) -> bool:
    """All nines or a full register, wherever the decimal point is.

    >>> [is_code(value) for value in (-9999.0, 999.9, 6553.5, -32768.0, 99.9, 6553.0)]
    [True, True, True, True, False, False]
    """
    size = abs(value)
    if size < 300:
        return False
    for scale in (1.0, 10.0, 100.0, 1000.0):
        digits = size * scale
        is_found = abs(digits + 1 - 10.0 ** round(math.log10(digits))) < 0.01 and digits < 1e12
        for register in _FULL_REGISTERS:
            is_found = is_found or abs(digits - register) < 0.01
        if is_found:
            return True
    return size >= 1e20


@kernel
def looks_false(own: Record, value: float, may_be_zero: bool) -> bool:
    """A sudden value that the sensor has never been near: a code, or zero, or exactly what it was last time."""
    jump = abs(value - own["latest"][0])
    if own["count"] < FIRST_READINGS:
        return is_code(value) and jump > 0.5 * abs(value)
    outside = _outside(own, value)
    if outside <= _CLEAR * own["change"]:
        return False
    is_noisy = own["change"] > 0 and own["repeats"] < min(0.5, own["count"] / _MEMORY)
    if not value:
        return bool(jump > (_JUMP if is_noisy else _COARSE_JUMP) * own["change"] > 0 and not may_be_zero)
    return bool((is_noisy and value == own["odd"]) or (is_code(value) and jump > 0.1 * abs(value)))


@kernel
def without_odd(values: Floats) -> Floats:
    """For a sensor's first readings: a copy with NaN for a few that are exactly alike, and far from all the others."""
    kept = values.copy()
    for value in values:
        alike, least, most = 0, np.inf, -np.inf
        for other in values:
            alike += other == value
            least, most = (least, most) if other == value else (min(least, other), max(most, other))
        if 2 <= alike < values.size / 2 and max(least - value, value - most) > _JUMP * (most - least) > 0:
            for index in range(values.size):
                kept[index] = np.nan if values[index] == value else kept[index]
    return kept


@kernel
def _outside(own: Record, value: float) -> float:
    return float(max(own["least"] - value, value - own["most"]))


@kernel
def remember(own: Record, value: float) -> None:
    latest = own["latest"]
    latest[2], latest[1], latest[0] = latest[1], latest[0], value


@kernel
def learn(own: Record, position: float, value: float, before: Floats) -> None:
    """From a value that is believed. `before` holds those before it."""
    jump, outside = abs(value - own["latest"][0]), _outside(own, value)
    remember(own, value)
    own["count"] += 1
    if own["count"] > 1:
        own["repeats"] += ((jump == 0) - own["repeats"]) / min(own["count"] - 1, _MEMORY)
    if own["count"] == FIRST_READINGS:
        usual = without_odd(before[:-1])
        own["least"], own["most"] = quantile_of(usual, 0.25), quantile_of(usual, 0.75)
        own["change"] = own["most"] - own["least"]
    elif own["count"] > FIRST_READINGS:
        if outside > _CLEAR * own["change"]:
            own["novel_at"] = position
        if jump <= _JUMP * own["change"]:
            own["least"], own["most"] = min(own["least"], value), max(own["most"], value)
        elif outside > own["most"] - own["least"]:
            own["odd"] = value
        counted = min(jump, _JUMP * own["change"]) if own["change"] else jump
        own["change"] += (counted - own["change"]) / min(own["count"], _MEMORY)


def compared(first: float, second: float) -> int | None:
    """The fate of a second value for the same position; None if it is good and replaces a bad one."""
    if math.isnan(first):
        return REPEATED if math.isnan(second) else None
    return REPEATED if first == second else CONFLICTING
