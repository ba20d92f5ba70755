"""The check that the online filters share."""

import math


def require_next(last: tuple[float, float] | None, time: float, value: float) -> None:
    if not math.isfinite(time + value) or (last and time <= last[0]):
        raise ValueError(f"a reading must be finite and later than the one before (got {value} at {time})")
