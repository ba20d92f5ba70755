"""Cost per failure as an asset's history grows."""

import numpy as np

from benchmarks.measure import seconds, show
from service.alarms.model import SeriesKey
from service.config.rules import AssetRule
from service.engine.series import dump_series
from service.engine.step import step
from service.events.base import Stream
from service.events.parse import parse_fields
from simulators import failure_times

SAMPLE = 2000


def run() -> None:
    key, rule = SeriesKey(Stream.FAILURES, "A"), AssetRule()
    times = failure_times(np.random.default_rng(0), 100_000 + SAMPLE)
    events = [
        parse_fields({"type": "failure", "asset": "A", "usage": t, "id": str(t)}) for t in times.tolist()
    ]
    costs = []
    for age in (1000, 100_000):
        series = step(key, rule, None, events[:age]).series
        cost = (
            seconds(lambda series=series, age=age: step(key, rule, series, events[age : age + SAMPLE]), 5)
            / SAMPLE
        )
        costs.append(cost)
        show(
            f"From failure {age:,}",
            f"{cost * 1e6:.0f} us an event, state {len(dump_series(key, series)):,} bytes",
        )
    show("Ratio, 100,000th to 1,000th", f"{costs[1] / costs[0]:.2f}")
