"""The chance that a CUSUM reaches a level, by carrying its distribution forward on a grid.

Each cell keeps its probability and its mean position, so a value on a lattice stays exactly on it, and a tie with
the level counts as reaching it. What crosses is summed directly, which keeps the far tail accurate.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel

CELLS = 96
_NEGLIGIBLE = 1e-18


@kernel
def cusum_path(increments: Floats, gamma: float) -> Floats:
    path, value = np.empty(increments.size), 0.0
    for index in range(increments.size):
        value = path[index] = max(0.0, gamma * value + increments[index])
    return path


@kernel
def new_grid(start: float, level: float) -> Floats:
    """Row 0 is probability and row 1 probability times position. Column 0 is the atom at zero."""
    grid = np.zeros((2, CELLS + 2))
    cell = int(start / level * CELLS) + 1 if start > 0 else 0
    grid[0, cell], grid[1, cell] = 1.0, start
    return grid


@kernel
def carry(grid: Floats, level: float, gamma: float, values: Floats, chances: Floats) -> float:
    """Add an increment that takes the rising `values` with `chances`. Returns the probability that crosses."""
    count = values.size
    below, above = np.zeros(count + 1), np.zeros(count + 1)
    for atom in range(count):
        below[atom + 1] = below[atom] + chances[atom]
        above[count - 1 - atom] = above[count - atom] + chances[count - 1 - atom]
    moved, scale, reach = np.zeros((2, CELLS + 2)), CELLS / level, level * (1 - 1e-9)
    crossed, first, stop = 0.0, count, count
    for cell in range(CELLS + 1):
        mass = grid[0, cell]
        if mass > 1e-290:
            position = gamma * grid[1, cell] / mass
            while first > 0 and position + values[first - 1] > 0:
                first -= 1
            while stop > 0 and position + values[stop - 1] >= reach:
                stop -= 1
            moved[0, 0] += mass * below[first]
            crossed += mass * above[stop]
            for atom in range(first, stop):
                landing, share = position + values[atom], mass * chances[atom]
                target = np.uint64(landing * scale + 1)
                moved[0, target] += share
                moved[1, target] += share * landing
    for cell in range(CELLS + 2):
        grid[0, cell], grid[1, cell] = moved[0, cell], moved[1, cell]
    return crossed


@kernel
def count_atoms(mean: float, variance: float, low: float, high: float, width: int) -> tuple[Floats, Floats]:
    """Poisson counts, or negative binomial ones if `variance` is larger, in groups of `width`, with their chances.

    Counts below `low` are one group, and so are those above `high`.
    """
    extra = max(variance / mean - 1, 0.0) if mean > 0 else 0.0
    low, high = max(low, mean - 9 * math.sqrt(max(variance, mean)), 0.0), max(high, 0.0)
    first = int(min(low, high))
    groups = int(min(high - first, 50 * math.sqrt(max(variance, mean)) + 60 * (1 + extra) + mean) / width) + 3
    values, chances = np.zeros(groups), np.zeros(groups)
    count, mode = int(mean), int(mean)
    peak = math.exp(_log_chance(mode, mean, extra))
    chance = peak
    while chance > 1e-300:
        group = min((count - first) // width + 1, groups - 1) if count >= first else 0
        if group == groups - 1 and count > mean and chance < 1e-4 * chances[group] / (1 + extra):
            break
        chances[group] += chance
        values[group] += chance * count
        chance *= (mean + extra * count) / ((1 + extra) * (count + 1))
        count += 1
    chance = peak
    for count in range(mode - 1, -1, -1):
        chance *= (1 + extra) * (count + 1) / (mean + extra * count)
        if chance < _NEGLIGIBLE * peak:
            break
        group = min((count - first) // width + 1, groups - 1) if count >= first else 0
        chances[group] += chance
        values[group] += chance * count
    used = 0
    for group in range(groups):
        if chances[group] > 0:
            values[used], chances[used] = values[group] / chances[group], chances[group]
            used += 1
    return values[:used], chances[:used]


@kernel
def _log_chance(count: int, mean: float, extra: float) -> float:
    if mean <= 0:
        return 0.0
    if extra < 1e-6 * max(mean, 1.0):
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    size = mean / extra
    ways = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1)
    return ways + count * math.log(extra) - (count + size) * math.log1p(extra)


@kernel
def count_crossing(
    means: Floats,
    variances: Floats,
    allowances: Floats,
    start: float,
    level: float,
    gamma: float,
    fading: float,
) -> float:
    """The chance that S = max(0, gamma S + fading^i (count_i - allowance_i)), from `start`, ever reaches `level`."""
    grid, crossed, weight = new_grid(start, level), 0.0, 1.0
    for index in range(means.size):
        span = level / weight
        width = int(max(min(span, 12 * math.sqrt(variances[index])) / 24, 1.0))
        values, chances = count_atoms(
            means[index], variances[index], allowances[index] - span, allowances[index] + span + 1, width
        )
        for atom in range(values.size):
            values[atom] = weight * (values[atom] - allowances[index])
        crossed += carry(grid, level, gamma, values, chances)
        weight *= fading
        if weight < 1e-4:
            break
    return crossed
