"""How far a machine lies from its siblings, against how much they differ among themselves."""

from typing import NamedTuple

import numpy as np
from scipy import special

from detectors._numeric import SMALLEST_P, Floats

LEAST_SIBLINGS = 3
_MOST_FREEDOM = 5
"""However many the siblings are. Real machines have heavier tails than a normal law."""
_OUTLYING = 4.0


class Standing(NamedTuple):
    """Of each member: its distance from the mean of the others, their spread and their number, and a two-sided p-value.

    The p-value is 1 where it cannot be judged.
    """

    excess: Floats
    spread: Floats
    siblings: Floats
    p_value: Floats


def standing_among(levels: Floats, least_spread: Floats | float) -> Standing:
    """Student's test of each level against the others, less any that lie far out, so that one does not hide the next.

    NaN is a level that is not known. `least_spread` is what noise alone would give.

    >>> (standing_among(np.array([0.0, 1, -1, 0.5, -0.5, 0.2, 20, 25]), 0.1).p_value < 0.001).tolist()
    [False, False, False, False, False, False, True, True]
    """
    is_known = np.isfinite(levels)
    known = levels[is_known] if is_known.any() else np.zeros(1)
    apart = np.where(is_known, levels - np.median(known), 0.0)
    # The spread of a handful is so uncertain that only a far greater distance makes an outlier.
    usual = max(1.48 * float(np.median(np.abs(known - np.median(known)))), float(np.median(least_spread)))
    is_usual = is_known & (np.abs(apart) <= _OUTLYING * (1 + (8 / known.size) ** 2) * usual)
    own = apart * is_usual
    others = is_usual.sum() - is_usual.astype(np.float64)
    mean = (own.sum() - own) / np.maximum(others, 1)
    variance = ((own**2).sum() - own**2 - others * mean**2) / np.maximum(others - 1, 1)
    spread = np.sqrt(np.maximum(variance, np.maximum(np.square(least_spread), 1e-300)))
    distance = np.abs(apart - mean) / spread / np.sqrt(1 + 1 / np.maximum(others, 1))
    p_values = np.maximum(2 * special.stdtr((others - 1).clip(1, _MOST_FREEDOM), -distance), SMALLEST_P)
    return Standing(
        apart - mean, spread, others, np.where(is_known & (others >= LEAST_SIBLINGS), p_values, 1.0)
    )
