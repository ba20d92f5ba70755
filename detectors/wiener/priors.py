"""What the paper's model takes as known or unknown."""

import numpy as np

from detectors._numeric import Floats

Parameter = float | tuple[float, float]
"""A known value, or the range of an unknown one, over which its prior is log-uniform."""


def bounds_of(parameter: Parameter, name: str, *, signed: bool = False) -> tuple[float, float]:
    first, second = parameter if isinstance(parameter, tuple) else (parameter, parameter)
    if not 0 < first * second < np.inf or (first < 0 and not signed):
        raise ValueError(
            f"{name} must be {'non-zero and of one sign' if signed else 'positive'}, not {parameter}"
        )
    return float(first), float(second)


def grid_of(parameter: Parameter, name: str, points: int, *, signed: bool = False) -> Floats:
    """Equally likely values: the middles of equal shares of the prior."""
    first, second = bounds_of(parameter, name, signed=signed)
    count = points if first != second else 1
    return first * (second / first) ** ((np.arange(count) + 0.5) / count)
