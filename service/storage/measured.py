"""A sensor's readings as they were measured: the newest one by one, and older ones as least, mean and most."""

import zlib

import numpy as np
from numpy.typing import NDArray

from detectors._numeric import Floats
from service.config.rules import SensorRule
from service.monitors.sensors.rule import in_either_precision

TIME, USAGE, MEAN, COUNT, LEAST, MOST = range(6)
"""The columns of a table of points. Time or usage may be NaN. A reset is a point with a count of 0."""
REPAIR, REVOKED = -1.0, -2.0
"""The usage of a reset that keeps the models, and of a point that takes back an earlier one of the same time."""


def points_of(readings: Floats) -> Floats:
    """From rows of time, usage and value. A value of NaN marks a reset."""
    values = readings[:, MEAN]
    return np.column_stack([readings, ~np.isnan(values), values, values])


def pack(points: Floats) -> bytes:
    """The first byte is the number of columns, since single readings need only three."""
    columns = 6 if (points[:, COUNT] > 1).any() else 3
    return bytes([columns]) + zlib.compress(points[:, :columns].T.astype("<f8").tobytes(), 1)


def unpack(packed: bytes) -> Floats:
    table = np.frombuffer(zlib.decompress(packed[1:]), "<f8").reshape(packed[0], -1).T
    return points_of(table) if packed[0] == 3 else table


def tidy(points: Floats) -> Floats:
    """From the order of arrival to that of time, or else of usage. Of two for one moment, the first stands."""
    for place in np.flatnonzero(points[:, USAGE] == REVOKED)[::-1].tolist():
        is_repair = (points[:, USAGE] == REPAIR) & (points[:, TIME] == points[place, TIME])
        points = points.copy()
        points[:place][is_repair[:place], USAGE] = REVOKED
    points = np.compress(points[:, USAGE] != REVOKED, points, axis=0)
    is_reset, has_time = points[:, COUNT] == 0, ~np.isnan(points[:, TIME])
    if (has_time & ~is_reset).sum() >= max((points[:, USAGE] >= 0).sum(), 1):
        points, axis = points[has_time], TIME
    else:
        has_place = (is_reset | ~np.isnan(points[:, USAGE])) & (points[:, USAGE] != REPAIR)
        points, axis = _present_meter(points[has_place], is_reset[has_place]), USAGE
    points = points[np.lexsort([points[:, COUNT] > 0, points[:, USAGE], points[:, axis]])]
    same = np.nan_to_num(points[:, [axis, USAGE]], nan=-1e300)
    is_new = (np.diff(same, axis=0) != 0).any(axis=1) | np.diff(points[:, COUNT] > 0)
    return np.compress(np.append(True, is_new)[: len(points)], points, axis=0)


def _present_meter(points: Floats, is_reset: NDArray[np.bool_]) -> Floats:
    """Where usage begins again after a reset, what came before has no place on the axis. A last reset is kept."""
    for place in np.flatnonzero(is_reset)[::-1]:
        before, after = (
            points[part][~is_reset[part]][:, [USAGE, MEAN]] for part in (np.s_[:place], np.s_[place:])
        )
        if not (before.size and after.size) or after[0, 0] >= before[:, 0].max():
            continue
        is_resent = all((before == row).all(axis=1).any() for row in after[:5])
        if not is_resent:
            points, is_reset = points[place:], is_reset[place:]
            break
    last = np.full((int(is_reset[-1:].sum()), 6), np.nan)
    last[:, COUNT] = 0
    return np.vstack([points[~is_reset], last])


def valid(points: Floats, rule: SensorRule) -> Floats:
    """Without those that hold a value which cannot be a measurement."""
    ends = points[:, [LEAST, MOST]]
    is_invalid = np.isin(ends, list(in_either_precision(rule.invalid_values)))
    is_invalid |= ends < (-np.inf if rule.valid_min is None else rule.valid_min)
    is_invalid |= ends > (np.inf if rule.valid_max is None else rule.valid_max)
    return np.compress(~is_invalid.any(axis=1), points, axis=0)


def thinned(points: Floats, most: int, rule: SensorRule | None = None) -> Floats:
    """Past `most` points, all but the newest two thirds of that are merged into a sixth, less the invalid."""
    if len(points) <= most:
        return points
    old, new = np.split(points, [len(points) - 2 * most // 3])
    old = valid(old[old[:, COUNT] > 0], rule or SensorRule())
    before = np.cumsum(old[:, COUNT]) - old[:, COUNT]
    return np.vstack([_merged(old, before * max(most // 6, 1) // max(old[:, COUNT].sum(), 1)), new])


def binned(points: Floats, axis: int, most: int) -> Floats:
    """At most so many points, of equal widths along `axis`. No peak is lost: each keeps its least and most."""
    if len(points) <= most:
        return points
    share = (points[:, axis] - points[0, axis]) / max(float(np.ptp(points[:, axis])), 1e-300)
    return _merged(points, np.minimum(share * most, most - 1) // 1)


def _merged(points: Floats, bins: Floats) -> Floats:
    if not len(points):
        return points
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    counts = np.add.reduceat(points[:, COUNT], starts)
    firsts = points[starts, :COUNT]
    offsets = points[:, :COUNT] - np.repeat(firsts, np.diff(starts, append=len(points)), axis=0)
    means = firsts + np.add.reduceat(offsets * points[:, [COUNT]], starts) / counts[:, None]
    least, most = np.minimum.reduceat(points[:, LEAST], starts), np.maximum.reduceat(points[:, MOST], starts)
    return np.column_stack([means, counts, least, most])


def along(points: Floats, axis: int) -> Floats:
    """The readings that have a place on this axis, in its order."""
    points = points[(points[:, COUNT] > 0) & ~np.isnan(points[:, axis])]
    return points[np.argsort(points[:, axis], kind="stable")]


def believed(points: Floats, axis: int) -> Floats:
    """Without a few at either end that lie far from all the rest, as a wrong year does."""
    if len(points) < 10:
        return points
    few = min(len(points) // 5, 20)
    first, last = points[[few, -1 - few], axis]
    reach = 5 * (last - first)
    return points[(points[:, axis] >= first - reach) & (points[:, axis] <= last + reach)] if reach else points
