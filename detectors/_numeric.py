"""Array types, input checks and the compiler settings that every detector shares."""

from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._compiler import compiled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SMALLEST_P = 1e-300
"""No p-value is reported below this: zero would claim that chance is impossible."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. The GIL is released, so Kafka heartbeats go on meanwhile."""
    return cast(_Function, compiled(function))


@kernel
def variable(number: int) -> int:
    """numba compiles a kernel again for each literal argument, unless the literal has been through this."""
    return number + 0


@kernel
def sum_of(values: Floats) -> float:
    """A kernel that uses numba's own `sum`, `max` or `cumsum` takes a fifth of a second longer to load."""
    total = 0.0
    for value in values:
        total += value
    return total


@kernel
def quantile_of(values: Floats, share: float) -> float:
    """The nearest of the values that are not NaN; NaN if there is none. Quicker to compile than NumPy's."""
    kept, count = np.empty(values.size), 0
    for value in values:
        kept[count] = value
        count += not np.isnan(value)
    rank = int(share * (count - 1) + 0.5)
    # Quickselect. Its loops add up comparisons, since a branch on noise is mispredicted half the time.
    while count:
        pivot, below, above, size = kept[count // 2], 0, 0, 0
        for index in range(count):
            below, above = below + (kept[index] < pivot), above + (kept[index] > pivot)
        if below <= rank < count - above:
            return float(pivot)
        side = 1.0 if rank < below else -1.0
        for index in range(count):
            kept[size] = value = kept[index]
            size += side * value < side * pivot
        rank, count = (rank if rank < below else rank - (count - above)), size
    return np.nan


def finite_vector(values: ArrayLike, name: str, at_least: int = 1) -> Floats:
    """`values` as a contiguous float vector, or a ValueError that names the argument."""
    if holds_dates(given := np.asarray(values)):
        raise ValueError(
            f"{name} must be numbers, not dates; give the time since observation began, "
            "as in (dates - start) / np.timedelta64(1, 'D')"
        )
    vector = np.ascontiguousarray(given, dtype=np.float64)
    if vector.ndim != 1 or vector.size < at_least:
        raise ValueError(f"{name} must be a flat sequence of at least {at_least} numbers")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name}[{np.argmin(np.isfinite(vector))}] is not a finite number")
    return vector


def holds_dates(array: NDArray[Any]) -> bool:
    """NumPy would turn them into nanoseconds since 1970, or some other unit, without a word."""
    kind = array.dtype.kind
    return kind == "M" or (kind == "O" and any(isinstance(each, date | np.datetime64) for each in array.flat))


def require_positive(**values: float | None) -> None:
    """Raise a ValueError naming the first argument that is given and not a positive, finite number."""
    for name, value in values.items():
        if value is not None and not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive number, not {value}")


def require_probability(**values: float) -> None:
    """Raise a ValueError naming the first argument that is not strictly between 0 and 1."""
    for name, value in values.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value}")


def as_p_value(chance: float) -> float:
    return min(1.0, max(SMALLEST_P, float(chance)))


def frozen_random(seed: int) -> np.random.RandomState:
    """A generator whose stream NumPy promises never to change, so that alarms replay to the byte."""
    return np.random.RandomState(seed)
