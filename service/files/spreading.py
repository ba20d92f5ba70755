"""Times of day for readings that have only a date."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from service.files.cell_kernels import NO_TIME
from service.files.formats.batch import Batch

_DAY = 86_400 * 10**6


class Spreader:
    """Rows with the same values in the `keys` columns share their day evenly, in the order of the file."""

    def __init__(self, batches: Iterable[Batch], keys: Sequence[str]) -> None:
        self._keys = keys
        self._totals, self._seen = Counter[str](), Counter[str]()
        self._is_newest_first: bool | None = None
        for batch in batches:
            values, codes = batch.distinct(*keys)
            self._totals.update(dict(zip(map(repr, values), np.bincount(codes).tolist(), strict=False)))

    def spread(self, batch: Batch, days: NDArray[np.int64]) -> NDArray[np.int64]:
        values, codes = batch.distinct(*self._keys)
        names, counts = list(map(repr, values)), np.bincount(codes)
        if self._is_newest_first is None:
            steps = np.sign(np.diff(days[days != NO_TIME]))
            self._is_newest_first = bool(steps.sum() < 0)
        ranks = np.empty(len(codes), np.int64)
        ranks[np.argsort(codes, kind="stable")] = np.arange(len(codes)) - np.repeat(
            counts.cumsum() - counts, counts
        )
        ranks += np.array([self._seen[name] for name in names])[codes]
        totals = np.array([self._totals[name] for name in names])[codes]
        self._seen.update(dict(zip(names, counts.tolist(), strict=True)))
        places = totals - 1 - ranks if self._is_newest_first else ranks
        return np.where(days == NO_TIME, NO_TIME, days + places * _DAY // totals)
