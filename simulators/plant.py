"""A whole plant: subjects of every kind, a few of them with a planted fault."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from simulators.failures import failing_asset
from simulators.fleet import ageing_fleet
from simulators.lives import worn_machine
from simulators.machines import loaded_machine
from simulators.sensors import wearing_sensor
from simulators.truth import Record, Timeline, Truth
from simulators.warranty import warranted_product

END = datetime(2026, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Plant:
    """`events` are in the order in which they become known."""

    events: list[Record]
    truths: list[Truth]


def simulate_plant(
    *,
    seed: int = 0,
    assets: int = 0,
    sensors: int = 0,
    products: int = 0,
    fleets: int = 0,
    machines: int = 0,
    worn: int = 0,
    faulty: float = 0.2,
    end: datetime = END,
) -> Plant:
    """The first `faulty` share of each kind has a fault. A subject's events depend on no other's.

    >>> plant = simulate_plant(assets=5)
    >>> [truth.subject for truth in plant.truths if truth.fault]
    ['P-101']
    """
    kinds = [
        (failing_asset, assets, "P-{}", 101),
        (wearing_sensor, sensors, "WT-{}", 1),
        (warranted_product, products, "psu-{}", 450),
        (ageing_fleet, fleets, "cable-{}", 1),
        (loaded_machine, machines, "GB-{}", 1),
        (worn_machine, worn, "K-{}", 1),
    ]
    timeline: Timeline = []
    truths = []
    for kind, (make, count, pattern, first) in enumerate(kinds):
        for index in range(count):
            random = np.random.default_rng([seed, kind, index])
            events, truth = make(
                random, pattern.format(first + index), index < math.ceil(faulty * count), end
            )
            timeline += events
            truths.append(truth)
    timeline.sort(key=lambda pair: pair[0])
    return Plant([record for _, record in timeline], truths)
