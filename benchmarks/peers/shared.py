"""What the peer engines share: our own step, on state that they store, and a stopwatch."""

import os
import sys
import time

from service.alarms.model import SeriesKey
from service.config.load import load_config
from service.engine.series import Member, Series, dump_series, load_series
from service.engine.step import step
from service.engine.warm_up import warm_up
from service.events.parse import parse_json
from service.monitors.registry import SENSORS

BROKER, PREFIX, SKIP, COUNT = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
CONFIG = load_config().model_validate({"sensors": [{"sensor": "*temp", "upper_limit": 120}]})
RULE = SENSORS.rule(CONFIG, SeriesKey.of_group("a", 0))
warm_up(CONFIG)
_seen, _began = 0, 0.0


def advance(value: bytes, stored: bytes | None) -> bytes:
    """One reading. Prints the rate and exits once COUNT have been timed."""
    global _seen, _began
    event = parse_json(value)
    key = SeriesKey.of_group(event.subject, 0)
    series = load_series(key, stored) if stored else Series(None)
    if event.sensor_name not in series.members:
        series.members = series.members | {event.sensor_name: Member()}
    series = step(key, RULE, series, [event]).series
    _seen += 1
    if _seen == SKIP:
        _began = time.perf_counter()
    if _seen == SKIP + COUNT:
        print(f"RESULT {COUNT / (time.perf_counter() - _began)}", file=sys.__stdout__, flush=True)
        os._exit(0)
    return dump_series(key, series)
