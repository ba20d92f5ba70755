"""The lives of a class as arrays, and the running means that describe a life at any one of its rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats, Ints, kernel

Values = NDArray[np.float32]
Mask = NDArray[np.bool_]

START, FAST, MIDDLE, SLOW = range(4)
"""The levels of a sensor: its mean early in the life, and three running means."""
_SHARES = np.array([0.1, 0.02, 0.06, 0.18])
"""Of a typical life: the time over which each is taken."""
_SPIKE = 8.0


class Lives(NamedTuple):
    """Life `i` has the rows from `first[i]` up to `last[i]` of `ages` and `values`, in order. It may have none.

    `values` has a column for each sensor, in units of its noise, with NaN where it was not read. A life was watched
    from the age `entered` to the age `lengths`, at which it `failed`, or else was renewed or last seen.
    """

    first: Ints
    last: Ints
    entered: Floats
    lengths: Floats
    failed: Mask
    ages: Floats
    values: Values

    @property
    def is_read(self) -> Mask:
        return (self.last > self.first) & (self.lengths > self.entered)

    @property
    def typical(self) -> float:
        """The median time for which a failed life was watched, of those with readings if there are any."""
        choices = (self.failed & self.is_read, self.failed & (self.lengths > self.entered))
        spans = (self.lengths - self.entered)[next(filter(np.any, choices), choices[0])]
        return float(np.median(spans)) if spans.size else 1.0

    def only(self, chosen: Ints | Mask) -> "Lives":
        return self._replace(**{name: getattr(self, name)[chosen] for name in self._fields[:5]})

    def levels(self, lives: Ints, rows: Ints, typical: float) -> Values:
        """By row, level and sensor. The rows of one life must come together, and in order."""
        found = np.empty((rows.size, _SHARES.size, self.values.shape[1]), np.float32)
        _fill_levels(self.ages, self.values, self.first[lives], rows, _SHARES * typical, found)
        return found


def compile_levels() -> None:
    first, ages = np.zeros(1, np.int64), np.ones(1)
    Lives(first, first + 1, ages, ages, ages > 0, ages, np.ones((1, 1), np.float32)).levels(first, first, 1.0)


def rows_between(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Every row of these ranges, and before that the place of its range.

    >>> [each.tolist() for each in rows_between(np.array([3, 9]), np.array([5, 10]))]
    [[0, 0, 1], [3, 4, 9]]
    """
    sizes = np.maximum(last - first, 0)
    owners = np.repeat(np.arange(sizes.size), sizes)
    return owners, np.arange(owners.size) + (first - np.cumsum(sizes) + sizes)[owners]


@kernel
def _fill_levels(
    ages: Floats, values: Values, firsts: Ints, rows: Ints, spans: Floats, found: Values
) -> None:
    """A lone spike is left out. A sensor that has not been read for the longest span is missing again."""
    sensors = values.shape[1]
    means, weights, recent = np.zeros((4, sensors)), np.zeros((4, sensors)), np.zeros((4, sensors))
    before, earlier, first_read, last_read = recent[0], recent[1], recent[2], recent[3]
    kept, first, row = np.ones(4), -1, 0
    for place in range(rows.size):
        if firsts[place] != first or rows[place] < row - 1:
            first = row = firsts[place]
            for sensor in range(sensors):
                for level in range(4):
                    means[level, sensor] = weights[level, sensor] = 0.0
        while row <= rows[place]:
            for level in range(1, 4):
                kept[level] = np.exp((ages[max(row - 1, first)] - ages[row]) / spans[level])
            for sensor in range(sensors):
                value = float(values[row, sensor])
                for level in range(1, 4):
                    weights[level, sensor] *= kept[level]
                if np.isnan(value):
                    continue
                if weights[START, sensor] == 0:
                    before[sensor], earlier[sensor], first_read[sensor] = value, value, ages[row]
                low, high = min(before[sensor], earlier[sensor]), max(before[sensor], earlier[sensor])
                earlier[sensor], before[sensor], last_read[sensor] = before[sensor], value, ages[row]
                if not low - _SPIKE <= value <= high + _SPIKE:
                    value = min(max(value, low), high)
                for level in range(0 if ages[row] - first_read[sensor] <= spans[START] else 1, 4):
                    weights[level, sensor] += 1.0
                    means[level, sensor] += (value - means[level, sensor]) / weights[level, sensor]
            row += 1
        for sensor in range(sensors):
            is_read = weights[START, sensor] > 0 and ages[row - 1] - last_read[sensor] <= spans[SLOW]
            for level in range(4):
                found[place, level, sensor] = means[level, sensor] if is_read else np.nan
