"""Stage 4, expect: what a sensor should have read at a step, and the steps for which there is no saying."""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor.bins import mean_near
from detectors.sensor.records import LEVEL, MOST_DRIVERS, Record, Records, layout
from detectors.sensor.regression import TERMS, predict
from detectors.sensor.rules import DUTY

_STOPPED_SHARE = 0.15

SEEN = layout(
    ("count", "<i4"),
    ("slots", "<i4", MOST_DRIVERS),  # the conditions that this sensor's references were learnt under,
    ("least", "<f4", MOST_DRIVERS),  # and the range of each that counts as familiar
    ("most", "<f4", MOST_DRIVERS),
    ("running_level", "<f8"),  # this sensor's own usual high, if it measures duty
)


@kernel
def measured(other: Record, position: float, width: float) -> float:
    """Another sensor's mean, less its origin, for a step of this width. NaN if it has none near."""
    bins, clock = other["bins"], other["clock"]
    if clock["holds"] and bins["width"] and position >= clock["positions"][0] and not other["fault"]["count"]:
        return float(bins["latest"][0] - bins["origin"])
    return mean_near(bins, position, 1.1 * max(width, bins["width"], clock["spacing"]))


@kernel
def value_of(other: Record, position: float, width: float, state: int) -> float:
    """The same as the models see it: less what the machine's state and the sensor's lasting changes add to it."""
    return float(measured(other, position, width) - other["life"]["shifts"][state])


@kernel
def expectation(
    sensors: Records,
    rule: Record,
    model: Record,
    at: float,
    width: float,
    state: int,
    value: float,
    centre: float,
) -> tuple[float, float]:
    """The expected value, and the residual as it is tested: less what the model is unsure of, and shrunk toward
    `centre` where the regime is noisy. That is NaN if a driver is missing, or if the model is too unsure to say.
    """
    work = np.empty(TERMS + 2 * MOST_DRIVERS)
    drivers = work[TERMS + MOST_DRIVERS :]
    for index in range(model["count"]):
        drivers[index] = value_of(sensors[model["drivers"][index]], at, width, state)
    expected, doubt, noise = predict(model, drivers, at, work)
    moved, doubt = (
        value - expected - centre,
        doubt * (rule["uses"]["doubt"] and not has_a_faulty_driver(sensors, model)),
    )
    if np.isnan(moved) or (doubt > 2 * model["noise"] and abs(moved) < doubt):
        return expected, np.nan
    return expected, centre + math.copysign(max(abs(moved) - doubt, 0.0), moved) / max(
        noise * rule["uses"]["regime_noise"], 1
    )


@kernel
def is_faulty(sensor: Record) -> bool:
    """A change from outside the machine, such as the weather's, leaves it fit to be a driver."""
    return bool(sensor["changes"][LEVEL]["side"] and not sensor["changes"][LEVEL]["is_outside"])


@kernel
def has_a_faulty_driver(sensors: Records, model: Record) -> bool:
    """Such a driver is out of its range because it is wrong, and not because the conditions are new."""
    is_found = False
    for index in range(model["count"]):
        is_found |= is_faulty(sensors[model["drivers"][index]])
    return is_found


@kernel
def is_stopped(sensors: Records, rules: Records, slot: int, position: float) -> bool:
    """Whether every sensor of load, power or speed is near zero. With `follows`, only those that it names count."""
    found, rule, width = False, rules[slot], sensors[slot]["bins"]["width"]
    for index in range(sensors.size if rule["follows_count"] < 0 else rule["follows_count"]):
        other = index if rule["follows_count"] < 0 else rule["follows"][index]
        running = sensors[other]["seen"]["running_level"]
        if rules[other]["role"] == DUTY and running > 0:
            value = sensors[other]["bins"]["origin"] + measured(sensors[other], position, width)
            if abs(value) >= _STOPPED_SHARE * running:
                return False
            found = found or not np.isnan(value)
    return bool(found and rule["uses"]["stops"])


@kernel
def is_unfamiliar(seen: Record, sensors: Records, position: float, width: float, state: int) -> bool:
    for index in range(seen["count"]):
        value = value_of(sensors[seen["slots"][index]], position, width, state)
        if value < seen["least"][index] or value > seen["most"][index]:
            return True
    return False


@kernel
def note_condition(seen: Record, slot: int, column: Floats, resolution: float) -> None:
    """A condition is unfamiliar once it is further outside its range than that range is wide."""
    least, most, index = quantile_of(column, 0.0), quantile_of(column, 1.0), seen["count"]
    if index < MOST_DRIVERS and not np.isnan(least):
        margin = max(most - least, 1.5 * resolution)
        seen["slots"][index], seen["least"][index], seen["most"][index] = slot, least - margin, most + margin
        seen["count"] += 1
