"""Whether a member has failed more than members of its class usually differ.

Each member's true rate is gamma around the class's, so its count is negative binomial. The spread of that gamma is
summed over a grid, under a prior that expects members to differ. Some members are taken to be outliers already, so
that one bad actor does not excuse the next. How many, and how bad, is summed over too: bad members often come as a
family, from one design or one supplier, and a family that is taken for the usual spread hides each of its own.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import SMALLEST_P, Floats, Ints, finite_vector

_SPREADS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 1.7, 3.0, 6.0])
"""Squared coefficients of variation."""
_SPREAD_PRIOR = (0.12, 0.16, 0.2, 0.2, 0.14, 0.09, 0.05, 0.025, 0.01, 0.005)
_OUTLIERS = {(0.01, 6.0, 1.0): 0.95, (0.08, 25.0, 2.0): 0.05}
"""Their share of a class, and the mean and the gamma shape of their ratio to it; and the prior chance of such a class.
"""
_GRID = np.array([(spread, *outliers) for outliers in _OUTLIERS for spread in _SPREADS])
_LOG_PRIOR = np.log(np.outer(list(_OUTLIERS.values()), _SPREAD_PRIOR)).ravel()
_FEW_MEMBERS = 100
"""In a larger class no one member moves the fit, so all share one."""


@dataclass(frozen=True, eq=False)
class Spread:
    """For each point of the grid: its chance, the usual ratio of failures to `expected`, and the gamma's shape."""

    chances: Floats
    levels: Floats
    shapes: Floats

    @property
    def level(self) -> float:
        return float(self.chances @ self.levels)

    @property
    def variation(self) -> float:
        """The coefficient of variation of members' true rates."""
        return float(self.chances @ np.sqrt(_GRID[:, 0]))

    def tail(self, failures: Floats, expected: Floats) -> Floats:
        """The chance that another such member has at least as many."""
        means = np.multiply.outer(expected, self.levels)
        tails = special.betainc(
            np.maximum(failures, 1e-9)[:, None], self.shapes, means / (means + self.shapes)
        )
        return np.where(failures > 0, np.clip(tails @ self.chances, SMALLEST_P, 1), 1.0)


def fit_spread(failures: ArrayLike, expected: ArrayLike) -> Spread:
    """`expected` is each member's exposure, in any unit. The cost is linear in the members."""
    counts, sizes = finite_vector(failures, "failures"), finite_vector(expected, "expected")
    if counts.size != sizes.size or min(counts.min(), sizes.min()) < 0 or not sizes.any():
        raise ValueError(
            "failures and expected must be of one length, with nothing negative and some exposure"
        )
    counts, sizes, members = _binned(counts[sizes > 0], sizes[sizes > 0])
    level = (members @ counts + 0.5) / (members @ sizes)
    for _ in range(3):
        level = (members @ np.minimum(counts, 2 * level * sizes + 3) + 0.5) / (members @ sizes)
    spreads, shares, ratios, wild_shapes = _GRID.T[..., None]
    shapes, levels = 1 / spreads, np.full_like(spreads, level)
    usual_part, wild_part = (
        special.gammaln(counts + shape) - special.gammaln(shape) + np.log(share)
        for shape, share in ((shapes, 1 - shares), (wild_shapes, shares))
    )
    for _ in range(6):
        means, wild = levels * sizes, ratios * levels * sizes
        usual = usual_part + _log_chance(counts, means, shapes)
        both = np.logaddexp(usual, wild_part + _log_chance(counts, wild, wild_shapes))
        is_usual = np.exp(usual - both)
        weights = members * is_usual / (1 + means / shapes)
        others = members * (1 - is_usual) / (1 + wild / wild_shapes)
        information = (weights * means + others * wild).sum(axis=1)
        levels = levels * (((weights + others) @ counts + 0.5) / information)[:, None]
    chances = special.softmax(both @ members - np.log(information) / 2 + _LOG_PRIOR)
    # The level is itself an estimate, which widens what another member may show.
    return Spread(chances, levels[:, 0], 1 / (spreads[:, 0] + (1 + spreads[:, 0]) / information))


def _log_chance(counts: Floats, means: Floats, shapes: Floats) -> Floats:
    """The terms of a negative binomial that depend on its mean."""
    terms: Floats = counts * np.log(means / shapes) - (counts + shapes) * np.log1p(means / shapes)
    return terms


def _binned(counts: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """Members whose counts are within 2% of each other, and exposures within 5%, are taken together."""
    if counts.size <= _FEW_MEMBERS:
        return counts, sizes, np.ones_like(counts)
    steps = np.minimum(20 * np.log(sizes.max() / sizes), 255).astype(np.int64)
    rows = (50 * np.log1p(counts)).astype(np.int64)
    members = np.bincount(cells := 256 * rows + steps)
    used = np.flatnonzero(members)
    counts, sizes = (np.bincount(cells, values)[used] / members[used] for values in (counts, sizes))
    return counts, sizes, members[used].astype(np.float64)


def chance_among_peers(failures: Floats, expected: Floats, chosen: Ints) -> tuple[Floats, Floats, Floats]:
    """For each chosen member, from the others: its p-value, the failures usual for its exposure, and their variation.

    >>> p_values, usual, _ = chance_among_peers(np.array([8.0, 11, 6, 9, 7, 60]), np.ones(6), np.array([1, 5]))
    >>> (p_values < 0.001).tolist(), round(usual[1])
    ([False, True], 8)
    """
    if np.count_nonzero(expected) > _FEW_MEMBERS:
        fit = fit_spread(failures, expected)
        return (
            fit.tail(failures[chosen], expected[chosen]),
            fit.level * expected[chosen],
            np.full(chosen.size, fit.variation),
        )
    rows = []
    for member in chosen:
        fit = fit_spread(np.delete(failures, member), np.delete(expected, member))
        rows.append(
            (fit.tail(failures[[member]], expected[[member]])[0], fit.level * expected[member], fit.variation)
        )
    p_values, usual, variations = np.array(rows).reshape(-1, 3).T
    return p_values, usual, variations
