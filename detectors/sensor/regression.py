"""One sensor as a function of its drivers and the clock: ridge regression, with terms chosen by validation.

The terms come in families: a slope for each driver, their squares and products, an offset for each operating regime,
a daily cycle and an offset for each weekday. A family is used only if it predicts stretches that the fit has not seen.
"""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.sensor import regimes
from detectors.sensor.records import DAY, MOST_DRIVERS, Record, layout
from detectors.sensor.regimes import MOST_REGIMES, REGIMES

CURVES, OFFSETS, HOURS, WEEKDAYS = 1, 2, 4, 8
_HARMONICS = 3
_FIRST_CURVE = 1 + MOST_DRIVERS
_FIRST_OFFSET = _FIRST_CURVE + MOST_DRIVERS * (MOST_DRIVERS + 1) // 2
_FIRST_HOUR = _FIRST_OFFSET + MOST_REGIMES
_FIRST_WEEKDAY = _FIRST_HOUR + 2 * _HARMONICS
TERMS = _FIRST_WEEKDAY + 7
_FOLDS = 4
_RIDGE = 1e-3
WORTHWHILE = 0.2
"""A driver, a family of terms or a new model must cut the variance by this share."""

MODEL = layout(
    ("count", "<i4"),  # of drivers
    ("families", "<i4"),  # those in use besides the slopes
    ("drivers", "<i4", MOST_DRIVERS),  # their places among the machine's sensors
    ("centres", "<f4", MOST_DRIVERS),
    ("scales", "<f4", MOST_DRIVERS),
    ("weights", "<f4", TERMS),
    ("regimes", REGIMES),
    ("swing", "<f4"),  # the sd of the expected value
    ("noise", "<f4"),  # the typical sd of held-out residuals
)


@kernel
def is_blank(model: Record) -> bool:
    """Whether it expects a constant, so that the sensor is compared only with its own past."""
    return not (model["count"] or model["families"])


@kernel
def predict(model: Record, drivers: Floats, position: float, work: Floats) -> tuple[float, float, float]:
    """The expected value; how far it may be off, because the drivers lie outside all that was fitted; and how many
    times the typical noise this regime has. `work` is room for TERMS + MOST_DRIVERS numbers.
    """
    point = work[TERMS:]
    for index in range(model["count"]):
        point[index] = (drivers[index] - model["centres"][index]) / model["scales"][index]
    regime, beyond = regimes.nearest(model["regimes"], point, model["count"])
    _fill_terms(model, variable(model["families"]), point, regime, position, work)
    expected = 0.0
    for term in range(TERMS):
        expected += model["weights"][term] * work[term]
    return expected, beyond * model["swing"], max(model["regimes"]["noise"][regime], 1.0)


@kernel
def predict_rows(model: Record, table: Floats, positions: Floats) -> Floats:
    """What `predict` gives, as three rows, from a table that has a row for each of the machine's sensors."""
    found, work = np.empty((3, positions.size)), np.empty(TERMS + 2 * MOST_DRIVERS)
    drivers = work[TERMS + MOST_DRIVERS :]
    for row in range(positions.size):
        for index in range(model["count"]):
            drivers[index] = table[model["drivers"][index], row]
        found[0, row], found[1, row], found[2, row] = predict(model, drivers, positions[row], work)
    return found


