"""The hazard by age, and each vintage's level, with the doubt in both.

Claims in each cell of vintage by age are Poisson. The log hazard is a straight line in log age, which is a Weibull
life, unless the claims show that it bends, as from infant mortality to wear-out. Vintages' levels are normal around
it. How much the line bends, how much the levels spread and whether marked groups differ are summed over a small grid,
and each fit's posterior is taken to be normal.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from detectors._numeric import Floats, frozen_random

_KNOTS = np.log([3.0, 6, 12, 18, 24, 36, 48, 72, 108])
_BENDS = {0.01: 0.86, 0.3: 0.09, 1.2: 0.05}
"""The standard deviation of the change in slope at each knot, and its prior chance."""
_SPREADS = {0.01: 0.5, 0.2: 0.25, 0.5: 0.15, 1.3: 0.1}
_SLOPE, _FIRST_MONTHS, _GROUP_LEVEL, _GROUP_SLOPE = 1.2, (1.0, 0.3), 1.5, 0.7
_APART = (1.0, 0.01)
"""A factor on the two for groups. A run may be in alarm only because it is the first to reach the age of wear."""
_LASTING_SLOPE = 2.0
"""That of a Weibull shape of 3."""
_DRAWS = 400


@dataclass(frozen=True, eq=False)
class AgeCurve:
    """A column for each draw from the posterior, after the first, which is the estimate."""

    terms: Floats
    levels: Floats
    """Of each vintage, as a logarithm."""
    groups: Floats
    centre: float
    horizons: Floats
    """For each vintage, the greatest age at which its curve has been seen."""
    brakes: Floats
    """By vintage and draw: what the slope loses past that age."""

    def hazards(self, start: Floats, end: Floats) -> Floats:
        """Per unit-month between two ages, each a table with a row per vintage. The last axis is the draws."""
        design = _design(start, end, self.groups, self.centre)
        beyond = np.log(np.maximum((start + end) / 2 / self.horizons[:, None], 1))
        # The table is large, so it comes from one product, and is then worked on in place.
        columns = np.dstack([design, np.ones_like(beyond), -beyond])
        terms = np.broadcast_to(self.terms, (len(design), *self.terms.shape))
        logs: Floats = columns @ np.hstack([terms, self.levels[:, None], self.brakes[:, None]])
        return np.exp(np.minimum(logs, 20.0, out=logs), out=logs)


def fit_age_curve(
    exposure: Floats, claims: Floats, ages: Floats, groups: Sequence[Floats] = (), clumping: float = 1.0
) -> AgeCurve:
    """The tables have a row per vintage and a column per month of age, and `ages` is how old each vintage is now.

    Each of `groups` marks, with ones, vintages that may have a level and a slope of their own.
    """
    start = np.broadcast_to(np.arange(exposure.shape[1], dtype=np.float64), exposure.shape)
    end = np.clip(ages[:, None], start + 0.05, start + 1)
    counts, at_risk = _without_spikes(exposure, claims * (exposure > 0)) / clumping, exposure / clumping
    weights = counts + at_risk / at_risk.sum()
    centre = float(np.sum(weights * _mean_log(start, end)) / weights.sum())
    marks = np.array([group for group in groups if 0 < group.sum() < group.size]).reshape(-1, ages.size).T
    design = _design(start, end, marks, centre)
    terms, levels = np.zeros(design.shape[2]), np.zeros(ages.size)
    terms[0] = math.log((counts.sum() + 0.5) / at_risk.sum())
    fits = []
    grid = list(itertools.product(_BENDS, _APART if marks.size else _APART[:1], _SPREADS))
    for bend, apart, spread in grid:
        own = [apart * _GROUP_LEVEL] * marks.shape[1] + [apart * _GROUP_SLOPE] * marks.shape[1]
        scales = np.array([100.0, _SLOPE, *_FIRST_MONTHS, *[bend] * _KNOTS.size, *own])
        fits.append(fit := _Fit(design, at_risk, counts, scales, spread, terms, levels))
        fit.evidence += math.log(_BENDS[bend] * _SPREADS[spread])
        terms, levels = fit.terms, fit.levels
    chances, random = special.softmax([fit.evidence for fit in fits]), frozen_random(0)
    estimate = chances @ np.array([np.append(fit.terms, fit.levels) for fit in fits])
    numbers = np.diff(np.round(_DRAWS * np.append(0, chances.cumsum()))).astype(int)
    draws = np.column_stack(
        [estimate, *(fit.draws(n, random) for fit, n in zip(fits, numbers, strict=True) if n)]
    )
    horizons = np.column_stack(
        [np.full_like(ages, ages.max()), *(np.where(m, ages[m > 0].max(), np.inf) for m in marks.T)]
    ).min(axis=1)
    is_bent = np.repeat([bend > min(_BENDS) for bend, _, _ in grid], numbers)
    brakes = _brakes(
        draws[: terms.size], marks, horizons, np.append(is_bent.mean(), 2 * is_bent * random.rand(_DRAWS))
    )
    curve = AgeCurve(draws[: terms.size], draws[terms.size :], marks, centre, horizons, brakes)
    # Given the rest, the overall level is exactly gamma, which a normal is far from when claims are few.
    shares = random.permutation((np.arange(_DRAWS) + 0.5) / _DRAWS)
    totals = np.append(max(counts.sum(), 0.25), special.gammaincinv(counts.sum() + 0.5, shares))
    curve.terms[0] += np.log(totals / np.tensordot(at_risk, curve.hazards(start, end), 2))
    return curve


def _without_spikes(exposure: Floats, claims: Floats) -> Floats:
    """One month far above those beside it is a batch, which speaks of its vintage's level and not of a trend."""
    rates = np.pad(claims / np.maximum(exposure, 1e-300), ((0, 0), (1, 1)))
    around = np.maximum(rates[:, :-2], rates[:, 2:]) * exposure
    excess = np.where((claims > 5 * around + 10) & (np.arange(claims.shape[1]) >= 3), claims - around, 0)
    shares = exposure / np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
    spread: Floats = claims - excess + excess.sum(axis=1, keepdims=True) * shares
    return spread


