"""A series in a few strokes, for a row of a table."""

import numpy as np
from numpy.typing import ArrayLike

WIDTH, HEIGHT = 120, 32
_EDGE = 3


def sparkline(x: ArrayLike, y: ArrayLike) -> str:
    """The points of an SVG polyline; empty if there are too few."""
    across, up = np.asarray(x, np.float64), np.asarray(y, np.float64)
    if across.size < 2 or not np.ptp(across):
        return ""
    across = _EDGE + (WIDTH - 2 * _EDGE) * (across - across.min()) / np.ptp(across)
    shares = (up - up.min()) / np.ptp(up) if np.ptp(up) else np.full(up.size, 0.5)
    up = HEIGHT - _EDGE - (HEIGHT - 2 * _EDGE) * shares
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across.tolist(), up.tolist(), strict=True))
