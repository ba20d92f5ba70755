"""A repair that someone has reported.

Its level is taken from the first days of running, during which nothing is learnt and only the limits are checked.
`review` then begins the new life.
"""

import numpy as np

from detectors.sensor import life, limits, reference
from detectors.sensor.bins import WHOLE
from detectors.sensor.episode import MENDING
from detectors.sensor.memory import head_of, sensors_of
from detectors.sensor.records import LEVEL, Buffer, Record, Records


def begin(machine: Buffer, slot: int, position: float) -> None:
    """End every episode. What the sensor has read since `position` already counts toward its new level."""
    sensor = sensors_of(machine)[slot]
    level = sensor["changes"][LEVEL]
    if sensor["life"]["has_begun"]:
        since = _bins_since(sensor, position)
        onset = min(position, float(level["onset_at"] if level["side"] else sensor["clock"]["positions"][0]))
        life.forget(head_of(machine)["sample"], sensor, onset, 0)
        for test in sensor["tests"]:
            reference.unlearn(test, int(level["opened_step"] - level["onset_step"]) * abs(int(level["side"])))
        sensor["life"]["first_step"], sensor["life"]["lasting"] = (
            sensor["bins"]["steps"] - since["steps"].sum(),
            0.0,
        )
        level["ending"], level["onset_at"] = MENDING, onset
        level["calm"] = (since["steps"] * (since["used"].max(axis=1, initial=0) / WHOLE)).sum()
    sensor["changes"]["side"] = sensor["states"]["stay"] = sensor["fault"]["kind"] = sensor["fault"][
        "count"
    ] = 0
    sensor["limit"]["approach_step"] = sensor["backlog"]["is_present"] = 0
    for state in (sensor["limit"], sensor["false_limit"]):
        state["stage"], state["outside"], state["patience"], state["chance"] = limits.CLEAR, 0, 0.0, 0.0


def _bins_since(sensor: Record, position: float) -> Records:
    """Of its present life only. If the repair has been noticed already, older residuals are of another level."""
    bins = sensor["bins"]
    closed = bins["closed"][: bins["filled"]]
    ages = np.cumsum(closed["steps"][::-1])[::-1]
    is_later = closed["at"] - 0.5 * (closed["steps"] - 1) * bins["width"] >= position
    return closed[is_later & (ages <= bins["steps"] - sensor["life"]["first_step"])]
