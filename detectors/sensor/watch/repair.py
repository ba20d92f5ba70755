"""A repair that someone has reported.

What was learnt of load and noise stays, as after one that the watch notices by itself. The sound level is then taken
from the first days of running, during which nothing is learnt and only the limits are checked.
"""

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor.expect.sample import SAMPLE
from detectors.sensor.memory import HEAD_BYTES, brief_steps, least_change, mature_steps, sensors_of
from detectors.sensor.place.bins import WHOLE
from detectors.sensor.records import VIEWS, Buffer, Record, Records
from detectors.sensor.tell import episode, limit
from detectors.sensor.test import reference
from detectors.sensor.watch import ending


def begin_repair(machine: Buffer, slot: int, position: float) -> None:
    """End every episode. What the sensor has read since `position` already counts toward its new level."""
    sensor = sensors_of(machine)[slot]
    drift = sensor["drift"]
    if sensor["life"]["has_begun"]:
        since = _bins_since(sensor, position)
        onset = min(position, float(drift["onset_at"] if drift["side"] else sensor["clock"]["positions"][0]))
        worn = int(drift["opened_step"] - drift["onset_step"]) if drift["side"] else 0
        ending.mend(machine[:HEAD_BYTES].view(SAMPLE)[0], sensor, worn, onset)
        sensor["life"]["first_step"] -= since["steps"].sum()
        drift["side"], drift["is_further"], drift["ending"], drift["onset_at"] = 0, 0, episode.MENDING, onset
        drift["calm"] = (since["steps"] * (since["used"].max(axis=1, initial=0) / WHOLE)).sum()
    sensor["spread"]["is_open"] = sensor["fault"]["kind"] = sensor["fault"]["count"] = 0
    sensor["limit"]["approach_step"] = sensor["backlog"]["is_present"] = 0
    for state in (sensor["limit"], sensor["false_limit"]):
        state["stage"], state["outside"], state["patience"], state["chance"] = limit.CLEAR, 0, 0.0, 0.0


def _bins_since(sensor: Record, position: float) -> Records:
    """Of its present life only. If the watch has noticed the repair by itself, older residuals are of another level."""
    bins = sensor["bins"]
    closed = bins["closed"][: bins["filled"]]
    ages = np.cumsum(closed["steps"][::-1])[::-1]
    is_later = closed["at"] - 0.5 * (closed["steps"] - 1) * bins["width"] >= position
    return closed[is_later & (ages <= bins["steps"] - sensor["life"]["first_step"])]


@kernel
def steps_to_go(sensor: Record) -> float:
    return float(brief_steps(sensor) - sensor["drift"]["calm"])


@kernel
def finish_repair(sample: Record, sensor: Record, rule: Record) -> None:
    """The level moves by what the view that shows it most clearly says, unless that is within the noise."""
    moved, clearest = 0.0, 0.5
    for view in range(VIEWS):
        test = sensor["tests"][view]
        level, steps = _first_level(sensor, view)
        if test["kept"] and steps:
            change, room = level - reference.home_of(test), 1e300
            for scale in range(1, reference.SCALES):
                side = variable(1) if change > 0 else variable(-1)
                room = min(room, reference.room_of(test, scale, side, least_change(sensor, rule)))
            if abs(change) > clearest * room:
                moved, clearest = change, abs(change) / room
    ending.mend(sample, sensor, variable(0), sensor["drift"]["onset_at"])
    ending.shift(sensor, moved)
    reference.settle(sensor["tests"][VIEWS], reference.centre_of(sensor["tests"][VIEWS]))
    sensor["drift"]["ending"], sensor["looks"]["departure"] = episode.REPAIRED, 0.0


@kernel
def _first_level(sensor: Record, view: int) -> tuple[float, float]:
    """The mean residual over the start of this life, and the steps that it rests on. Later wear is no part of it."""
    bins, total, steps = sensor["bins"], 0.0, 0.0
    first, left = bins["filled"], bins["steps"] - sensor["life"]["first_step"]
    while first and bins["closed"][first - 1]["steps"] <= left:
        first -= 1
        left -= bins["closed"][first]["steps"]
    for index in range(first, bins["filled"]):
        one = bins["closed"][index]
        if steps < mature_steps(sensor):
            weight = one["steps"] * one["used"][view] / WHOLE
            total, steps = total + weight * one["residual"][view], steps + weight
    return total / max(steps, 1e-9), steps
