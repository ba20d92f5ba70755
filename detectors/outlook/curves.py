"""A time left, as the chance of lasting beyond each time of a grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, Ints

_POINTS, _LEAST, _MOST = 200, 1e-3, 100.0


def grid_for(typical: float) -> Floats:
    """0, and then equal steps of the logarithm, from a thousandth of a typical life to a hundred of them."""
    return np.append(0.0, typical * np.geomspace(_LEAST, _MOST, _POINTS))


def between(values: ArrayLike, points: Floats) -> tuple[Ints, Floats]:
    """The point at or below each value, and how far it is towards the next."""
    place = np.interp(values, points, np.arange(points.size))  # type: ignore[arg-type]
    low = np.minimum(place, points.size - 2).astype(np.int64)
    return low, place - low


class Curves(NamedTuple):
    """`lasting` has a row for each machine, which falls from 1.

    >>> curves = Curves(np.array([0.0, 10, 20]), np.array([[1.0, 0.8, 0.2]]))
    >>> float(curves.chance(15)[0]), float(curves.quantile(0.5)[0]), float(curves.quantile(0.95)[0])
    (0.5, 15.0, inf)
    """

    grid: Floats
    lasting: Floats

    def chance(self, horizon: ArrayLike, rows: Ints | None = None) -> Floats:
        """Of failing within the horizon, which may differ from row to row."""
        (low, part), rows = (
            between(horizon, self.grid),
            np.arange(len(self.lasting)) if rows is None else rows,
        )
        chances: Floats = 1 - (1 - part) * self.lasting[rows, low] - part * self.lasting[rows, low + 1]
        return chances.clip(0, 1)

    def quantile(self, share: float) -> Floats:
        """The time by which this share has failed. It is infinite if that is beyond the grid."""
        count, rows = (self.lasting > 1 - share).sum(axis=1), np.arange(len(self.lasting))
        low = count.clip(1, self.grid.size - 1) - 1
        above, below = self.lasting[rows, low], self.lasting[rows, low + 1]
        part = ((above - 1 + share) / np.maximum(above - below, 1e-300)).clip(0, 1)
        return np.where(count < self.grid.size, self.grid[low] + part * np.diff(self.grid)[low], np.inf)
