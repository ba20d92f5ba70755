"""What the peer engines share: our own step, on state that they store, and a stopwatch."""

import os
import sys
import time

from service.alarms.model import SeriesKey
from service.config.load import load_config
from service.engine.series import dump_series, load_series
from service.engine.step import step
from service.engine.warm_up import warm_up
from service.events.base import Stream
from service.events.parse import parse_json
from service.monitors.sensors.rule import rule_for

BROKER, PREFIX, SKIP, COUNT = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
CONFIG = load_config().model_validate({"sensors": [{"upper_limit": 50}]})
RULE = rule_for(CONFIG, SeriesKey(Stream.READINGS, "a", "s"))
warm_up(CONFIG)
_seen, _began = 0, 0.0


def advance(value: bytes, stored: bytes | None) -> bytes:
    """One reading. Prints the rate and exits once COUNT have been timed."""
    global _seen, _began
    event = parse_json(value)
    key = SeriesKey(Stream.READINGS, event.subject, event.sensor_name)
    series = step(key, RULE, load_series(key, stored) if stored else None, [event]).series
    _seen += 1
    if _seen == SKIP:
        _began = time.perf_counter()
    if _seen == SKIP + COUNT:
        print(f"RESULT {COUNT / (time.perf_counter() - _began)}", file=sys.__stdout__, flush=True)
        os._exit(0)
    return dump_series(key, series)
