"""One model of wear, from which come the onset, the time to a limit and the chance of reaching it.

The level is flat until an unknown onset, and then moves as (exp(c u) - 1) / (exp(c) - 1), where u runs from 0 at the
onset to 1 now. c = 0 is the Wiener paper's steady drift, c > 0 is wear that speeds up, and c < 0 levels off, as a step
does. On top lie noise and a random walk. For each onset, c and mix on a grid, a Kalman filter gives the rest exactly.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel
from detectors.sensor.place.bins import AT, MEASURED, RESIDUAL, WEIGHT

LEAST_BLOCKS = 6
_CURVES = np.array([-40.0, -8.0, -2.5, 0.0, 0.25, 0.5, 1.0, 1.7, 2.7, 4.0, 6.0])
_CURVE_PRIOR = np.array([0.04, 0.02, 0.02, 0.50, 0.08, 0.09, 0.09, 0.06, 0.05, 0.03, 0.02])
"""Half of all wear is steady. Early on the readings cannot tell which half this is, and the range must show that."""
_WALKS = np.array([0.0, 0.03, 0.3, 0.98])
"""The share of a block's variance that stays in the level."""
_WALK_PRIOR = np.array([0.55, 0.15, 0.15, 0.15])
_ONSETS = 20
_NEGLIGIBLE = 1e-4

CHANCE, ONSET, CURVE, RISE, RISE_VARIANCE, BASE, LAG, LEVEL_VARIANCE, WALK, END = range(10)
"""The columns of a posterior, which has a row for each cell of the grid that is not negligible."""


@kernel
def _shape(curve: float, share: float) -> float:
    if share <= 0:
        return 0.0
    return math.expm1(min(curve * share, 200.0)) / math.expm1(curve) if curve else share


@kernel
def posterior(blocks: Floats, resolution: float) -> Floats:
    """From at least LEAST_BLOCKS blocks. Levels are as measured, under the conditions of the newer half of them."""
    n, at = blocks.shape[1], blocks[AT]
    end, size, offset, squares = at[n - 1], 0.0, 0.0, 0.0
    gap = max(end - at[0], 1e-12) / (n - 1)
    for block in range(n):
        size = max(size, blocks[WEIGHT, block])
        squares += (blocks[RESIDUAL, block] - blocks[RESIDUAL, 0]) ** 2
        if block >= n // 2:
            offset += (blocks[MEASURED, block] - blocks[RESIDUAL, block]) / (n - n // 2)
    floor = n * resolution**2 / (12 * size) + 1e-9 * squares + 1e-200
    onsets = min(n - 1, _ONSETS)
    cells, shapes, count = np.empty((onsets * _CURVES.size * _WALKS.size, END + 1)), np.empty(n), 0
    filters = np.empty((_WALKS.size, 3, n))
    for mix in range(_WALKS.size):
        _plan_filter(blocks, _WALKS[mix], size, filters[mix])
    for index in range(onsets):
        place = (n - 2.5) * index / (onsets - 1)
        onset = at[int(place)] + (place - int(place)) * (at[int(place) + 1] - at[int(place)])
        onset = min(onset, end - 1e-3 * gap)
        for curve in range(_CURVES.size):
            for block in range(n):
                shapes[block] = _shape(_CURVES[curve], (at[block] - onset) / (end - onset))
            for mix in range(_WALKS.size):
                cell = cells[count]
                variance = _weigh(blocks[RESIDUAL], shapes, filters[mix], floor, cell)
                # The first onset stands for every earlier one too.
                cell[CHANCE] += math.log(
                    _CURVE_PRIOR[curve] * _WALK_PRIOR[mix] * (1 if index else onsets / 3)
                )
                cell[ONSET], cell[CURVE], cell[END] = onset, _CURVES[curve], end
                cell[BASE], cell[WALK] = cell[BASE] + offset, variance * _WALKS[mix] / gap
                count += 1
    return _likely(cells)


@kernel
def _plan_filter(blocks: Floats, walk: float, size: float, plan: Floats) -> None:
    """For each block the filter's gain and precision. The last row starts with the level's variance and log volume."""
    variance, volume = (1 - walk) * size / blocks[WEIGHT, 0], 0.0
    for block in range(1, blocks.shape[1]):
        noise = (1 - walk) * size / blocks[WEIGHT, block]
        total = variance + walk + noise
        plan[0, block], plan[1, block] = (variance + walk) / total, 1 / total
        variance, volume = plan[0, block] * noise, volume + math.log(total)
    plan[2, 0], plan[2, 1] = variance, volume


@kernel
def _weigh(values: Floats, shapes: Floats, plan: Floats, floor: float, cell: Floats) -> float:
    """Fill in the cell's fit and log likelihood. Returns the variance of a block."""
    n, level, lag = values.size, values[0], shapes[0]
    own = cross = information = 0.0
    for block in range(1, n):
        surprise, signal, precision = values[block] - level, shapes[block] - lag, plan[1, block]
        own, cross = own + surprise**2 * precision, cross + surprise * signal * precision
        information += signal**2 * precision
        level, lag = level + plan[0, block] * surprise, lag + plan[0, block] * signal
    information = max(information, 1e-12)
    misfit = max(own - cross**2 / information, 0.0) + floor
    variance = misfit / max(n - 4, 1)
    cell[CHANCE] = -0.5 * (plan[2, 1] + math.log(information) + (n - 2) * math.log(misfit))
    cell[RISE], cell[RISE_VARIANCE] = cross / information, variance / information
    cell[BASE], cell[LAG], cell[LEVEL_VARIANCE] = level, lag, variance * plan[2, 0]
    return variance


@kernel
def _likely(cells: Floats) -> Floats:
    most, total, count = -np.inf, 0.0, 0
    for index in range(len(cells)):
        most = max(most, cells[index, CHANCE])
    for index in range(len(cells)):
        chance = math.exp(cells[index, CHANCE] - most)
        if chance > _NEGLIGIBLE:
            for column in range(END + 1):
                cells[count, column] = cells[index, column]
            cells[count, CHANCE], total, count = chance, total + chance, count + 1
    for index in range(count):
        cells[index, CHANCE] /= total
    return cells[:count]


@kernel
def chance_past(cells: Floats, position: float, level: float, side: int) -> float:
    """The chance that the level is past `level` at `position`."""
    total = 0.0
    for index in range(len(cells)):
        cell = cells[index]
        moved = _shape(cell[CURVE], (position - cell[ONSET]) / (cell[END] - cell[ONSET])) - cell[LAG]
        variance = cell[LEVEL_VARIANCE] + cell[RISE_VARIANCE] * moved**2
        variance += cell[WALK] * max(position - cell[END], 0.0)
        short = side * (level - cell[BASE] - cell[RISE] * moved)
        total += cell[CHANCE] * 0.5 * math.erfc(short / math.sqrt(2 * variance + 1e-300))
    return total


@kernel
def time_left(cells: Floats, now: float, limit: float, side: int, share: float) -> float:
    """When the chance of being past the limit reaches `share`; infinite if it never does."""
    span = cells[0, END] - cells[0, ONSET]
    low, high = 0.0, 1e-3 * span
    if chance_past(cells, now, limit, side) >= share:
        return 0.0
    while chance_past(cells, now + high, limit, side) < share:
        low, high = high, 4 * high
        if high > 1e5 * span:
            return np.inf
    for _ in range(24):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if chance_past(cells, now + middle, limit, side) < share else (low, middle)
    return high
