"""The sensor monitors against river's SNARIMAX, and the order search against statsforecast's AutoARIMA."""

import warnings

import numpy as np
from river.time_series import SNARIMAX
from scipy.signal import lfilter
from statsforecast.models import AutoARIMA

from benchmarks.measure import seconds, show
from detectors import arima
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.engine.series import Member, Series, dump_series
from service.engine.step import step
from service.events.parse import parse_fields
from service.monitors.registry import SENSORS
from simulators import sensor_values

KEY = SeriesKey.of_group("A", 0)
NEW = Series(None, members={"s": Member()})
HORIZON = 100
RULE = SENSORS.rule(Config.model_validate({"sensors": [{"upper_limit": 40, "horizon": HORIZON}]}), KEY)


def events_of(values: np.ndarray, first: int = 0) -> list:
    fields = {"type": "reading", "asset": "A", "sensor": "s"}
    return [
        parse_fields(fields | {"usage": at, "value": value})
        for at, value in enumerate(values.tolist(), first)
    ]


def snarimax(values: np.ndarray, horizon: int) -> None:
    model = SNARIMAX(p=2, d=1, q=1)
    for index, value in enumerate(values.tolist()):
        model.learn_one(value)
        if index > 2:
            model.forecast(horizon)


def per_reading() -> None:
    random = np.random.default_rng(0)
    for name, slope in (("healthy", 0.0), ("wearing to its limit for half its life", 0.02)):
        values = sensor_values(random, 4000, onset=2000, slope=slope)
        events = events_of(values)
        ours = seconds(lambda events=events: step(KEY, RULE, NEW, events), 7) / values.size
        show(f"Both monitors, {name}", f"{ours * 1e6:.1f} us a reading")
        for horizon, count in ((1, 4000), (HORIZON, 500)):
            theirs = seconds(lambda v=values[:count], h=horizon: snarimax(v, h)) / count
            show(
                f"  SNARIMAX(2,1,1), forecasting {horizon} ahead",
                f"{theirs * 1e6:.0f} us; ours is 1/{theirs / ours:.1f}",
            )


def order_search() -> None:
    random, shapes = (
        np.random.default_rng(1),
        [([1], [1]), ([1, 0.308], [1, 0, 0.368]), ([1, -0.7], [1]), ([1], [1, -0.6])],
    )
    times, errors = np.zeros(2), np.zeros(2)
    for index in range(60):
        values = np.cumsum(0.3 + lfilter(*shapes[index % 4], random.standard_normal(220)))
        past, future = values[:200], values[200:]
        with warnings.catch_warnings(action="ignore"):
            peer = AutoARIMA()
            times += (
                seconds(lambda p=past: arima.select_arima(p)),
                seconds(lambda p=past, m=peer: m.fit(p), 1),
            )
            forecasts = arima.forecast(arima.select_arima(past), 20).mean, peer.predict(20)["mean"]
        errors += [np.mean((forecast - future) ** 2) for forecast in forecasts]
    show(
        "Order search, 200 values", f"{times[0] / 60 * 1e3:.2f} ms; 1/{times[1] / times[0]:.0f} of AutoARIMA"
    )
    show("  RMS error 1 to 20 ahead, ours to AutoARIMA's", f"{np.sqrt(errors[0] / errors[1]):.3f}")


def state_size() -> None:
    random, series = np.random.default_rng(2), NEW
    for first in range(0, 1_000_000, 10_000):
        series = step(KEY, RULE, series, events_of(sensor_values(random, 10_000), first)).series
        if first in (0, 990_000):
            show(f"State after {first + 10_000:,} readings", f"{len(dump_series(KEY, series)):,} bytes")


def run() -> None:
    per_reading()
    order_search()
    state_size()
