"""Bartlett's test that a model's residuals are white noise."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from detectors._numeric import as_p_value, finite_vector


def bartlett_p_value(residuals: ArrayLike) -> float:
    """White noise has a straight cumulative periodogram; its largest departure is a Kolmogorov statistic.

    >>> bartlett_p_value(np.sin(np.arange(100))) < 1e-6
    True
    """
    series = finite_vector(residuals, "residuals", 5)
    power = np.abs(np.fft.rfft(series - series.mean())[1 : (series.size + 1) // 2]) ** 2
    if not power.sum() > 1e-20 * (series @ series):
        return 1.0 if np.ptp(series) == 0 else as_p_value(0.0)
    straight = np.arange(1, power.size + 1) / power.size
    departure = np.abs(np.cumsum(power) / power.sum() - straight).max()
    return as_p_value(special.kolmogorov(math.sqrt(power.size) * departure))
