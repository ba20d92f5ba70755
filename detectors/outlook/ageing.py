"""The time left by age alone: a Weibull law of the class, with the doubt about its shape and scale carried along.

With a hazard of `rate * shape * age ** (shape - 1)`, the rate can be integrated out exactly, and the shape is summed
over a grid. Both have the prior 1 / x. Lives may begin part-way, and need not end.
"""

from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from detectors.outlook.curves import Curves
from detectors.outlook.lives import Mask

LEAST_FAILURES = 3
_SHAPES = np.geomspace(0.3, 30, 240)
_KEPT = 16
_TRUST = 0.7
"""What each life counts for, since real lives are only roughly Weibull's. It matters only while they are few."""


class AgeLaw(NamedTuple):
    """Each of `shapes` is as likely as the others. `exposures` are theirs, in units of `unit`."""

    unit: float
    failures: int
    shapes: Floats
    exposures: Floats

    def lasting(self, ages: Floats, times: Floats) -> Floats:
        """The chance of lasting for so long more. The two are broadcast together."""
        now, then = ages / self.unit, (ages + times) / self.unit
        each = (
            np.exp(-_TRUST * self.failures * np.log1p((then**shape - now**shape) / exposure / _TRUST))
            for shape, exposure in zip(self.shapes.tolist(), self.exposures.tolist(), strict=True)
        )
        return sum(each, np.zeros(then.shape)) / self.shapes.size

    def curves(self, ages: Floats, grid: Floats) -> Curves:
        return Curves(grid, self.lasting(ages[:, None], grid))


def fit_age(entered: Floats, lengths: Floats, failed: Mask) -> AgeLaw | None:
    """None with fewer than three failures."""
    is_seen = lengths > entered
    entered, lengths, failed = entered[is_seen], lengths[is_seen], failed[is_seen]
    if (failures := int(failed.sum())) < LEAST_FAILURES:
        return None
    unit = float(lengths.max())

    def exposures(shapes: Floats) -> Floats:
        sums = [((lengths / unit) ** shape - (entered / unit) ** shape).sum() for shape in shapes.tolist()]
        return np.maximum(sums, 1e-300)

    logs = failures * np.log(_SHAPES) + _SHAPES * np.log(lengths[failed] / unit).sum()
    logs -= failures * np.log(exposures(_SHAPES))
    weights = np.exp(_TRUST * (logs - logs.max()))
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    shapes = np.interp((np.arange(_KEPT) + 0.5) / _KEPT, shares, _SHAPES)
    return AgeLaw(unit, failures, shapes, exposures(shapes))
