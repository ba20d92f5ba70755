"""A class of machines that wear out and are renewed, with the true time left of each."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from simulators.sensors import Series
from simulators.truth import Record, Timeline, Truth, stamp

_NAMES = ("vibration", "bearing_temp", "oil_pressure", "motor_current")
_SIZES = ((2.0, 0.1), (60.0, 0.5), (4.0, -0.02), (30.0, 0.2))
"""Each one's level, and its noise with the sign of its wear."""


class WornLife(NamedTuple):
    """`values` has a row for each step up to the failure, which comes at `length`."""

    length: float
    values: dict[str, Series]


def worn_life(
    random: np.random.Generator,
    *,
    typical: float = 150.0,
    sensors: int = 4,
    signal: float = 10.0,
    sudden: float = 0.0,
    offsets: Sequence[float] | None = None,
) -> WornLife:
    """Lives differ by about 30%. Wear speeds up, and by the end has moved three sensors in four by about `signal` times
    their noise. All follow a `load`. The share `sudden` of the lives is cut short at random, with no sign.
    Each sensor reads high by its one of the `offsets`, in units of its noise. By default they are drawn at random.

    >>> life = worn_life(np.random.default_rng(0))
    >>> bool(life.values["vibration"][-5:].mean() > life.values["vibration"][:5].mean())
    True
    """
    whole = typical * float(np.exp(random.normal(0, 0.3)))
    length = max(whole * (random.random() if random.random() < sudden else 1.0), 1.5)
    ages = np.arange(1, int(length) + 1)
    bend = random.uniform(2, 4)
    wear = signal * random.normal(1, 0.12) * np.expm1(bend * ages / whole) / np.expm1(bend)
    values = {"load": random.uniform(0.5, 1, ages.size)}
    for place in range(sensors):
        level, noise = _SIZES[place % 4]
        moved = (
            wear * (place % 4 != 3)
            + 8 * (values["load"] - 0.75)
            + (random.normal(0, 1) if offsets is None else offsets[place])
            + random.normal(size=ages.size)
        )
        values[_NAMES[place] if place < len(_NAMES) else f"sensor_{place + 1}"] = level + noise * moved
    return WornLife(length, values)


def worn_machine(
    random: np.random.Generator, name: str, is_due: bool, end: datetime
) -> tuple[Timeline, Truth]:
    """A year of daily readings, with a failure and a renewal every three months or so. Its past lives are `backfill`.

    One that `is_due` has about a week left at the end, and the others are in the first half of a life.
    """
    live = partial(worn_life, random, typical=100.0, offsets=random.normal(0, 1, len(_NAMES)).tolist())
    life = live()
    age = int(life.length * (random.uniform(0.9, 0.99) if is_due else random.uniform(0.05, 0.5)))
    born = end - timedelta(days=age)
    present, past = list(_readings(name, life, born, age)), Timeline()
    truth = Truth(name, None, "failure_risk", *(("wearing out", stamp(born)) if is_due else ()))
    while end - born < timedelta(days=300):
        life, failed = live(), born + timedelta(hours=12)
        born -= timedelta(days=int(life.length))
        past += [*_readings(name, life, born, int(life.length))]
        past.append((failed, {"type": "failure", "asset": name, "time": stamp(failed)}))
    past.append(
        (born, {"type": "start", "asset": name, "time": stamp(born), "tags": {"class": "compressor"}})
    )
    return [*((time, record | {"backfill": True}) for time, record in past), *present], truth


def _readings(name: str, life: WornLife, born: datetime, days: int) -> Iterator[tuple[datetime, Record]]:
    for day in range(days):
        time = born + timedelta(days=day + 1)
        for sensor, values in life.values.items():
            value = round(float(values[day]), 3)
            yield (
                time,
                {"type": "reading", "asset": name, "sensor": sensor, "time": stamp(time), "value": value},
            )