def _brakes(terms: Floats, groups: Floats, horizons: Floats, shares: Floats) -> Floats:
    """A curve that has bent up very steeply is often a weak part of the population, which runs out.

    So what its slope has above a lasting one may stay, go, or turn into as great a fall.
    """
    ages = np.maximum(horizons, 2.1)[:, None] * np.array([1.0, 1.01])
    slopes = np.diff(_design(ages, ages, groups, 0.0) @ terms, axis=1)[:, 0] / math.log(1.01)
    brakes: Floats = np.maximum(slopes - _LASTING_SLOPE, 0) * shares
    return brakes


def _mean_log(start: Floats, end: Floats) -> Floats:
    means: Floats = (special.xlogy(end, end) - special.xlogy(start, start)) / (end - start) - 1
    return means


def _design(start: Floats, end: Floats, groups: Floats, centre: float) -> Floats:
    """The first two months have terms of their own: units are dead on arrival, or not yet sold."""
    end = np.maximum(end, start + 1e-4)
    log_age = _mean_log(start, end)[..., None]
    first = np.stack(
        [(np.clip(end, m, m + 1) - np.clip(start, m, m + 1)) / (end - start) for m in (0, 1)], -1
    )
    own = groups[:, None] * np.ones_like(log_age)
    bends = np.maximum(log_age - _KNOTS, 0) - np.maximum(centre - _KNOTS, 0)
    return np.concatenate(
        [np.ones_like(log_age), log_age - centre, first, bends, own, own * (log_age - centre)], -1
    )


class _Fit:
    """Newton's method. Each vintage's level touches only its own row, so the levels are solved for apart."""

    def __init__(
        self,
        design: Floats,
        at_risk: Floats,
        counts: Floats,
        scales: Floats,
        spread: float,
        terms: Floats,
        levels: Floats,
    ) -> None:
        flat, precision = design.reshape(-1, scales.size), scales**-2
        for _ in range(60):
            logs = design @ terms + levels[:, None]
            means = at_risk * np.exp(np.minimum(logs, 20.0))
            weighted, left = means[..., None] * design, counts - means
            self._own = means.sum(axis=1) + spread**-2
            self._link = weighted.sum(axis=1) / self._own[:, None]
            self._shared = (
                flat.T @ weighted.reshape(flat.shape)
                - self._link.T * self._own @ self._link
                + np.diag(precision)
            )
            pull, own_pull = left.ravel() @ flat - precision * terms, left.sum(axis=1) - levels / spread**2
            pull[0] += 0.5  # Jeffreys' prior, so that a product with no claim has a level.
            move = np.linalg.solve(self._shared, pull - own_pull @ self._link)
            own_move = own_pull / self._own - self._link @ move
            if move @ pull + own_move @ own_pull < 0.01:
                break
            step = min(1.0, 2 / np.abs((design @ move + own_move[:, None])[at_risk > 0]).max())
            terms, levels = terms + step * move, levels + step * own_move
        self.terms, self.levels = terms, levels
        prior = precision @ terms**2 + levels @ levels / spread**2 - terms[0]
        volume = (
            np.linalg.slogdet(self._shared)[1] + np.log(self._own * spread**2).sum() - np.log(precision).sum()
        )
        self.evidence = float(np.sum(counts * logs - means) - (prior + volume) / 2)

    def draws(self, count: int, random: np.random.RandomState) -> Floats:
        moves = np.linalg.solve(
            np.linalg.cholesky(self._shared).T, random.standard_normal((self.terms.size, count))
        )
        own = (
            random.standard_normal((self.levels.size, count)) / np.sqrt(self._own)[:, None]
            - self._link @ moves
        )
        return np.vstack([self.terms[:, None] + moves, self.levels[:, None] + own])
