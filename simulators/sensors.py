"""Sensor series: the kinds of noise that real ones have, and wear on top of them."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from simulators.truth import Timeline, Truth, stamp

Series = NDArray[np.float64]


def autoregressive(random: np.random.Generator, count: int, correlation: float = 0.9) -> Series:
    shocks = random.standard_normal(count) * np.sqrt(1 - correlation**2)
    series: Series = lfilter([1], [1, -correlation], shocks, zi=[correlation * random.standard_normal()])[0]
    return series


def _daily(random: np.random.Generator, count: int) -> Series:
    cycle: Series = 3 * np.sin(2 * np.pi * (np.arange(count) / 24 + random.random()))
    return random.standard_normal(count) + cycle


def _weekly(random: np.random.Generator, count: int) -> Series:
    weekend = (np.arange(count) // 24 + random.integers(7)) % 7 >= 5
    return _daily(random, count) - 8 * weekend


def _spiky(random: np.random.Generator, count: int) -> Series:
    return random.standard_normal(count) + (random.random(count) < 0.01) * random.exponential(50, count)


NOISES: dict[str, Callable[[np.random.Generator, int], Series]] = {
    "white": lambda random, count: random.standard_normal(count),
    "ar1": autoregressive,
    "heavy_tailed": lambda random, count: random.standard_t(3, count) / np.sqrt(3),
    "skewed": lambda random, count: (random.lognormal(0, 1, count) - 1.649) / 2.161,
    "random_walk": lambda random, count: np.cumsum(random.standard_normal(count)),
    "daily": _daily,
    "weekly": _weekly,
    "spiky": _spiky,
    "smooth": lambda random, count: lfilter([0.063], [1, -1.8, 0.81], random.standard_normal(count + 200))[
        200:
    ],
    "quantised": lambda random, count: np.round(random.normal(0.3, 0.4, count)) / 0.4,
}
"""Each has an sd of about 1: per step for the walk, and before cycles and spikes. Readings are hourly."""


def sensor_values(
    random: np.random.Generator, count: int, noise: str = "white", onset: int = 0, slope: float = 0.0
) -> Series:
    """`noise` is a key of NOISES. After reading number `onset`, the level gains `slope` per reading.

    >>> values = sensor_values(np.random.default_rng(0), 2000, onset=1000, slope=0.1)
    >>> round(values[:1000].mean()), round(values[-100:].mean())
    (0, 95)
    """
    return NOISES[noise](random, count) + slope * np.maximum(np.arange(count) - onset, 0)


def wearing_sensor(
    random: np.random.Generator, name: str, faulty: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """Forty days of hourly bearing temperatures near 60. A faulty one climbs to about 64 in the last fortnight."""
    count, onset = 960, 620
    noise = str(random.choice(["white", "heavy_tailed", "spiky", "daily"]))
    values = 60 + 0.25 * sensor_values(random, count, noise, onset, 0.045 * faulty)
    times = [end - timedelta(hours=count - 1 - index) for index in range(count)]
    timeline: Timeline = [
        (
            time,
            {"type": "reading", "asset": name, "sensor": "bearing_temp", "time": stamp(time), "value": value},
        )
        for time, value in zip(times, values.round(2).tolist(), strict=True)
    ]
    if not faulty:
        return timeline, Truth(name, "bearing_temp", "drift")
    return timeline, Truth(name, "bearing_temp", "drift", "rising 0.27 a day", stamp(times[onset]))
