"""One model of wear, from which come the onset, the time to a limit and the chance of reaching it.

The level is flat until an unknown onset, and then moves as (exp(c u) - 1) / (exp(c) - 1), where u runs from 0 at the
onset to 1 now. c = 0 is the Wiener paper's steady drift, c > 0 is wear that speeds up, and c < 0 levels off, as a step
does. On top lie noise and a random walk. For each onset, c and mix on a grid, a Kalman filter gives the rest exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, require_probability
from detectors.sensor.bins import AT, MEASURED, RESIDUAL, WEIGHT

LEAST_BLOCKS = 6
_LEVELLING = np.array([-40.0, -8.0, -2.5])
_LEVELLING_PRIOR, _STEADY_PRIOR, _SPEEDING_PRIOR = 0.03, 0.61, 0.3
"""Early on the readings cannot tell steady wear from wear that speeds up, and the time left must show that."""
_MOST_CURVE, _CURVE_SCALE = 8.0, 1.0
"""The prior of c above 0 falls as 1 / (c + _CURVE_SCALE) ** 2."""
_SPEEDING = 8
_WALKS = np.array([0.0, 0.03, 0.3, 0.98])
"""The share of a block's variance that stays in the level."""
_WALK_PRIOR = np.array([0.4, 0.2, 0.2, 0.2])
_ONSETS, _MOST_GRIDS = 14, 4
_SHAPE_DOUBT = 0.08
"""No wear is exactly exponential. A curve's further rise is in doubt by this share of itself."""
_LUCK = 5.0
"""About the largest squared deviate that the best of many onsets gives to no rise at all."""
_NEGLIGIBLE = 1e-4

CHANCE, ONSET, CURVE, RISE, RISE_VARIANCE, BASE, LAG, LEVEL_VARIANCE, WALK, END = range(10)
"""The columns of a posterior, which has a row for each cell of the grid that is not negligible."""


@kernel
def _shape(curve: float, share: float) -> float:
    if share <= 0:
        return 0.0
    return float(math.expm1(min(curve * share, 200.0)) / math.expm1(curve) if curve else share)


@kernel
def without_outages(blocks: Floats) -> Floats:
    """A copy in which a gap of many times the usual is cut to the usual, counting back from the newest block.

    Nightly stops are part of the pace. One long outage is not, and would make the wear look slow.
    """
    closed, gaps = blocks.copy(), np.empty(max(blocks.shape[1] - 1, 0))
    for block in range(gaps.size):
        gaps[block] = blocks[AT, block + 1] - blocks[AT, block]
    usual, long = quantile_of(gaps, 0.5), 4 * quantile_of(gaps, 0.8)
    for block in range(gaps.size - 1, -1, -1):
        closed[AT, block] = closed[AT, block + 1] - (usual if gaps[block] > long else gaps[block])
    return closed


