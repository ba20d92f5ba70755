"""Whether a departure is the sensor's own, or a driver's.

When a driver goes wrong, so does every expected value that rests on it. So each driver is left out in turn, and a new
model is fitted to the rows from before the onset. If one of those foresees what the sensor has read since, the sensor
is cleared, and keeps that model.
"""

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.sensor.expect.drivers import fit_best
from detectors.sensor.expect.regression import MODEL, WORTHWHILE, predict_rows
from detectors.sensor.expect.sample import SAMPLE, rows_between
from detectors.sensor.memory import HEAD_BYTES, SENSOR
from detectors.sensor.place.clock import TIME
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, VIEWS, Buffer, Record
from detectors.sensor.rules import RULE
from detectors.sensor.tell import episode
from detectors.sensor.watch import rebuilding
from detectors.sensor.watch.review import MODEL_BYTES, candidates, without

_LEAST_ROWS = 3
_CLEARED_SHARE = 0.4
"""The most of the departure that the new model may leave unexplained."""


@kernel
def is_due(sensor: Record) -> bool:
    """As an episode opens, and each time its age has doubled."""
    drift = sensor["drift"]
    is_accused = drift["side"] and sensor["models"][drift["view"]]["count"]
    return bool(is_accused and sensor["bins"]["steps"] >= drift["next_check"])


@kernel
def clears(machine: Buffer, packed_rules: Buffer, slot: int) -> bool:
    """True if that has ended the episode."""
    sample, sensors = machine[:HEAD_BYTES].view(SAMPLE)[0], machine[HEAD_BYTES:].view(SENSOR)
    rules, sensor = packed_rules.view(RULE), sensors[slot]
    if not is_due(sensor):
        return False
    drift, view, step = sensor["drift"], variable(sensor["drift"]["view"]), sensor["bins"]["steps"]
    drift["next_check"] = step + max(step - drift["onset_step"], 8)
    named, others = candidates(sensors, rules, slot)
    if rules[slot]["follows_count"] >= 0 or (view == CONDITIONS and named.size):
        return False  # Load and weather are taken to be true.
    positions, table = rows_between(sample, sensors, slot, -np.inf, drift["onset_at"])
    later, since = rows_between(sample, sensors, slot, drift["onset_at"], np.inf)
    if later.size < _LEAST_ROWS:
        return False
    old, fitted = sensor["models"][view], np.zeros(VIEWS * MODEL_BYTES, np.uint8).view(MODEL)
    size, timed = (
        abs(_typical_residual(old, since, later, slot) - drift["home"]),
        sensor["clock"]["axis"] == TIME,
    )
    others = without(others, sensor["models"][NEIGHBOURS]) if view == CONDITIONS else others
    for index in range(old["count"]):
        offered, count, new = others.copy(), 0, fitted[view]
        for other in others:
            offered[count] = other
            count += other != old["drivers"][index]
        held_out = fit_best(new, table[slot], table, offered[:count], positions, timed, WORTHWHILE)
        could_tell = new["count"] and 2 * new["noise"] < size
        if could_tell and abs(_typical_residual(new, since, later, slot)) < _CLEARED_SHARE * size:
            rebuilding.adopt(sensor, view, fitted, held_out, table, positions)
            episode.end(drift, episode.EXPLAINED)
            return True
    return False


@kernel
def _typical_residual(model: Record, table: Floats, positions: Floats, slot: int) -> float:
    """The median, over the newer half of the rows."""
    residuals = predict_rows(model, table, positions)[0]
    for row in range(positions.size):
        residuals[row] = table[slot, row] - residuals[row]
    return quantile_of(residuals[positions.size // 2 :], 0.5)
