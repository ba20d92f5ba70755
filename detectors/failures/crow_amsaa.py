"""The Crow-AMSAA (power-law process) trend test, for a history that ends at a failure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import as_p_value
from detectors.failures.history import gaps_between


@dataclass(frozen=True)
class CrowAmsaa:
    """`beta` above 1 is degradation, which `p_value` tests one-sidedly. `chi_square` is 2n / beta."""

    beta: float
    chi_square: float
    p_value: float


def crow_amsaa(times: ArrayLike, *, exact: bool = True) -> CrowAmsaa:
    """beta = n / sum ln(t_n / t_i).

    Without a trend 2n / beta is chi-square with 2(n - 1) degrees of freedom, from n = 2.
    `exact=False` uses 2n, as the paper's table does; its p-values are too small.

    >>> round(crow_amsaa([413, 427, 485, 522]).beta, 4)
    7.8644
    """
    gaps = gaps_between(times, at_least=2)
    remaining = np.cumsum(gaps[:0:-1])[::-1]
    log_sum = float(np.log1p(remaining / np.cumsum(gaps[:-1])).sum())
    half_freedom = gaps.size - 1 if exact else gaps.size
    return CrowAmsaa(gaps.size / log_sum, 2 * log_sum, as_p_value(special.gammainc(half_freedom, log_sum)))
