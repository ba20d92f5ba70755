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
VIEWS = 2
"""A sensor is compared with what its operating conditions lead one to expect, and with what its neighbours do."""
CONDITIONS, NEIGHBOURS = 0, 1


def layout(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """Every layout is part of the stored format: a change needs a new FORMAT and a migration in `stored.py`."""
    return np.dtype(list(fields))
