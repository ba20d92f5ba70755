"""A machine whose temperatures follow its load and the weather, with stops, wear and repairs on top."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from scipy.signal import lfilter

from simulators.sensors import Series, autoregressive
from simulators.truth import Timeline, Truth, stamp

_HEATING = {"bearing_temp": 30.0, "oil_temp": 18.0, "winding_temp": 55.0}
"""Degrees over ambient at full load."""
_LAG = 0.3
"""The share of last hour's heat that is still there."""


def wear_curve(
    count: int, onset: int, slope: float, *, doubling: float | None = None, repairs: Sequence[int] = ()
) -> Series:
    """Wear that begins `onset` readings into each life, at `slope` a reading. Its pace doubles every `doubling`
    readings, if that is given. Each of `repairs` is the reading at which a new life begins.

    >>> wear_curve(8, 1, 1.0, repairs=[4]).tolist()
    [0.0, 0.0, 1.0, 2.0, 0.0, 0.0, 1.0, 2.0]
    """
    index, births = np.arange(count), np.array([0, *sorted(repairs)])
    age = np.maximum(index - births[np.searchsorted(births, index, side="right") - 1] - onset, 0.0)
    curve: Series = slope * (age if doubling is None else doubling / np.log(2) * (2 ** (age / doubling) - 1))
    return curve


def machine_values(
    random: np.random.Generator, count: int, *, regimes: int = 0, stops: float = 0.0
) -> dict[str, Series]:
    """Hourly values of a sound machine, by sensor: `load` from 0 to 1, `ambient`, and three temperatures with half a
    degree of noise. With `regimes`, the load keeps to that many levels, a shift at a time. The machine stands still on
    about the share `stops` of its days.

    >>> values = machine_values(np.random.default_rng(0), 2000)
    >>> bool(np.corrcoef(values["load"], values["winding_temp"])[0, 1] > 0.8)
    True
    """
    hours = np.arange(count)
    if regimes:
        load = random.choice(np.linspace(0.3, 1, regimes), count // 8 + 1)[hours // 8]
        load = load + random.normal(0, 0.005, count)
    else:
        load = np.clip(0.62 + 0.2 * autoregressive(random, count, 0.95), 0.2, 1)
    load = load * (random.random(count // 24 + 1) >= stops)[hours // 24]
    season = 8 * np.sin(2 * np.pi * (hours / 8766 + random.random()))
    ambient = (
        15 + season + 3 * np.sin(2 * np.pi * (hours - 9) / 24) + 2.5 * autoregressive(random, count, 0.98)
    )
    heat = lfilter([1 - _LAG], [1, -_LAG], 0.6 * load + 0.4 * load**2, zi=[_LAG * load[0]])[0]
    temperatures = {
        name: ambient + gain * heat + random.normal(0, 0.5, count) for name, gain in _HEATING.items()
    }
    return {"load": load, "ambient": ambient, **temperatures}


def loaded_machine(
    random: np.random.Generator, name: str, faulty: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """Forty days of it. A faulty one's bearing gains 5 degrees in the last fortnight, far less than load moves it."""
    count, onset = 960, 620
    values = machine_values(random, count, stops=0.05)
    values["bearing_temp"] = values["bearing_temp"] + wear_curve(count, onset, 0.007 * faulty, doubling=170)
    times = [end - timedelta(hours=count - 1 - index) for index in range(count)]
    columns = {sensor: series.round(2).tolist() for sensor, series in values.items()}
    timeline: Timeline = [
        (
            time,
            {"type": "reading", "asset": name, "sensor": sensor, "time": stamp(time), "value": column[index]},
        )
        for index, time in enumerate(times)
        for sensor, column in columns.items()
    ]
    if not faulty:
        return timeline, Truth(name, "bearing_temp", "drift")
    return timeline, Truth(
        name, "bearing_temp", "drift", "running ever hotter for its load", stamp(times[onset])
    )
