"""State is kept in NumPy records, which numba reads by field name and which are stored as plain bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Buffer = NDArray[np.uint8]
Record = Any
"""One element of a record type. Fields are read by name, in Python and in numba alike."""
Records = Any
"""An array of them."""

DAY = 86400.0
UNKNOWN, TIME, USAGE = range(3)
"""What a sensor's positions are."""
FIRST_READINGS = 9
"""Enough to judge a sensor's spacing and its noise."""
STARTING_READINGS = 48
"""Until then, a jump to or from exactly zero is taken for a stop or a start."""
MOST_DRIVERS = 4
CONDITIONS, NEIGHBOURS, VIEWS = range(3)
"""A sensor is compared with what its operating conditions lead one to expect, and with what its neighbours do."""
NOISE = VIEWS
"""A third series is tested beside the two views' residuals: the distance from one step to the next."""
LEVEL, FURTHER, SPREAD, STAY, KINDS = range(5)
"""Episodes: the level has left its references; it has changed again; the noise has changed; a brief state goes on."""


def layout(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """Every layout is part of the stored format: a change needs a new format and a migration in `formats`."""
    return np.dtype(list(fields))
