"""Stage 3, bin: what a sensor has measured, in bins of event time.

A new bin is about as wide as the gap between readings, and closing one is a *step*: the later stages work in steps,
so a faster sampling rate changes nothing for them. Bins merge as they age, so that any length of history fits.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.dating import ENOUGH_RECORDS, is_implausible
from detectors.sensor.records import FIRST_READINGS, VIEWS, Record, layout

MOST_BINS = 112
_FREED = 8
WHOLE = 255
"""The value of `used` for a bin all of whose steps were tested."""

BIN = layout(
    ("at", "<f8"),  # the mean position of its readings
    ("steps", "<i4"),
    ("mean", "<f4"),  # these three are less `origin`
    ("least", "<f4"),
    ("most", "<f4"),
    ("residual", "<f4", VIEWS),
    ("used", "u1", VIEWS),  # the share of its steps that have a residual
)

BINS = layout(
    ("count", "<i8"),  # readings
    ("latest", "<f8", FIRST_READINGS),  # newest first
    ("first_positions", "<f8", FIRST_READINGS),
    ("origin", "<f8"),  # taken off every value, so that single precision is enough
    ("width", "<f8"),  # 0 until the first readings have come
    ("span", "<f8"),  # how many usual gaps it covers, if not one
    ("least_change", "<f8"),  # between readings that differ,
    ("changes", "<i8"),  # and how many have
    ("resolution", "<f8"),
    ("open_index", "<f8"),  # the bin that is being filled
    ("open_count", "<i8"),
    ("open_at", "<f8"),
    ("open_mean", "<f8"),
    ("open_least", "<f8"),
    ("open_most", "<f8"),
    ("steps", "<i8"),
    ("coarseness", "<f8"),  # the most steps that a bin may hold, as a share of its age
    ("filled", "<i8"),
    ("closed", BIN, MOST_BINS),  # oldest first
)

_CLOCK_WIDTHS = np.array(
    [1.0, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400]
)
_EDGE = 0.25
"""Edges lie this share of a bin before round times, so that a reading due on the hour may come a little early."""


@kernel
def add(bins: Record, position: float, value: float, timed: bool) -> bool:
    """True if that closed a bin. The first readings wait until the width can be chosen."""
    latest = bins["latest"]
    _learn_resolution(bins, value)
    for index in range(FIRST_READINGS - 1, 0, -1):
        latest[index] = latest[index - 1]
    latest[0] = value
    bins["count"] += 1
    if bins["width"]:
        return put(bins, position, value)
    bins["first_positions"][bins["count"] - 1] = position
    if bins["count"] == FIRST_READINGS:
        _lay_out(bins, timed)
    return False


@kernel
def width_for(spacing: float, timed: bool) -> float:
    """A round width, so that sensors with the same pace share one grid."""
    room = 1.05 * max(spacing, 1e-12)
    width = 10.0 ** math.floor(math.log10(room))
    if timed and room >= 1:
        for candidate in _CLOCK_WIDTHS:
            width = candidate if candidate <= room else width
        return float(width)
    return float(width * (5 if 5 * width <= room else 2 if 2 * width <= room else 1))


@kernel
def _lay_out(bins: Record, timed: bool) -> None:
    positions, gaps, values = bins["first_positions"], np.empty(FIRST_READINGS - 1), np.empty(FIRST_READINGS)
    for index in range(FIRST_READINGS):
        values[index] = bins["latest"][FIRST_READINGS - 1 - index]
        if index:
            gaps[index - 1] = abs(positions[index] - positions[index - 1])
    spacing = quantile_of(gaps, 0.5)
    bins["origin"], bins["width"] = quantile_of(values, 0.5), width_for(spacing, timed) * max(bins["span"], 1)
    first = 0
    for index in range(1, ENOUGH_RECORDS):  # A device may begin in 1970, before its clock is set.
        first = index if is_implausible(positions[index] - positions[index - 1], spacing, timed) else first
    usual = without_odd(values)
    for index in range(first, FIRST_READINGS):
        if not np.isnan(usual[index]):
            put(bins, positions[index], values[index])


@kernel
def without_odd(values: Floats) -> Floats:
    """For a sensor's first readings: a copy with NaN for a few that are exactly alike, and far from all the others."""
    kept = values.copy()
    for value in values:
        alike, least, most = 0, np.inf, -np.inf
        for other in values:
            alike += other == value
            least, most = (least, most) if other == value else (min(least, other), max(most, other))
        if 2 <= alike < values.size / 2 and max(least - value, value - most) > 6 * (most - least) > 0:
            for index in range(values.size):
                kept[index] = np.nan if values[index] == value else kept[index]
    return kept


@kernel
def _learn_resolution(bins: Record, value: float) -> None:
    """The smallest change is the resolution. But a large one, until it has recurred, may be the very fault."""
    change = abs(value - bins["latest"][0])
    if bins["count"] and change > 1e-9 * abs(value):
        bins["least_change"] = min(bins["least_change"], change) if bins["changes"] else change
        bins["changes"] += 1
        plausible = np.inf if bins["changes"] > 2 else max(1.0, 0.05 * abs(value))
        bins["resolution"] = min(bins["least_change"], plausible) / max(bins["span"], 1)


