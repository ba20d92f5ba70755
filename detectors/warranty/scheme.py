"""The repeated, weighted Page's scheme on failure rates, with its two supplemental tests.

    S_i = max(0, gamma S_(i-1) + w_i (X_i - k)),    k = (acceptable + unacceptable) / 2

All chances are conditional on the exposures w_i, with every vintage at the acceptable rate.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import Floats, as_p_value, finite_vector, require_positive, require_probability
from detectors.warranty.recursion import count_crossing, cusum_path

LEAST_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class RateTests:
    """The three tests. The last two are None for a product with no active vintages.

    `p_value` allows for all that were made (Šidák: they are positively related, so it is conservative).
    `regime` is the first and last index of the run of vintages that gave the smallest p-value, if any is in excess.
    """

    path: Floats
    p_max: float
    p_last: float | None
    p_active: float | None
    regime: tuple[int, int] | None

    @property
    def _made(self) -> list[float]:
        return [p for p in (self.p_max, self.p_last, self.p_active) if p is not None]

    @property
    def severity(self) -> float:
        return 1 - min(self._made)

    @property
    def p_value(self) -> float:
        least = min(self._made)
        return 1.0 if least == 1 else as_p_value(-math.expm1(len(self._made) * math.log1p(-least)))


class Scheme:
    """A vintage's count has variance `clumping` * mean + `spread` * mean^2; the defaults are Yashchin's Poisson.

    >>> scheme = Scheme([1000] * 6, acceptable=0.001, unacceptable=0.003)
    >>> tests = scheme.test([1, 0, 2, 5, 6, 1])
    >>> tests.path.tolist(), tests.regime, f"{tests.p_max:.0e}"
    ([0.0, 0.0, 0.0, 3.0, 7.0, 6.0], (3, 4), '1e-04')
    """

    def __init__(
        self,
        exposures: ArrayLike,
        acceptable: float,
        unacceptable: float,
        gamma: float = 1.0,
        *,
        spread: float | Floats = 0.0,
        clumping: float = 1.0,
    ) -> None:
        require_positive(acceptable=acceptable)
        self.exposures = finite_vector(exposures, "exposures")
        if self.exposures.min() < 0 or not 0 < gamma <= 1 or np.min(spread) < 0 or clumping < 1:
            raise ValueError(
                "exposures and spread must be at least 0, clumping at least 1, and gamma in (0, 1]"
            )
        if not LEAST_RATIO * (1 - 1e-6) <= unacceptable / acceptable < math.inf:
            raise ValueError(f"unacceptable must be at least {LEAST_RATIO} times acceptable")
        self.gamma = float(gamma)
        self.means = acceptable * self.exposures
        self.variances = clumping * self.means + spread * self.means**2
        self.allowances = (acceptable + unacceptable) / 2 * self.exposures

    def path(self, failures: ArrayLike) -> Floats:
        counts = finite_vector(failures, "failures")
        if counts.size != self.exposures.size or counts.min() < 0:
            raise ValueError("failures must be counts, one for each exposure")
        return cusum_path(counts - self.allowances, self.gamma)

    def chance_of_max(self, level: float) -> float:
        """That the largest S_i is at least `level`: the main test."""
        if level <= 1e-9:
            return 1.0
        return as_p_value(
            count_crossing(self.means, self.variances, self.allowances, 0.0, float(level), self.gamma, 1.0)
        )

    def chance_of_last(self, level: float) -> float:
        """That S_N is. It is the largest of the faded sums taken backwards, so that is what is carried."""
        if level <= 1e-9:
            return 1.0
        means, variances, allowances = (v[::-1].copy() for v in (self.means, self.variances, self.allowances))
        depth = self._depth
        return as_p_value(count_crossing(means, variances, allowances, depth, depth + level, 1.0, self.gamma))

    @cached_property
    def _depth(self) -> float:
        """How far a sum can fall before its coming back is negligible."""
        return (
            float(5 * self.variances.sum() / (self.allowances - self.means).sum())
            if self.means.any()
            else 1.0
        )

    def threshold(self, false_alarm: float = 0.01) -> float:
        """Yashchin's h: the least level that the main test exceeds with at most this chance."""
        require_probability(false_alarm=false_alarm)
        low, high = 0.0, 1.0
        while self.chance_of_max(high) > false_alarm:
            low, high = high, 2 * high
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (middle, high) if self.chance_of_max(middle) > false_alarm else (low, middle)
        return high

    def test(self, failures: ArrayLike, active: int = 0) -> RateTests:
        """`active` is how many of the last vintages lie in the active range of L days."""
        path = self.path(failures)
        if not 0 <= active <= path.size:
            raise ValueError(f"active must be from 0 to {path.size}, not {active}")
        peak, last = int(path.argmax()), path.size - 1
        found = [(self.chance_of_max(path[peak]), (run_start(path, peak), peak))]
        if active:
            count = float(np.sum(np.asarray(failures)[-active:]))
            mean, variance = self.means[-active:].sum(), self.variances[-active:].sum()
            # As in the other two, an excess that stays under the reference value is no reason to act.
            p_active = count_tail(count, mean, variance) if count > self.allowances[-active:].sum() else 1.0
            recent = last + 1 - active + int(path[-active:].argmax())
            begun = run_start(path, last)
            found.append((self.chance_of_last(path[last]), (begun, begun + int(path[begun:].argmax()))))
            found.append((p_active, (run_start(path, recent), recent)))
        least, regime = min(found, key=lambda pair: pair[0])
        p_last, p_recent = (found[1][0], found[2][0]) if active else (None, None)
        return RateTests(path, found[0][0], p_last, p_recent, regime if least < 1 else None)


def run_start(path: Floats, end: int) -> int:
    """The vintage after the scheme was last at zero, before `end`."""
    zeros = np.flatnonzero(path[:end] <= 0)
    return int(zeros[-1]) + 1 if zeros.size else 0


def count_tail(count: float, mean: float, variance: float) -> float:
    """P(X >= count), Poisson or negative binomial."""
    if count <= 0 or mean <= 0:
        return as_p_value(count <= 0)
    if variance <= mean * (1 + 1e-9):
        return as_p_value(special.gammainc(count, mean))
    return as_p_value(special.betainc(count, mean**2 / (variance - mean), 1 - mean / variance))


def weibull_scale_scheme(
    units: ArrayLike,
    ages: ArrayLike,
    shape: float,
    acceptable_scale: float,
    unacceptable_scale: float,
    gamma: float = 1.0,
) -> Scheme:
    """The scheme for a fall in the Weibull scale, with its threshold and severity.

    On the time scale age^shape, a Weibull life is exponential with rate scale^-shape, so this is the rate scheme
    with transformed exposures. It takes the failed units to be a small share of each vintage.
    """
    require_positive(shape=shape, acceptable_scale=acceptable_scale, unacceptable_scale=unacceptable_scale)
    exposures = finite_vector(units, "units") * finite_vector(ages, "ages") ** shape
    return Scheme(exposures, acceptable_scale**-shape, unacceptable_scale**-shape, gamma)
