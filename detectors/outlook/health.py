"""From the levels of many sensors to the few figures that say how worn a machine is."""

from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from detectors.outlook.lives import FAST, MIDDLE, SLOW, START, Values

_FEW, _DIRECTIONS = 6, 3


class Health(NamedTuple):
    """`directions` has a column of weights for each figure. `wear` is a failed life's usual rise of each sensor."""

    directions: Floats
    wear: Floats

    @classmethod
    def of(cls, ends: Values) -> "Health":
        """From the levels at the ends of failed lives. Few sensors are kept as they are. Many give way to the main
        directions in which they moved.
        """
        rises = (ends[:, FAST] - ends[:, START]).astype(np.float64)
        most = np.quantile(np.abs(rises), 0.9, axis=0)
        wear = rises.clip(-most, most).mean(axis=0)
        if rises.shape[1] <= _FEW:
            # In order of wear, or renaming a sensor would change the learners' random choices.
            return cls(np.eye(rises.shape[1])[:, np.argsort(-np.abs(wear), stable=True)], wear)
        # Or one life in which a counter ran away would be a direction.
        rises /= np.maximum(np.linalg.norm(rises, axis=1, keepdims=True), 1e-9)
        main = np.linalg.svd(rises, full_matrices=False)[2][:_DIRECTIONS].T
        return cls(main * np.where(main.sum(axis=0) < 0, -1, 1), wear)

    def features(self, levels: Values, ages: Floats) -> Values:
        """The starting level, the running means, their rises since the start, their differences, and the age."""
        figures = np.einsum("ijk,kl->jil", levels, self.directions.astype(np.float32))
        start, fast, middle, slow = (figures[level] for level in (START, FAST, MIDDLE, SLOW))
        rises = (fast - start, middle - start, slow - start, fast - middle, middle - slow)
        return np.column_stack([start, fast, middle, slow, *rises, ages.astype(np.float32)])

    def course(self, levels: Values, ages: Floats) -> Floats:
        """Where a life has got to, for telling which are alike: its rises beside a usual failure's, and its age."""
        rises = (levels[:, [FAST, SLOW]] - levels[:, [START]]) @ self.directions
        rises /= max(float(np.linalg.norm(self.wear)), 1.0)
        return np.asarray(np.arcsinh(np.column_stack([rises[:, 0], rises[:, 1], ages])))

    def worn(self, levels: Values) -> Floats:
        """How far the sensors have gone the way of past failures: 0 when new, and 1 at a usual failure."""
        return np.asarray(
            (levels[:, FAST] - levels[:, START]) @ self.wear / max(float(self.wear @ self.wear), 1e-12)
        )


class Filling(NamedTuple):
    """What a missing sensor most likely reads, given the others."""

    means: Floats
    covariance: Floats

    @classmethod
    def of(cls, levels: Values) -> "Filling":
        table = levels[:, MIDDLE].astype(np.float64)
        is_read = np.isfinite(table)
        means = np.nansum(table, axis=0) / np.maximum(is_read.sum(axis=0), 1)
        centred = np.where(is_read, table - means, 0)
        return cls(means, centred.T @ centred / len(table))

    def __call__(self, levels: Values) -> Values:
        is_missing = np.isnan(levels[:, FAST])
        if not (rows := np.flatnonzero(is_missing.any(axis=1))).size:
            return levels
        levels = levels.copy()
        patterns, which = np.unique(is_missing[rows], axis=0, return_inverse=True)
        for number, lacks in enumerate(patterns):
            own, has = rows[which == number], ~lacks
            known = self.covariance[np.ix_(has, has)]
            slopes = np.linalg.solve(
                known + np.diag(0.01 * known.diagonal() + 1e-9), self.covariance[np.ix_(has, lacks)]
            )
            some = levels[own]
            some[:, :, lacks] = self.means[lacks] + (some[:, :, has] - self.means[has]) @ slopes
            levels[own] = some
        return levels
