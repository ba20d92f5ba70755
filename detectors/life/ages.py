"""Life data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._numeric import Floats


class Ages(NamedTuple):
    """Each row is `counts` units that were first seen at the age `entered`, and failed between `lower` and `upper`.

    Those two are equal if the age at failure is known. `upper` is infinite for survivors.
    """

    lower: Floats
    upper: Floats
    entered: Floats
    counts: Floats

    @classmethod
    def of(
        cls, lower: ArrayLike, upper: ArrayLike, entered: ArrayLike = 0.0, counts: ArrayLike = 1.0
    ) -> "Ages":
        return cls(
            *(np.array(each, np.float64) for each in np.broadcast_arrays(lower, upper, entered, counts))
        )

    @property
    def failed(self) -> NDArray[np.bool_]:
        return self.upper < np.inf

    @property
    def failures(self) -> int:
        return round(float(self.counts[self.failed].sum()))

    @property
    def survivors(self) -> int:
        return round(float(self.counts[~self.failed].sum()))

    def only(self, chosen: NDArray[np.bool_]) -> "Ages":
        return Ages(*(each[chosen] for each in self))

    def of_one_mode(self, is_its: NDArray[np.bool_]) -> "Ages":
        """A unit that failed in another way had survived this one until then, or until the middle of its interval."""
        is_other = self.failed & ~is_its
        last_seen = np.where(is_other, (self.lower + self.upper) / 2, self.lower)
        return self._replace(lower=last_seen, upper=np.where(is_other, np.inf, self.upper))


def binned(values: Floats, weights: Floats, bins: int) -> tuple[Floats, Floats]:
    """At most so many values, each the mean of those near it, with their summed weights."""
    if values.size <= bins:
        return values, weights
    places = ((values - values.min()) * ((bins - 1) / max(np.ptp(values), 1e-300))).astype(np.intp)
    sums = np.bincount(places, weights).astype(np.float64)
    return np.bincount(places, weights * values)[sums > 0] / sums[sums > 0], sums[sums > 0]
