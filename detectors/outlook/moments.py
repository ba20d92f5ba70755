"""The moments of past lives that are learnt from, and what followed each."""

from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats, Ints
from detectors.outlook.lives import Lives, Mask

MOST_LIVES = 600
"""Of those that failed, and again of the others. More are thinned evenly, and the rest weighted to make up for it."""
_MOMENTS, _MOST_A_LIFE = 12_000, 100


class Moments(NamedTuple):
    """Each has its life and row, how long the life went on, whether it then failed, and the rows that it stands for."""

    lives: Ints
    rows: Ints
    left: Floats
    failed: Mask
    weights: Floats

    def only(self, chosen: Mask) -> "Moments":
        return Moments(*(each[chosen] for each in self))  # type: ignore[arg-type]


def moments_of(lives: Lives, typical: float) -> Moments:
    """A failed life gives more of them near its end, where they tell most."""
    shares = np.zeros(lives.first.size)
    for kind in filter(
        len, (np.flatnonzero(lives.is_read & (lives.failed == failed)) for failed in (True, False))
    ):
        some = kind[np.unique(np.linspace(0, kind.size - 1, MOST_LIVES).round().astype(np.int64))]
        shares[some] = kind.size / some.size
    most, random = min(_MOMENTS // int(np.count_nonzero(shares)), _MOST_A_LIFE), np.random.default_rng(0)
    owners, rows, weights = [], [], []
    for life in np.flatnonzero(shares).tolist():
        ages = lives.ages[lives.first[life] : lives.last[life]]
        density = (
            1 / (lives.lengths[life] - ages + 0.2 * typical) if lives.failed[life] else np.ones(ages.size)
        )
        sums = np.cumsum(density)
        own, counts = np.unique(
            np.searchsorted(sums, sums[-1] * (np.arange(most) + random.random()) / most), return_counts=True
        )
        owners.append(np.full(own.size, life))
        rows.append(lives.first[life] + own)
        weights.append(shares[life] * counts * sums[-1] / most / density[own])
    owner, row = np.concatenate(owners), np.concatenate(rows)
    return Moments(
        owner, row, lives.lengths[owner] - lives.ages[row], lives.failed[owner], np.concatenate(weights)
    )
