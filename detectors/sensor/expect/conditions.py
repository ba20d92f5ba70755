"""Steps that say nothing about a sensor's health: the machine is stopped, or is running as it never has before."""

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor.expect.regimes import MOST_DRIVERS
from detectors.sensor.place.bins import mean_near
from detectors.sensor.records import Record, Records, layout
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
def value_of(other: Record, position: float, width: float) -> float:
    """Another sensor's mean, less its origin and shift, for a step of this width. NaN if it has none near."""
    bins, clock = other["bins"], other["clock"]
    if clock["holds"] and bins["width"] and position >= clock["positions"][0] and not other["fault"]["count"]:
        return float(bins["latest"][0] - bins["origin"] - other["life"]["shift"])
    within = 1.1 * max(width, bins["width"], clock["spacing"])
    return float(mean_near(bins, position, within) - other["life"]["shift"])


@kernel
def is_stopped(sensors: Records, rules: Records, slot: int, position: float) -> bool:
    """Whether every sensor of load, power or speed is near zero. With `follows`, only those that it names count."""
    found, rule, width = False, rules[slot], sensors[slot]["bins"]["width"]
    for index in range(sensors.size if rule["follows_count"] < 0 else rule["follows_count"]):
        other = index if rule["follows_count"] < 0 else rule["follows"][index]
        running = sensors[other]["seen"]["running_level"]
        if rules[other]["role"] == DUTY and running > 0:
            value = sensors[other]["bins"]["origin"] + value_of(sensors[other], position, width)
            if abs(value) >= _STOPPED_SHARE * running:
                return False
            found = found or not np.isnan(value)
    return found


@kernel
def is_unfamiliar(seen: Record, sensors: Records, position: float, width: float) -> bool:
    for index in range(seen["count"]):
        value = value_of(sensors[seen["slots"][index]], position, width)
        if value < seen["least"][index] or value > seen["most"][index]:
            return True
    return False


@kernel
def note_condition(seen: Record, slot: int, column: Floats, resolution: float) -> None:
    """A condition is unfamiliar once it is further outside its range than that range is wide."""
    least, most, index = quantile_of(column, 0.0), quantile_of(column, 1.0), seen["count"]
    if index < MOST_DRIVERS and not np.isnan(least):
        room = max(most - least, 1.5 * resolution)
        seen["slots"][index], seen["least"][index], seen["most"][index] = slot, least - room, most + room
        seen["count"] += 1
