"""A failure mode that has become more common from some vintage on.

Every run of vintages is set against the vintages before it, at the same ages, so a mode that comes early or late in
life is not mistaken for one that has changed. The mode must also have risen by more than the product's other claims.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from detectors._numeric import Floats
from detectors.warranty.healthy import vintage_spread
from detectors.warranty.scheme import count_tail

_LEAST_BEFORE = 3
_LEAST_CLAIMS = 3
_LEAST_RATIO = 2.0


@dataclass(frozen=True)
class ModeExcess:
    """In vintages `first` to `last`. `expected` is at the rate of those before; `p_value` allows for all runs and
    modes.
    """

    mode: int
    first: int
    last: int
    observed: int
    expected: float
    p_value: float


def mode_excesses(
    exposure: Floats, by_mode: Floats, claims: Floats, clumping: float = 1.0
) -> list[ModeExcess]:
    """Each mode's worst run, if it is at least double, worst first.

    `exposure` and all `claims` have a row per vintage and a column per month of age, and `by_mode` has a third axis.
    """
    vintages, by_mode = len(exposure), by_mode * (exposure > 0)[..., None]
    if vintages <= _LEAST_BEFORE:
        return []
    so_far, counts = np.cumsum(exposure, axis=0), np.cumsum(by_mode, axis=0)
    # By last vintage, first vintage and age: the run's share of the exposure up to its end.
    shares = np.maximum(so_far[:, None] - so_far[_LEAST_BEFORE - 1 : -1], 0) / np.maximum(
        so_far[:, None], 1e-300
    )
    totals = counts.sum(axis=1)
    inside, expected = np.maximum(totals[:, None] - totals[_LEAST_BEFORE - 1 : -1], 0), shares @ counts
    outside = totals[:, None] - inside
    scores = special.rel_entr(inside, expected) + special.rel_entr(
        outside, np.maximum(totals[:, None] - expected, 1e-9)
    )
    scores = np.where((inside > expected) & (inside >= _LEAST_CLAIMS) & (expected > 0), scores, 0)
    tried = np.count_nonzero(totals[-1]) * vintages * (1 + math.log(vintages))
    found = []
    for mode in np.flatnonzero(scores.max(axis=(0, 1)) > 3).tolist():
        last, first = divmod(int(scores[..., mode].argmax()), scores.shape[1])
        own = by_mode[..., mode]
        tables = (own, claims * (exposure > 0) - own, by_mode.sum(axis=2) - own)
        run = _Run(exposure[: last + 1], first + _LEAST_BEFORE)
        observed, usual = run.compare(own)
        rises = [
            ((count + 1) / mean, 1 / (count + 1))
            for count, mean in map(run.compare, tables[1:])
            if count > mean > 0
        ]
        others, doubt = max(rises, default=(1.0, 0.0))
        if tables[1].any() and observed >= _LEAST_RATIO * usual * others:
            mean = usual * others / clumping
            chance = count_tail(
                observed / clumping, mean, mean + mean**2 * (run.error(own, clumping) + doubt)
            )
            found.append(ModeExcess(mode, run.first, last, int(observed), usual, min(1.0, tried * chance)))
    return sorted(found, key=lambda excess: excess.p_value)


class _Run:
    """The vintages from `first` to the end of `exposure`."""

    def __init__(self, exposure: Floats, first: int) -> None:
        self.first = first
        self._shares = exposure / np.maximum(exposure.sum(axis=0), 1e-300)

    def _expected(self, claims: Floats) -> Floats:
        """For each vintage, if all were alike."""
        by_age = claims[: len(self._shares)].sum(axis=0)
        means: Floats = self._shares @ (by_age + 1e-6 * self._shares.any(axis=0))
        return means

    def compare(self, claims: Floats) -> tuple[float, float]:
        """Its claims, and those to expect from the earlier ones and one more, which makes the test exact for Poisson
        claims.
        """
        means, before = self._expected(claims), claims[: self.first].sum()
        odds = means[self.first :].sum() / max(means[: self.first].sum(), 1e-9)
        return float(claims[self.first : len(means)].sum()), float((before + 1) * odds)

    def error(self, claims: Floats, clumping: float) -> float:
        """The relative variance of what is expected: from few earlier claims, and from vintages that differ."""
        before, within = np.split(self._expected(claims), [self.first])
        earlier = claims[: self.first].sum(axis=1)
        concentration = sum(float(part @ part) / max(part.sum(), 1e-9) ** 2 for part in (before, within))
        return float(
            clumping / (earlier.sum() + 1) + vintage_spread(before, earlier, clumping) * concentration
        )
