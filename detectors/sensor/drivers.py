"""Choosing which of a machine's other sensors explain one."""

import math

import numpy as np

from detectors._numeric import Floats, Ints, kernel
from detectors.sensor.records import MOST_DRIVERS, Record
from detectors.sensor.regression import fit, misfit

LEAST_ROWS = 20
_LEAST_SHARE = 0.7
"""Of a sensor's rows, a driver must have a value in this many."""


@kernel
def choose(values: Floats, table: Floats, offered: Ints, share: float) -> Ints:
    """Add, one at a time, the offered row of `table` that cuts the variance most, while that is by at least `share`.

    A steady trend is taken off everything first. Otherwise two sensors that merely wear together would explain each
    other.
    """
    rows, chosen, count = 0, np.empty(MOST_DRIVERS, np.int64), 0
    left = np.zeros(
        (offered.size + 2, values.size)
    )  # What is unexplained: of each offer, the sensor and the trend.
    for row in range(values.size):
        if not np.isnan(values[row]):
            for index in range(offered.size):
                left[index, rows] = table[offered[index], row]
            left[offered.size, rows], left[offered.size + 1, rows] = values[row], rows
            rows += 1
    for index in range(len(left)):
        _centre(left[index], rows)
    own, floors = left[offered.size], np.empty(offered.size)
    for index in range(offered.size):
        floors[index] = 1e-6 * _product(left[index], left[index])
    _take_out(left, offered.size + 1)
    # Among many candidates and few rows, chance alone would cut as much.
    needed = max(share, 2 * math.log(20.0 * max(offered.size, 1)) / max(rows, 1))
    while count < MOST_DRIVERS:
        best, most = -1, needed * _product(own, own)
        for index in range(offered.size):
            size = _product(left[index], left[index])
            if size > floors[index] and _product(left[index], own) ** 2 / size > most:
                best, most = index, _product(left[index], own) ** 2 / size
        if best < 0:
            break
        chosen[count], count = offered[best], count + 1
        _take_out(left, best)
    return chosen[:count]


@kernel
def _product(one: Floats, other: Floats) -> float:
    total = 0.0
    for row in range(one.size):
        total += one[row] * other[row]
    return total


@kernel
def _centre(column: Floats, rows: int) -> None:
    """A missing value becomes the mean. A column with many is not used."""
    total, count = 0.0, 0
    for row in range(rows):
        if not np.isnan(column[row]):
            total, count = total + column[row], count + 1
    for row in range(rows):
        is_used = count >= _LEAST_SHARE * rows and not np.isnan(column[row])
        column[row] = column[row] - total / count if is_used else 0.0


@kernel
def _take_out(left: Floats, index: int) -> None:
    taken = left[index].copy()
    size = _product(taken, taken)
    for other in range(len(left) if size > 0 else 0):
        share = _product(left[other], taken) / size
        for row in range(taken.size):
            left[other, row] -= share * taken[row]


@kernel
def fit_on(
    model: Record, values: Floats, table: Floats, drivers: Ints, positions: Floats, timed: bool
) -> Floats:
    """Fit to the rows that have every value. Returns held-out residuals, NaN for the other rows."""
    kept, rows = np.empty(values.size, np.int64), 0
    own, theirs, at = np.empty(values.size), np.zeros((values.size, MOST_DRIVERS)), np.empty(values.size)
    for row in range(values.size):
        kept[rows], own[rows], at[rows], total = row, values[row], positions[row], values[row]
        for index in range(drivers.size):
            theirs[rows, index] = table[drivers[index], row]
            total += theirs[rows, index]
        rows += not np.isnan(total)
    residuals = np.full(values.size, np.nan)
    model["count"], model["families"] = drivers.size if rows >= LEAST_ROWS else 0, 0
    if rows >= LEAST_ROWS:
        for index in range(drivers.size):
            model["drivers"][index] = drivers[index]
        held_out = fit(model, own[:rows], theirs[:rows], at[:rows], timed)
        for index in range(rows):
            residuals[kept[index]] = held_out[index]
    return residuals


@kernel
def _explains_nearly_all(model: Record, values: Floats) -> bool:
    """Such a driver is kept though it may have moved in only one stretch, which cannot then be held out."""
    total = squares = count = 0.0
    for value in values:
        if not np.isnan(value):
            total, squares, count = total + value, squares + value**2, count + 1
    return bool(model["swing"] ** 2 > 0.8 * (squares / count - (total / count) ** 2))


@kernel
def fit_best(
    model: Record, values: Floats, table: Floats, offered: Ints, positions: Floats, timed: bool, share: float
) -> Floats:
    """As `fit_on`, with drivers chosen from `offered`, or with none if they fail on held-out rows."""
    drivers = choose(values, table, offered, share)
    residuals = fit_on(model, values, table, drivers, positions, timed)
    is_plain = model["count"] and _explains_nearly_all(model, values)
    if drivers.size and not (
        is_plain or (model["count"] and misfit(residuals) < (1 - share) * misfit(values))
    ):
        return fit_on(model, values, table, drivers[:0], positions, timed)
    return residuals