@kernel
def put(bins: Record, position: float, value: float) -> bool:
    index, value = index_of(bins, position), value - bins["origin"]
    closes = bins["open_count"] > 0 and index > bins["open_index"]
    if closes:
        _close(bins)
    if not bins["open_count"]:
        bins["open_index"], bins["open_least"], bins["open_most"] = index, value, value
        bins["open_at"], bins["open_mean"] = position, value
    bins["open_count"] += 1
    bins["open_at"] += (position - bins["open_at"]) / bins["open_count"]
    bins["open_mean"] += (value - bins["open_mean"]) / bins["open_count"]
    bins["open_least"], bins["open_most"] = min(bins["open_least"], value), max(bins["open_most"], value)
    return bool(closes)


@kernel
def _close(bins: Record) -> None:
    while bins["filled"] == MOST_BINS:
        _merge_old(bins, np.inf, 0.0)
    new = bins["closed"][bins["filled"]]
    _begin(new, bins["open_at"], bins["open_mean"])
    new["least"], new["most"] = bins["open_least"], bins["open_most"]
    bins["filled"] += 1
    bins["steps"] += 1
    bins["open_count"] = 0


@kernel
def _begin(one: Record, position: float, value: float) -> None:
    one["at"], one["steps"] = position, 1
    one["mean"] = one["least"] = one["most"] = value
    for view in range(VIEWS):
        one["residual"][view], one["used"][view] = 0.0, 0


@kernel
def count_until(bins: Record, position: float) -> int:
    """How many closed bins lie at or before `position`."""
    count = bins["filled"]
    while count and bins["closed"][count - 1]["at"] > position:
        count -= 1
    return int(count)


@kernel
def insert(bins: Record, position: float, value: float, spared: float) -> float:
    """Begin a bin in the past, and return its position. Bins within `spared` of it are not merged to make room."""
    while bins["filled"] == MOST_BINS:
        _merge_old(bins, position, spared)
        spared *= 0.9
    closed, place = bins["closed"], count_until(bins, position)
    if place and closed[place - 1]["at"] == position:
        position, place = position - 1e-3 * bins["width"], place - 1
    for index in range(bins["filled"], place, -1):
        closed[index] = closed[index - 1]
    _begin(closed[place], position, value - bins["origin"])
    bins["filled"] += 1
    return position


@kernel
def may_hold(bins: Record, position: float, value: float) -> bool:
    """Whether the bins on either side of `position` could have taken in this very reading."""
    closed, place, value = bins["closed"], count_until(bins, position), value - bins["origin"]
    slack = 1e-6 * abs(value)
    for index in range(max(place - 1, 0), min(place + 1, bins["filled"])):
        if closed[index]["least"] - slack <= value <= closed[index]["most"] + slack:
            return True
    return bool(place == bins["filled"] and bins["open_least"] - slack <= value <= bins["open_most"] + slack)


@kernel
def index_of(bins: Record, position: float) -> float:
    return float(np.floor(position / bins["width"] + _EDGE))


@kernel
def _merge_old(bins: Record, near: float, spared: float) -> None:
    closed, age, kept, index = bins["closed"], 0, 0, 0
    for place in range(MOST_BINS):
        age += closed[place]["steps"]
    while index < MOST_BINS:
        closed[kept] = closed[index]
        age -= closed[index]["steps"]
        index += 1
        if (
            index < MOST_BINS
            and min(abs(closed[kept]["at"] - near), abs(closed[index]["at"] - near)) > spared
        ):
            steps = closed[index]["steps"]
            if closed[kept]["steps"] + variable(steps) <= min(bins["coarseness"] * (age - steps), 2e9):
                _absorb(closed[kept], closed[index])
                age -= steps
                index += 1
        kept += 1
    bins["filled"] = kept
    if kept > MOST_BINS - _FREED // 2:
        bins["coarseness"] = max(1.03 * bins["coarseness"], 0.02)


@kernel
def _absorb(older: Record, newer: Record) -> None:
    steps = older["steps"] + newer["steps"]
    share = newer["steps"] / steps
    older["at"] += share * (newer["at"] - older["at"])
    older["mean"] += share * (newer["mean"] - older["mean"])
    older["least"], older["most"] = min(older["least"], newer["least"]), max(older["most"], newer["most"])
    for view in range(VIEWS):
        before, after = older["used"][view] * (1 - share), newer["used"][view] * share
        if after:
            moved = newer["residual"][view] - older["residual"][view]
            older["residual"][view] += after / (before + after) * moved
        older["used"][view] = min(math.ceil(before + after - 1e-6), WHOLE)
    older["steps"] = steps