@kernel
def _fill_terms(model: Record, families: int, point: Floats, regime: int, at: float, terms: Floats) -> None:
    for term in range(TERMS):
        terms[term] = 0.0
    terms[0], curve, known = 1.0, _FIRST_CURVE, model["regimes"]
    for first in range(model["count"]):
        terms[1 + first] = point[first]
        for second in range(first + 1 if families & CURVES else 0):
            # A curve is not carried past the range that it was fitted on.
            terms[curve] = regimes.within(known, point, first) * regimes.within(known, point, second)
            curve += 1
    if families & OFFSETS:
        terms[_FIRST_OFFSET + regime] = 1.0
    if families & HOURS:
        angle = 2 * math.pi * (at % DAY) / DAY
        sine, cosine = math.sin(angle), math.cos(angle)
        terms[_FIRST_HOUR], terms[_FIRST_HOUR + 1] = sine, cosine
        for term in range(_FIRST_HOUR + 2, _FIRST_WEEKDAY, 2):
            terms[term] = terms[term - 2] * cosine + terms[term - 1] * sine
            terms[term + 1] = terms[term - 1] * cosine - terms[term - 2] * sine
    if families & WEEKDAYS:
        terms[_FIRST_WEEKDAY + int(at // DAY % 7)] = 1.0


@kernel
def fit(model: Record, values: Floats, drivers: Floats, positions: Floats, timed: bool) -> Floats:
    """Fit to `model["count"]` columns of `drivers`, in time order. Returns the held-out residuals."""
    rows, count = values.size, model["count"]
    points = _standardise(model, drivers)
    members = regimes.find(model["regimes"], points, count)
    span = positions[rows - 1] - positions[0] if timed else 0.0
    offered = (CURVES | OFFSETS if count else 0) | (HOURS if span > 2 * DAY else 0)
    offered |= WEEKDAYS if span > 13 * DAY else 0
    if not (count or offered):
        model["families"], model["swing"], model["noise"] = 0, 0.0, 0.0
        return values
    terms = np.empty((rows, TERMS))
    for row in range(rows):
        _fill_terms(model, offered, points[row], members[row], positions[row], terms[row])
    sums = _sums_by_fold(terms, values)
    families = variable(0)
    held_out = _held_out(terms, values, sums, _chosen(count, families))
    while True:
        best, least = 0, (1 - WORTHWHILE) * misfit(held_out)
        for family in (CURVES, OFFSETS, HOURS, WEEKDAYS):
            if family & offered & ~families:
                trial = _held_out(terms, values, sums, _chosen(count, families | family))
                variance = misfit(trial)
                if variance < least:
                    best, least, held_out = family, variance, trial
        if not best:
            break
        families |= best
    model["families"], furthest = families, 4 * math.sqrt(misfit(held_out[: rows // 2]))
    weights = _solve(sums, _chosen(count, families), variable(-1))
    mean = squares = 0.0
    visits = np.zeros((MOST_REGIMES, _FOLDS + 1))
    for row in range(rows):
        visits[members[row], row * _FOLDS // rows] += 1
        visits[members[row], _FOLDS] += 1
    for row in range(rows):
        expected = 0.0
        for term in range(TERMS):
            expected += weights[term] * terms[row, term]
        # A regime that only one stretch holds cannot be held out: it would be unseen, and so not be judged at all.
        is_only_here = visits[members[row], _FOLDS] == visits[members[row], row * _FOLDS // rows]
        if is_only_here and abs(held_out[row]) > furthest:
            held_out[row] = values[row] - expected
        mean, squares = mean + expected / rows, squares + expected**2 / rows
    for term in range(TERMS):
        model["weights"][term] = weights[term]
    model["swing"] = math.sqrt(max(squares - mean**2, 0.0))
    model["noise"] = regimes.learn_noise(model["regimes"], members, held_out)
    return held_out


@kernel
def misfit(residuals: Floats) -> float:
    """A variance in which the few furthest residuals count as no further than the rest."""
    centre, distances = quantile_of(residuals, 0.5), np.empty(residuals.size)
    for row in range(residuals.size):
        distances[row] = abs(residuals[row] - centre)
    furthest, total, count = 1.5 * quantile_of(distances, 0.9), 0.0, 0
    for distance in distances:
        if not np.isnan(distance):
            total, count = total + min(distance, furthest) ** 2, count + 1
    return total / count


@kernel
def _standardise(model: Record, drivers: Floats) -> Floats:
    rows = len(drivers)
    points = np.zeros((rows, MOST_DRIVERS))
    for column in range(model["count"]):
        mean = squares = 0.0
        for row in range(rows):
            mean += drivers[row, column] / rows
        for row in range(rows):
            squares += (drivers[row, column] - mean) ** 2 / rows
        model["centres"][column], model["scales"][column] = mean, max(math.sqrt(squares), 1e-30)
        for row in range(rows):
            points[row, column] = (drivers[row, column] - model["centres"][column]) / model["scales"][column]
    return points


@kernel
def _chosen(count: int, families: int) -> Floats:
    """1 for each term in use."""
    used = np.zeros(TERMS)
    for term in range(TERMS):
        if term < _FIRST_CURVE:
            used[term] = term <= count
        elif term < _FIRST_OFFSET:
            used[term] = families & CURVES and term - _FIRST_CURVE < count * (count + 1) // 2
        else:
            family = OFFSETS if term < _FIRST_HOUR else HOURS if term < _FIRST_WEEKDAY else WEEKDAYS
            used[term] = families & family
    return used


@kernel
def _sums_by_fold(terms: Floats, values: Floats) -> Floats:
    """Each fold's normal equations: the lower triangle, and the right-hand side as a last row."""
    sums = np.zeros((_FOLDS, TERMS + 1, TERMS))
    for row in range(values.size):
        fold = sums[row * _FOLDS // values.size]
        for first in range(TERMS):
            term = terms[row, first]
            if term != 0:
                for second in range(first + 1):
                    fold[first, second] += term * terms[row, second]
                fold[TERMS, first] += term * values[row]
    return sums


@kernel
def _solve(sums: Floats, used: Floats, left_out: int) -> Floats:
    """By Cholesky's method. Only slopes and curves are shrunk: between far regimes, an offset must be exact."""
    places, size = np.empty(TERMS + 1, np.int64), 0
    for term in range(TERMS + 1):
        places[size] = term
        size += term < TERMS and used[term] > 0
    factor, weights, rows = np.zeros((size + 1, size)), np.zeros(TERMS), sums[0, 0, 0] * (_FOLDS - 1)
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = (_RIDGE if 0 < places[i] < _FIRST_OFFSET else 1e-7) * rows if i == j else 0.0
            for fold in range(_FOLDS):
                total += sums[fold, places[i], places[j]] if fold != left_out else 0.0
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / factor[j, j]
    for i in range(size - 1, -1, -1):
        total = factor[size, i]
        for k in range(i + 1, size):
            total -= factor[k, i] * weights[places[k]]
        weights[places[i]] = total / factor[i, i]
    return weights


@kernel
def _held_out(terms: Floats, values: Floats, sums: Floats, used: Floats) -> Floats:
    residuals, rows = values.copy(), values.size
    for fold in range(_FOLDS):
        weights = _solve(sums, used, fold)
        first, last = (fold * rows + _FOLDS - 1) // _FOLDS, ((fold + 1) * rows + _FOLDS - 1) // _FOLDS
        for term in range(TERMS):
            for row in range(first, last if used[term] else first):
                residuals[row] -= weights[term] * terms[row, term]
    return residuals
