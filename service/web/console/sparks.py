"""The sparkline of a row: a sensor's level, failures or claims as they add up, or a fleet's failures by period."""

import numpy as np

from detectors.sensor.arrays import measured
from detectors.sensor.machine import sensors_of
from detectors.sensor.stored import load_machine
from service.alarms.model import SeriesKey
from service.events.base import Stream
from service.pictures.sparklines import sparkline
from service.storage.database import Database
from service.storage.history import latest_numbers
from service.storage.statuses import snapshot_of

_STROKES = 40
_EVENTS = {
    Stream.FAILURES: ("failure", 40),
    Stream.WARRANTY: ("claim", 200),
    Stream.FLEET: ("fleet_period", 30),
}


def spark_of(database: Database, key: SeriesKey) -> str:
    if key.sensor:
        return _of_sensor(snapshot_of(database, key, None))
    rows = latest_numbers(database, key.subject, key.stream, *_EVENTS[key.stream])
    if key.stream is Stream.FLEET:
        by_period = {period: failures for *_, period, failures in reversed(rows) if failures is not None}
        return sparkline(range(len(by_period)), [by_period[period] for period in sorted(by_period)])
    axis = 0 if all(row[0] is not None for row in rows) else 1
    steps = sorted((row[axis], row[2] or 1) for row in rows if row[axis] is not None)
    return sparkline([at for at, _ in steps], np.cumsum([count for _, count in steps]))


def _of_sensor(snapshot: bytes | None) -> str:
    """Over three times as long as it has been drifting, in equal strokes, so that old and new look alike."""
    if not snapshot:
        return ""
    sensor = sensors_of(load_machine(snapshot))[0]
    bins = measured(sensor["bins"])
    if bins.positions.size < 2:
        return ""
    now, start = bins.positions[-1], bins.positions[0]
    if sensor["drift"]["side"]:
        start = max(min(now - 3 * (now - sensor["drift"]["onset_at"]), bins.positions[-_STROKES:][0]), start)
    kept = bins.positions >= start
    strokes = np.minimum(
        (bins.positions[kept] - start) / max(now - start, 1e-300) * _STROKES, _STROKES - 1
    ).astype(int)
    weights = np.bincount(strokes, bins.steps[kept])
    filled = np.flatnonzero(weights)
    return sparkline(filled, np.bincount(strokes, (bins.steps * bins.mean)[kept])[filled] / weights[filled])
