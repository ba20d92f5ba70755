"""What a sensor's state says in figures, worked out only when an alarm, a status or a picture needs it."""

from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.sensor.memory import step_length
from detectors.sensor.place.bins import AT, MEASURED, RESIDUAL, blocks
from detectors.sensor.records import Record
from detectors.sensor.tell import wear
from detectors.sensor.tell.outcome import Wear
from detectors.sensor.test import reference
from detectors.sensor.watch.forecast import wear_blocks


@dataclass(frozen=True, eq=False)
class Outlook:
    """The stretch that forecasts rest on, as equal blocks, oldest first. `levels` are the residuals, put back on the
    sensor's own scale at its recent conditions.
    """

    positions: Floats
    levels: Floats
    wear: Wear


def outlook(sensor: Record) -> Outlook | None:
    """None while there are too few readings."""
    past, origin = wear_blocks(sensor), float(sensor["bins"]["origin"])
    if past.shape[1] < wear.LEAST_BLOCKS:
        return None
    closed = wear.without_outages(past)
    cells = wear.posterior(closed, float(sensor["bins"]["resolution"]))
    offset = np.mean((past[MEASURED] - past[RESIDUAL])[past.shape[1] // 2 :])
    now = float(sensor["clock"]["positions"][0])
    return Outlook(
        past[AT], origin + offset + past[RESIDUAL], Wear(cells, origin, now, (closed[AT], past[AT]))
    )


def never_seen_for(sensor: Record, test: Record, side: int) -> float:
    """The longest stretch of sound running, in time or usage, in which some running mean never went as far as it
    has now. It is 0 if every reference has seen as much, as it may have when a slow trend raised the alarm.
    """
    kept = test["references"][: test["kept"]]
    moved = side * (test["means"] - kept["centre"][:, None])
    is_new = ((kept["sd"] > 0) & (moved > np.maximum(kept["reach"], test["familiar"]))).any(axis=1)
    watched = sensor["clock"]["positions"][0] - sensor["clock"]["first"]
    return float(min(kept["steps"][is_new].max(initial=0) * step_length(sensor), watched))


def observed_and_expected(sensor: Record) -> tuple[float, float]:
    """The mean of the latest readings, and what a sound machine has read under the same conditions."""
    drift, bins = sensor["drift"], sensor["bins"]
    side, view = int(drift["side"]), int(drift["view"])
    sound = float(drift["home"] + drift["is_further"] * side * drift["further_from"])
    age = max(int(bins["steps"] - max(drift["onset_step"], drift["is_further"] * drift["further_step"])), 1)
    latest = min(
        max(int(reference.length_of(sensor["tests"][view], int(drift["scale"]))) // 2, 2), max(age // 4, 1)
    )
    observed = expected = float(bins["latest"][0])
    for steps in (latest, max(age // 2, 1), age):  # The newest may be noisy enough to point the other way.
        past = blocks(bins, view, steps, 1)
        if past.size:
            observed = float(bins["origin"] + past[MEASURED, 0])
            expected = observed - float(past[RESIDUAL, 0]) + sound
            if side * (observed - expected) > 0.5 * drift["room"]:
                break
    return observed, expected
