"""What a class's sensors should read at given operating conditions: one model for all its machines.

The *drivers* are the sensors that stand for the conditions. Each other sensor is fitted to them by least squares, with
a level of its own for each machine, so that a machine which runs hot at a high load does not tilt the line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook.lives import Mask, Values

_MOST_DRIVERS, _ROWS_A_TERM = 4, 10
_EXPLAINS, _BENDS = 0.5, 0.8
"""A further driver, or a curve in place of a line, must leave at most this share of some sensor's variance."""
_MOST_CENTRES, _CLOSEST = 12, 0.1
_WILD = 5.0
_AT_ONCE = 100_000


class Terms(NamedTuple):
    """The drivers' values as terms of a regression: a line for each, and a bump at each of the `centres`.

    The centres are spread evenly over the conditions that have been seen, so a machine that keeps to a few regimes has
    one at each. Beyond those conditions, only the lines go on.
    """

    drivers: list[int]
    middle: Floats
    reach: Floats
    centres: Floats
    width: float = 1.0

    @classmethod
    def of(cls, values: Floats, drivers: list[int], is_curved: bool) -> "Terms":
        seen = values[np.isfinite(values[:, drivers]).all(axis=1)][:, drivers]
        low, high = np.quantile(seen, [0.002, 0.998], axis=0) if seen.size else np.zeros((2, len(drivers)))
        straight = cls(drivers, (low + high) / 2, np.where(high > low, high - low, 2) / 2, seen[:0])
        if not (is_curved and seen.size):
            return straight
        points = ((seen[:: len(seen) // 1000 + 1] - straight.middle) / straight.reach).clip(-1, 1)
        chosen, distances = list[int](), np.full(len(points), np.inf)
        while (
            len(chosen) < min(_MOST_CENTRES, len(seen) // (2 * _ROWS_A_TERM)) and distances.max() > _CLOSEST
        ):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        return straight._replace(centres=points[chosen], width=max(2 * float(distances.max()), 0.3))

    def scaled(self, values: Floats | Values) -> Floats:
        """From -1 to 1 over the range that has been seen."""
        return (values[:, self.drivers] - self.middle) / self.reach

    def __call__(self, values: Floats | Values) -> Floats:
        straight = self.scaled(values)
        held = straight.clip(-1.05, 1.05)
        bumps = (np.exp(-0.5 * ((held - centre) ** 2).sum(axis=1) / self.width**2) for centre in self.centres)
        return np.column_stack([straight, *bumps])


class Conditions(NamedTuple):
    """`noise` is each sensor's standard deviation from one row to the next, with the drivers allowed for."""

    terms: Terms
    slopes: Floats
    levels: Floats
    noise: Floats
    usual: Floats
    """What each sensor reads on the whole, or NaN if that means nothing without the drivers."""

    def residuals(self, values: Values) -> Values:
        """In units of the noise. A driver is given as it is, less its middle."""
        found = np.empty(values.shape, np.float32)
        for start in range(0, len(values), _AT_ONCE):
            some = values[start : start + _AT_ONCE]
            expected = self.levels + np.einsum("ij,jk->ik", self.terms(some), self.slopes)
            expected = np.where(np.isnan(expected), self.usual, expected)
            found[start : start + _AT_ONCE] = ((some - expected) / self.noise).clip(-1e12, 1e12)
        return found


def fit_conditions(
    values: Values, machines: Ints, named: Sequence[int], candidates: Sequence[int]
) -> Conditions:
    """`machines` numbers the machine of each row, and a machine's rows are together and in order.

    The `named` sensors are known to be conditions. Any of the `candidates` may be found to be one, by how its moves
    from one row to the next explain those of the others. Wear is too slow to show in those.
    """
    table, follows = values.astype(np.float64), machines[1:] == machines[:-1]
    is_common = np.isfinite(table).mean(axis=0) > 0.9
    varies = [each for each in np.flatnonzero(is_common).tolist() if np.nanstd(table[:, each]) > 0]
    drivers = [each for each in named if each in varies][:_MOST_DRIVERS]
    is_usual = _usual(table, follows)
    moves = _Moves(
        table, follows & is_usual[1:] & is_usual[:-1], varies, [e for e in varies if e not in named]
    )
    while len(drivers) < _MOST_DRIVERS and (
        rest := [e for e in candidates if e in varies and e not in drivers]
    ):
        before = moves.left_by(drivers, True)
        shares = {
            each: np.delete(moves.left_by([*drivers, each], True) / before, [*drivers, each]) for each in rest
        }
        best = min(rest, key=lambda each: np.log(shares[each]).sum())
        if (shares[best] < _EXPLAINS).sum() < 2:
            break
        drivers.append(best)
    is_curved = (
        bool(drivers) and (moves.left_by(drivers, True) < _BENDS * moves.left_by(drivers, False)).any()
    )
    terms = Terms.of(table, drivers, bool(is_curved))
    design = terms(table)
    slopes, levels, noise = np.zeros((design.shape[1], table.shape[1])), *np.zeros((2, table.shape[1]))
    for sensor, column in enumerate(table.T):
        if (kept := np.isfinite(column) & np.isfinite(design).all(axis=1)).any():
            if sensor not in drivers and sensor not in named and drivers:
                slopes[:, sensor] = _slopes(design[kept], column[kept], machines[kept])
            left = column[kept] - design[kept] @ slopes[:, sensor]
            levels[sensor], noise[sensor] = np.median(left), _noise(left, machines[kept])
            noise[sensor] = max(noise[sensor], 1e-6 * np.median(np.abs(column[kept])))
    expected, noise = (
        levels + design[np.isfinite(design).all(axis=1)] @ slopes,
        np.where(noise > 0, noise, 1.0),
    )
    usual = np.where(expected.std(axis=0) <= noise, expected.mean(axis=0), np.nan)
    return Conditions(terms, slopes, levels, noise, usual)


def _usual(table: Floats, follows: Mask) -> Mask:
    """The rows in which no sensor is far beyond its range. A dropout of all at once would pass for a condition."""
    filled = np.nan_to_num(table)
    low, high = np.quantile(filled, [0.02, 0.98], axis=0)
    is_far = (filled < 2 * low - high) | (filled > 2 * high - low)
    return np.asarray(~(is_far & (high > low)).any(axis=1))


class _Moves:
    """The changes from each row to the next."""

    def __init__(self, table: Floats, follows: Mask, varies: list[int], explained: list[int]) -> None:
        self._table, self._explained = table, explained
        is_whole = np.asarray(np.isfinite(table[:, varies]).all(axis=1))
        pairs = np.flatnonzero(follows & is_whole[1:] & is_whole[:-1])
        pairs = pairs[:: pairs.size // 4000 + 1]
        self._before, self._after = table[pairs], table[pairs + 1]
        self._moves = (self._after - self._before)[:, explained]

    def left_by(self, drivers: list[int], is_curved: bool) -> Floats:
        """The share of each sensor's variance that these drivers do not explain."""
        shares = np.ones(self._table.shape[1])
        if drivers and len(self._moves):
            terms = Terms.of(self._after, drivers, is_curved)
            design = terms(self._after) - terms(self._before)
            if len(design) >= _ROWS_A_TERM * design.shape[1]:
                left = self._moves - design @ np.linalg.lstsq(design, self._moves, rcond=1e-6)[0]
                whole = (self._moves**2).sum(axis=0) + 1e-300
                shares[self._explained] = np.maximum(((left**2).sum(axis=0) + 1e-300) / whole, 1e-6)
            elif is_curved:
                return self.left_by(drivers, False)
        shares[drivers] = 1.0
        return shares


def _slopes(design: Floats, column: Floats, machines: Ints) -> Floats:
    """With random levels for the machines: the more they differ, the less is learnt from comparing them."""
    _, owners, sizes = np.unique(machines, return_inverse=True, return_counts=True)
    both, weights = np.column_stack([design, column]), np.ones(column.size)
    means = np.column_stack([np.bincount(owners, each) for each in both.T]) / sizes[:, None]
    centre, share = both.mean(axis=0), np.full(sizes.size, 0.5)
    for _ in range(3):
        moved = (both - centre - share[owners, None] * (means - centre)[owners]) * weights[:, None]
        slopes = np.linalg.lstsq(moved[:, :-1], moved[:, -1], rcond=1e-5)[0]
        left, own = column - design @ slopes, means[:, -1] - means[:, :-1] @ slopes
        within = np.abs(left - own[owners])
        variance = (within**2).sum() / max(column.size - sizes.size, 1)
        share = 1 - np.sqrt((variance + 1e-300) / (variance + sizes * own.var() + 1e-300))
        weights = (within <= _WILD * np.quantile(within, 0.9)).astype(np.float64)
    return np.asarray(slopes)


def _noise(left: Floats, machines: Ints) -> float:
    """Of a sensor that seldom moves, such as a count of errors, it is its usual move."""
    moves = np.abs(np.diff(left)[machines[1:] == machines[:-1]])
    if not (moved := moves[moves > 0]).size:
        return 0.0
    return float(np.quantile(moves, 0.8) / 1.81 or np.median(moved))
