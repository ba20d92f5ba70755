"""A running total, turned into a rate."""

import math

import numpy as np

from detectors._numeric import kernel
from detectors.sensor.records import Record, layout
from detectors.sensor.validate import is_code

SPAN = 3
"""Readings in a step. A total that is rounded, or read a little late, makes one rate high and the next one low."""
_DROPOUT_READINGS = 12
"""A total that has fallen and stays there for longer is a counter at rest."""
_REGISTER_BITS = (8, 12, 15, 16, 24, 31, 32, 64)
_FASTEST = 3.0
"""A fall is a wrap only if that makes the rate at most this many times the recent highest."""

COUNTER = layout(
    ("count", "<i8"),
    ("position", "<f8"),
    ("total", "<f8"),
    ("highest", "<f8"),  # rate, which fades
    ("has_fallen", "<i4"),  # the last total was a reset, or a dropout from
    ("position_before", "<f8"),
    ("total_before", "<f8"),  # this one
)


@kernel
def looks_false(meter: Record, position: float, total: float) -> bool:
    """A fault code that the counter cannot have counted up to."""
    count = (total - meter["total"]) * math.copysign(1.0, position - meter["position"])
    return bool(
        meter["count"] > 2
        and is_code(total)
        and not 0 <= count <= _most(meter, position - meter["position"]) + 1
    )


@kernel
def rate_of(meter: Record, position: float, total: float) -> float:
    """Per unit of position, since the total before. NaN for the first, and across a reset."""
    rate, span = math.nan, position - meter["position"]
    is_still_down = (
        meter["has_fallen"]
        and total == meter["total"]
        and position - meter["position_before"] < _DROPOUT_READINGS * span
    )
    if meter["has_fallen"] and total >= meter["total_before"] and total - meter["total"] > _most(meter, span):
        rate = (total - meter["total_before"]) / (position - meter["position_before"])
    elif is_still_down:
        rate = math.nan
    elif meter["count"] and span and (total - meter["total"]) * span >= 0:
        rate = (total - meter["total"]) / span
    elif meter["count"] and span > 0:
        rate = _across_a_wrap(meter["total"], total, _most(meter, span)) / span
    if not is_still_down:
        meter["has_fallen"] = np.isnan(rate) and meter["count"] > 0
        meter["position_before"], meter["total_before"] = meter["position"], meter["total"]
    if rate >= 0:
        meter["highest"] = max(0.99 * meter["highest"], min(rate, 2 * meter["highest"] or rate))
    meter["position"], meter["total"], meter["count"] = position, total, meter["count"] + 1
    return rate


@kernel
def _most(meter: Record, span: float) -> float:
    return float(_FASTEST * meter["highest"] * abs(span))


@kernel
def _across_a_wrap(before: float, after: float, most: float) -> float:
    """The count, if a binary register or a decimal dial has come full circle."""
    circle = 10.0 ** math.ceil(math.log10(max(before, 1.0) * (1 + 1e-12)))
    for bits in _REGISTER_BITS:
        if before < 2.0**bits < circle:
            circle = 2.0**bits
    count = after - before + (2 * circle if after < 0 else circle)  # A signed register has twice the range.
    return count if 0 <= count <= most else math.nan