@kernel
def posterior(blocks: Floats, resolution: float) -> Floats:
    """From at least LEAST_BLOCKS blocks. Levels are as measured, under the conditions of the newer half of them.

    A first grid finds where the posterior lies, and finer ones cover only that, until they gain little.
    """
    n, at = blocks.shape[1], blocks[AT]
    size, offset, squares, gap = 0.0, 0.0, 0.0, max(at[n - 1] - at[0], 1e-12) / (n - 1)
    for block in range(n):
        size = max(size, blocks[WEIGHT, block])
        squares += (blocks[RESIDUAL, block] - blocks[RESIDUAL, 0]) ** 2
        if block >= n // 2:
            offset += (blocks[MEASURED, block] - blocks[RESIDUAL, block]) / (n - n // 2)
    floor, filters = n * resolution**2 / (12 * size) + 1e-9 * squares + 1e-200, np.empty((_WALKS.size, 3, n))
    for mix in range(_WALKS.size):
        _plan_filter(blocks, _WALKS[mix], size, filters[mix])
    box = np.array([at[0], max(at[0], min(at[n - 2], at[n - 1] - 1e-3 * gap)), 0.0, _bent(_MOST_CURVE)])
    onsets, cells = max(n - 1, _ONSETS), np.empty((0, 0))
    for _ in range(_MOST_GRIDS):
        cells = _on_grid(blocks, filters, floor, box, onsets)
        smaller = _narrowed(box, cells, onsets)
        if (smaller[1] - smaller[0]) / _ONSETS > 0.6 * (box[1] - box[0]) / onsets and smaller[3] - smaller[
            2
        ] > 0.6 * (box[3] - box[2]):
            break
        box, onsets = smaller, _ONSETS
    for index in range(len(cells)):
        cells[index, BASE], cells[index, WALK] = cells[index, BASE] + offset, cells[index, WALK] / gap
    return cells


@kernel
def _bent(curve: float) -> float:
    """The scale on which the grid of c is even."""
    return math.log1p(curve / _CURVE_SCALE)


@kernel
def _narrowed(box: Floats, cells: Floats, onsets: int) -> Floats:
    """The first and last onset and the least and most bent c that are likely, with a cell to spare."""
    found, steps = (
        np.array([np.inf, -np.inf, np.inf, -np.inf]),
        ((box[1] - box[0]) / (onsets - 1), box[3] / _SPEEDING),
    )
    for index in range(len(cells)):
        for axis, value in ((0, cells[index, ONSET]), (1, _bent(max(cells[index, CURVE], 0.0)))):
            found[2 * axis] = max(min(found[2 * axis], value - steps[axis]), box[2 * axis])
            found[2 * axis + 1] = min(max(found[2 * axis + 1], value + steps[axis]), box[2 * axis + 1])
    return found


@kernel
def _on_grid(blocks: Floats, filters: Floats, floor: float, box: Floats, onsets: int) -> Floats:
    n, at, curves = blocks.shape[1], blocks[AT], _LEVELLING.size + 1 + _SPEEDING
    cells, shapes, count = np.empty((onsets * curves * _WALKS.size, END + 1)), np.empty(n), 0
    end, apart, width = (
        max(at[n - 1], box[1] + 1e-12),
        (box[1] - box[0]) / (onsets - 1),
        (box[3] - box[2]) / _SPEEDING,
    )
    for place in range(curves):
        bent = box[2] + (place - _LEVELLING.size - 0.5) * width
        if place <= _LEVELLING.size:
            is_steady = place == _LEVELLING.size
            curve, prior = (0.0, _STEADY_PRIOR) if is_steady else (_LEVELLING[place], _LEVELLING_PRIOR)
        else:
            curve, prior = _CURVE_SCALE * math.expm1(bent), _SPEEDING_PRIOR * math.exp(-bent) * width
        for index in range(onsets):
            onset = box[0] + index * apart
            # The first block stands for every earlier onset too.
            share = apart + (0.3 * (end - at[0]) if onset == at[0] else 0.0) + 1e-300
            for block in range(n):
                shapes[block] = _shape(curve, (at[block] - onset) / (end - onset))
            for mix in range(_WALKS.size):
                cell = cells[count]
                variance = _weigh(blocks[RESIDUAL], shapes, filters[mix], floor, cell)
                cell[CHANCE] += math.log(prior * _WALK_PRIOR[mix] * share)
                cell[ONSET], cell[CURVE], cell[END], cell[WALK] = onset, curve, end, variance * _WALKS[mix]
                count += 1
    return _likely(cells)


@kernel
def _plan_filter(blocks: Floats, walk: float, size: float, plan: Floats) -> None:
    """For each block the filter's gain and precision. The last row starts with the level's variance, the log volume,
    and by how much the blocks understate the variance: means of a pure walk are smoother than the walk.
    """
    variance, volume = (1 - walk) * size / blocks[WEIGHT, 0], 0.0
    for block in range(1, blocks.shape[1]):
        noise = (1 - walk) * size / blocks[WEIGHT, block]
        total = variance + walk + noise
        plan[0, block], plan[1, block] = (variance + walk) / total, 1 / total
        variance, volume = plan[0, block] * noise, volume + math.log(total)
    plan[2, 0], plan[2, 1] = variance, volume
    plan[2, 2] = 3 / (2 + 1 / max(size, 1.0) ** 2) if walk == _WALKS[-1] else 1.0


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
    variance = plan[2, 2] * misfit / max(n - 6, 2)  # A little over the estimate, for Student's tails.
    cell[CHANCE] = -0.5 * (plan[2, 1] + math.log(information) + (n - 2) * math.log(misfit))
    # Small rises are the more common, and are noticed mostly when they have been lucky. So a weak one is marked
    # down, and is in doubt by as much again.
    rise, doubt = cross / information, variance / information
    luck = rise * _LUCK * doubt / (rise**2 + _LUCK * doubt)
    cell[RISE], cell[RISE_VARIANCE] = rise - luck, doubt + luck**2
    cell[BASE], cell[LAG], cell[LEVEL_VARIANCE] = level, lag, variance * plan[2, 0]
    return float(variance)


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
        variance += (_SHAPE_DOUBT * cell[RISE] * (moved + cell[LAG] - 1)) ** 2 if cell[CURVE] else 0.0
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
    return float(high)


@dataclass(frozen=True, eq=False)
class Wear:
    """The posterior of the wear model. Times are counted from the last reading, in the units of its position."""

    _cells: Floats
    _origin: float
    _now: float
    _calendar: tuple[Floats, Floats] | None = None
    """Where outages were cut out: the model's positions, and the true ones."""

    def chance_within(self, time: float, limit: float, rising: bool = True) -> float:
        """The chance that the level, not one noisy reading, is at or past `limit` by then."""
        return min(chance_past(self._cells, self._now + time, limit - self._origin, 1 if rising else -1), 1.0)

    def time_left(self, limit: float, rising: bool = True, share: float = 0.5) -> float:
        """The time at which `chance_within` reaches `share`; infinite if it never does."""
        require_probability(share=share)
        return time_left(self._cells, self._now, limit - self._origin, 1 if rising else -1, share)

    def onset(self, share: float = 0.5) -> float:
        """A quantile of the position at which the move began."""
        onset = self._quantile(self._cells[:, ONSET], share)
        return float(np.interp(onset, *self._calendar)) if self._calendar else onset

    @property
    def slope(self) -> float:
        """The median pace now."""
        curves, rises = self._cells[:, CURVE], self._cells[:, RISE]
        steepening = np.divide(curves, -np.expm1(-curves), out=np.ones(curves.size), where=curves != 0)
        return self._quantile(rises * steepening / (self._cells[:, END] - self._cells[:, ONSET]), 0.5)

    @property
    def speeding_up(self) -> float:
        """The chance that the pace is rising."""
        return float(self._cells[self._cells[:, CURVE] > 0, CHANCE].sum())

    def level(self, time: float, share: float = 0.5) -> float:
        """A quantile of the level at that time."""
        require_probability(share=share)
        cells = self._cells
        middle = float(cells[0, BASE])
        reach = abs(float(cells[0, RISE])) + math.sqrt(cells[0, RISE_VARIANCE])
        low, high = -40.0, 40.0  # On a scale that is linear near the middle, and reaches any distance.
        for _ in range(30):
            trial = 0.5 * (low + high)
            is_below = chance_past(cells, self._now + time, middle + reach * math.sinh(trial), -1) < share
            low, high = (trial, high) if is_below else (low, trial)
        return self._origin + middle + reach * math.sinh(high)

    def _quantile(self, values: Floats, share: float) -> float:
        order = np.argsort(values, kind="stable")
        place = np.searchsorted(np.cumsum(self._cells[order, CHANCE]), share)
        return float(values[order[min(int(place), order.size - 1)]])
