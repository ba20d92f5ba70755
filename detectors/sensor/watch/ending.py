"""What the end of an episode means for what has been learnt."""

import math

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor.memory import brief_steps
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, VIEWS, Record
from detectors.sensor.tell import episode
from detectors.sensor.test import jumps, reference

_FAMILIAR = 1.2
"""After an episode that ended by itself, a sensor must go this many times as far to open another."""
_GROSS = 3.0
"""A brief excursion of this many times its bound was something else, such as a stop, and no part of the noise."""


@kernel
def follow(sample: Record, sensor: Record, rule: Record) -> None:
    """Take a step of the open episode."""
    drift, step = sensor["drift"], sensor["bins"]["steps"]
    test, side, peaks = sensor["tests"][drift["view"]], variable(drift["side"]), drift["peaks"]
    may_escalate = not math.isfinite(rule["upper"] if side > 0 else rule["lower"])
    was_critical = drift["is_critical"]
    how = episode.follow(drift, test, step, brief_steps(sensor), may_escalate)
    if drift["is_critical"] > was_critical and not rule["wanders"]:
        drift["p_value"] = reference.p_value(test, variable(1), variable(VIEWS + 1))
    is_harmless = not episode.reported_side(drift, rule)
    if is_harmless and drift["has_settled"]:  # Wear is measured from the better level that it has found.
        episode.end(drift, episode.REPAIRED)
        mend(sample, sensor, drift["opened_step"] - drift["onset_step"], drift["onset_at"])
        shift(sensor, drift["home"] + side * drift["plateau"] - reference.home_of(test))
        return
    if how == episode.STILL_OPEN:
        return
    episode.end(drift, how)
    is_gross = peaks[1] > _GROSS * reference.room_of(test, variable(1), side, 0.0)
    if how == episode.REPAIRED or rule["wanders"]:
        moved = episode.level_since_return(drift) - reference.home_of(test)
        mend(sample, sensor, drift["opened_step"] - drift["onset_step"], drift["onset_at"])
        if rule["wanders"] or abs(moved) > 0.5 * drift["room"]:
            shift(sensor, moved)
    elif how == episode.DRIFTED_BACK or not is_gross:
        for scale in range(1, 1 if is_harmless else reference.SCALES):
            reference.allow(test, scale, _FAMILIAR * peaks[scale])
        if how == episode.DRIFTED_BACK:  # Or the way back would be a trend of its own.
            sensor["life"]["first_step"] = step
    else:
        _forget(sample, sensor, step - drift["onset_step"], drift["onset_at"])
    for view in range(VIEWS):
        if how == episode.EXCURSION:
            jumps.remember(sensor["jumps"][view], side * peaks[1], step - drift["calm"] - drift["onset_step"])
        reference.settle(sensor["tests"][view], reference.centre_of(sensor["tests"][view]))


@kernel
def mend(sample: Record, sensor: Record, worn_steps: int, since: float) -> None:
    """A repair begins a new life. What was learnt of the wear goes; what was learnt of load and noise stays."""
    _forget(sample, sensor, variable(0), since)
    sensor["life"]["first_step"] = sensor["bins"]["steps"]
    for index in range(VIEWS + 1):
        reference.unlearn(sensor["tests"][index], worn_steps)


@kernel
def shift(sensor: Record, amount: float) -> None:
    """The new part does not read as the old one did, so its level is the sound one from now on."""
    sensor["life"]["shift"] += amount
    sensor["spread"]["last_residual"] = np.nan
    for view in range(VIEWS):
        sensor["jumps"][view]["level"] -= amount
        reference.settle(sensor["tests"][view], reference.centre_of(sensor["tests"][view]))


@kernel
def _forget(sample: Record, sensor: Record, steps: int, since: float) -> None:
    """Keep the rows `since` out of later models, and the last `steps` steps out of later trends and forecasts."""
    for row in range(sample["rows"]):
        if sample["origin"] + sample["positions"][row] >= since:
            sensor["column"][row] = np.nan
    bins = sensor["bins"]
    for index in range(bins["filled"] - 1, -1, -1):
        if steps <= 0:
            break
        one = bins["closed"][index]
        one["used"][CONDITIONS], one["used"][NEIGHBOURS], steps = 0, 0, steps - one["steps"]