@kernel
def mean_near(bins: Record, position: float, within: float) -> float:
    """The mean, less `origin`, of the bin nearest to `position`; NaN if it is further, or wider, than `within`."""
    distance, mean = abs(bins["open_at"] - position) if bins["open_count"] else np.inf, bins["open_mean"]
    for index in range(bins["filled"] - 1, -1, -1):
        one = bins["closed"][index]
        if abs(one["at"] - position) > distance:
            break
        distance = abs(one["at"] - position)
        mean = one["mean"] if one["steps"] * bins["width"] <= within else np.nan
    return float(mean) if distance <= within else np.nan


@kernel
def typical_value(bins: Record) -> float:
    """The median of the last five readings."""
    latest = bins["latest"]
    for candidate in range(5 if bins["count"] >= 5 else 0):
        below = equal = 0
        for other in range(5):
            below += latest[other] < latest[candidate]
            equal += latest[other] == latest[candidate]
        if below <= 2 < below + equal:
            return float(latest[candidate])
    return float(latest[0])


@kernel
def newest(bins: Record) -> Record:
    return bins["closed"][bins["filled"] - 1]


@kernel
def stretch(bins: Record, view: int, first: int, last: int) -> tuple[float, float]:
    """The mean residual from `first` up to `last` steps back, and its mean position; NaN if there is none."""
    total, at, weight, age, index = 0.0, 0.0, 0.0, 0, bins["filled"]
    while index and age < last:
        index -= 1
        one = bins["closed"][index]
        share = max(min(age + one["steps"], last) - max(age, first), 0) * one["used"][view]
        total, at = total + share * one["residual"][view], at + share * one["at"]
        weight, age = weight + share, age + one["steps"]
    return total / weight, at / weight


@kernel
def mean_of(bins: Record, view: int, first: int, last: int) -> float:
    return stretch(bins, view, first, last)[0]


@kernel
def position_before(bins: Record, steps: int) -> float:
    """Of the step that was that many back, where the newest is 1."""
    index = bins["filled"] - 1
    while index and steps > bins["closed"][index]["steps"]:
        steps, index = steps - bins["closed"][index]["steps"], index - 1
    return float(bins["closed"][index]["at"])


@kernel
def steps_past(bins: Record, view: int, threshold: float, side: int, most: int) -> int:
    """For how many of the last `most` steps the residual has on the whole been past `threshold`: a backward CUSUM."""
    total, best, steps, age, index = 0.0, 0.0, 0, 1, bins["filled"]
    while index and steps + bins["closed"][index - 1]["steps"] <= most:
        index -= 1
        one = bins["closed"][index]
        steps += one["steps"]
        total += side * (one["residual"][view] - threshold) * one["steps"] * one["used"][view]
        if total >= best:
            best, age = total, steps
    return age


@kernel
def rewrite(bins: Record, view: int, residuals: Floats, positions: Floats) -> None:
    """Give each bin the mean of those of a new model's residuals that lie in it."""
    closed, row = bins["closed"], 0
    for index in range(bins["filled"]):
        one, total, count, until = closed[index], 0.0, 0, np.inf
        if index + 1 < bins["filled"]:
            share = one["steps"] / (one["steps"] + closed[index + 1]["steps"])
            until = one["at"] + share * (closed[index + 1]["at"] - one["at"])
        while row < residuals.size and positions[row] < until:
            if not np.isnan(residuals[row]):
                total, count = total + residuals[row], count + 1
            row += 1
        one["residual"][view] = total / max(count, 1)
        one["used"][view] = min(math.ceil(WHOLE * count / one["steps"]), WHOLE)


AT, RESIDUAL, MEASURED, WEIGHT = 0, 1, 2, 3


@kernel
def blocks(bins: Record, view: int, steps: int, most: int) -> Floats:
    """The last `steps` steps as up to `most` equal blocks, oldest first. The rows are AT, RESIDUAL, MEASURED (less
    `origin`) and WEIGHT, the number of steps that had a residual. Blocks with none are left out.
    """
    closed, covered, size, first = bins["closed"], 0, 1, bins["filled"]
    while first and covered < steps:
        first -= 1
        covered += closed[first]["steps"]
        size = max(size, closed[first]["steps"])
    covered = min(covered, steps)
    size = max(size, -(-covered // most))
    count = covered // size
    sums, age, now = np.zeros((4, count)), 0, bins["open_at"]
    for index in range(bins["filled"] - 1, first - 1, -1):
        one, left = closed[index], variable(closed[index]["steps"])
        while left and age < count * size:
            part, block = min(left, size - age % size), count - 1 - age // size
            weight = part * one["used"][view] / WHOLE
            sums[AT, block] += weight * (one["at"] - now)
            sums[RESIDUAL, block] += weight * one["residual"][view]
            sums[MEASURED, block] += weight * one["mean"]
            sums[WEIGHT, block] += weight
            age, left = age + part, left - part
    kept = 0
    for block in range(count):
        kept += sums[WEIGHT, block] > 0
    found, kept = np.empty((4, kept)), 0
    for block in range(count):
        if sums[WEIGHT, block] > 0:
            for row in range(WEIGHT):
                found[row, kept] = sums[row, block] / sums[WEIGHT, block]
            found[AT, kept] += now
            found[WEIGHT, kept] = sums[WEIGHT, block]
            kept += 1
    return found
