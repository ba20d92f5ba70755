"""A step's measured value less its expected value, in each view, into the running means."""

import math

import numpy as np

from detectors._numeric import kernel
from detectors.sensor.expect import conditions
from detectors.sensor.expect.regimes import MOST_DRIVERS
from detectors.sensor.expect.regression import TERMS, is_blank, predict
from detectors.sensor.memory import SPREAD_TEST, mature_steps
from detectors.sensor.place.bins import WHOLE
from detectors.sensor.records import CONDITIONS, VIEWS, Record, Records
from detectors.sensor.tell import episode
from detectors.sensor.test import jumps, reference


@kernel
def compare(sample: Record, sensors: Records, slot: int) -> bool:
    """Give each view's test the newest bin's residual. False if there was none to give."""
    sensor, fitting, bins = sensors[slot], sensors[slot]["fitting"], sensors[slot]["bins"]
    newest, shift = bins["closed"][bins["filled"] - 1], sensor["life"]["shift"]
    is_sound, found = not (sensor["drift"]["side"] or abs(sensor["looks"]["departure"]) > 1), False
    is_mending = episode.is_mending(sensor["drift"])
    is_sound = is_sound and not is_mending
    is_answered = not conditions.is_unfamiliar(sensor["seen"], sensors, newest["at"], bins["width"])
    for view in range(VIEWS if is_answered else 0):
        model, test = sensor["models"][view], sensor["tests"][view]
        expected, tested = 0.0, newest["mean"] - shift
        if not is_blank(model):
            expected, tested = _expect(
                sensors, model, reference.centre_of(test), newest["at"], tested, bins["width"]
            )
        elif view != CONDITIONS:
            continue
        if np.isnan(tested):
            is_answered = False
            continue
        screened = jumps.screen(sensor["jumps"][view], tested, bins["resolution"], 1.0)
        if not np.isnan(screened):
            is_sound = is_sound and not sensor["jumps"][view]["away"]
            reference.add(test, screened, 1.0, is_sound)
            newest["residual"][view], newest["used"][view] = newest["mean"] - shift - expected, WHOLE
            if view == fitting["lead"] or not found:
                newest["expected"] = expected + shift + reference.home_of(test)
            if view == fitting["lead"]:
                add_spread(sensor, tested, 1.0, is_sound and not sensor["spread"]["is_open"])
            found = True
    is_its_row = sample["rows"] and abs(sample["latest"] - newest["at"]) < 0.5 * bins["width"]
    if is_answered and not found and is_its_row and sensor["jumps"][CONDITIONS]["is_usual"]:
        sensor["column"][sample["rows"] - 1] = np.nan  # A familiar stop is no part of any model either.
    fitting["unanswered"] = max(fitting["unanswered"] + (-1 if is_answered else 1), 0)
    sensor["drift"]["calm"] += is_mending and found
    return found


@kernel
def _expect(
    sensors: Records, model: Record, centre: float, at: float, value: float, width: float
) -> tuple[float, float]:
    """The expected value, and the residual as it is tested: less what the model is unsure of, and shrunk where the
    regime is noisy. That is NaN if a driver is missing, or if the model is too unsure to say.
    """
    work = np.empty(TERMS + 2 * MOST_DRIVERS)
    drivers = work[TERMS + MOST_DRIVERS :]
    for index in range(model["count"]):
        drivers[index] = conditions.value_of(sensors[model["drivers"][index]], at, width)
    expected, doubt, noise = predict(model, drivers, at, work)
    moved = value - expected - centre
    if np.isnan(moved) or (doubt > 2 * model["noise"] and abs(moved) < doubt):
        return expected, np.nan
    return expected, centre + math.copysign(max(abs(moved) - doubt, 0.0), moved) / noise


@kernel
def add_spread(sensor: Record, residual: float, steps: float, learning: bool) -> None:
    """The spread is the mean distance from one step to the next, which a moving level hardly changes."""
    test, spread = sensor["tests"][SPREAD_TEST], sensor["spread"]
    if not np.isnan(spread["last_residual"]):
        distance = abs(residual - spread["last_residual"])
        if test["kept"]:  # So that one spike or step counts for little.
            usual = max(test["means"][2], reference.centre_of(test))
            distance = min(distance, 3 * usual + sensor["bins"]["resolution"])
        reference.add(test, distance, steps, learning)
    spread["last_residual"] = residual


@kernel
def freeze_references(sensor: Record) -> None:
    if not sensor["drift"]["side"]:
        mature = mature_steps(sensor)
        for index in range(VIEWS + 1):
            reference.freeze_if_due(sensor["tests"][index], mature)
