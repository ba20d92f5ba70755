"""Operating regimes: clusters of the drivers' values. They say what has been seen, and how noisy it was."""

import math

import numpy as np

from detectors._numeric import Floats, Ints, kernel, quantile_of
from detectors.sensor.records import MOST_DRIVERS, Record, layout

MOST_REGIMES = 8
_ROUNDS = 3
_PRIOR_ROWS = 3
"""A regime's noise starts from this many rows of the typical noise."""

REGIMES = layout(
    ("count", "<i4"),
    ("centres", "<f4", (MOST_REGIMES, MOST_DRIVERS)),  # in the drivers' sd
    ("radii", "<f4", MOST_REGIMES),
    ("noise", "<f4", MOST_REGIMES),  # as a multiple of the typical
    ("least", "<f4", MOST_DRIVERS),
    ("most", "<f4", MOST_DRIVERS),
)


@kernel
def _squared_distance(regimes: Record, regime: int, point: Floats, drivers: int) -> float:
    total = 0.0
    for driver in range(drivers):
        total += (point[driver] - regimes["centres"][regime, driver]) ** 2
    return total


@kernel
def nearest(regimes: Record, point: Floats, drivers: int) -> tuple[int, float]:
    """The nearest regime, and by how many sd the point lies outside it."""
    best, least = 0, np.inf
    for regime in range(regimes["count"]):
        distance = _squared_distance(regimes, regime, point, drivers)
        if distance < least:
            best, least = regime, distance
    return best, max(math.sqrt(least) - regimes["radii"][best], 0.0) if drivers else 0.0


@kernel
def within(regimes: Record, point: Floats, driver: int) -> float:
    return float(min(max(point[driver], regimes["least"][driver]), regimes["most"][driver]))


@kernel
def find(regimes: Record, points: Floats, drivers: int) -> Ints:
    """k-means, from the points that lie furthest apart. Returns each row's regime."""
    rows, centres = len(points), regimes["centres"]
    members, gaps, seed = np.zeros(rows, np.int64), np.full(rows, np.inf), 0
    regimes["count"] = 0
    while regimes["count"] < min(MOST_REGIMES, max(rows // 3, 1)) and gaps[seed] > 0:
        for driver in range(drivers):
            centres[regimes["count"], driver] = points[seed, driver]
        for row in range(rows):
            distance = _squared_distance(regimes, regimes["count"], points[row], drivers)
            gaps[row] = min(gaps[row], distance if distance > 1e-10 else 0.0)
        regimes["count"] += 1
        for row in range(rows):
            seed = row if gaps[row] > gaps[seed] else seed
    for round_number in range(_ROUNDS + 1):
        totals, sizes = np.zeros((MOST_REGIMES, MOST_DRIVERS)), np.zeros(MOST_REGIMES)
        for row in range(rows):
            members[row] = nearest(regimes, points[row], drivers)[0]
            sizes[members[row]] += 1
            for driver in range(drivers):
                totals[members[row], driver] += points[row, driver]
        for regime in range(regimes["count"] if round_number < _ROUNDS else 0):
            for driver in range(drivers if sizes[regime] else 0):
                centres[regime, driver] = totals[regime, driver] / sizes[regime]
    _measure(regimes, points, members, drivers)
    return members


@kernel
def _measure(regimes: Record, points: Floats, members: Ints, drivers: int) -> None:
    for regime in range(MOST_REGIMES):
        regimes["radii"][regime] = 0.0
    for driver in range(drivers):
        regimes["least"][driver] = regimes["most"][driver] = points[0, driver]
    for row in range(len(points)):
        distance = math.sqrt(_squared_distance(regimes, members[row], points[row], drivers))
        regimes["radii"][members[row]] = max(regimes["radii"][members[row]], distance)
        for driver in range(drivers):
            regimes["least"][driver] = min(regimes["least"][driver], points[row, driver])
            regimes["most"][driver] = max(regimes["most"][driver], points[row, driver])


@kernel
def learn_noise(regimes: Record, members: Ints, residuals: Floats) -> float:
    """Returns the typical noise: that of the regime of the median row."""
    squares, sizes, noises = np.zeros(MOST_REGIMES), np.zeros(MOST_REGIMES), np.empty(residuals.size)
    for row in range(residuals.size):
        squares[members[row]] += residuals[row] ** 2
        sizes[members[row]] += 1
    for row in range(residuals.size):
        noises[row] = squares[members[row]] / sizes[members[row]]
    typical = max(quantile_of(noises, 0.5), 1e-60)
    for regime in range(MOST_REGIMES):
        variance = (squares[regime] + _PRIOR_ROWS * typical) / (sizes[regime] + _PRIOR_ROWS)
        regimes["noise"][regime] = min(math.sqrt(variance / typical), 1e30)
    return math.sqrt(typical)
