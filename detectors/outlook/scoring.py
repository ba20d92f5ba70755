"""A score for each moment of a life, which rises with the time that is left.

Two learners are blended, since no one suits all wear. Gradual wear is a smooth function of the features: ridge
regression on random smooth features finds it (Rahimi and Recht, 2007), and extremely randomised trees mend what that
misses (Geurts, Ernst and Wehenkel, 2006). A rare sign, such as a count of errors, is better left to coarse trees alone.
"""

from typing import Any

import numpy as np

from detectors._numeric import Floats
from detectors.outlook.health import Health
from detectors.outlook.lives import Values

_SMOOTH_FEATURES = 200
_LEAF, _COARSE_LEAF = 10, 0.01
"""In moments, and as a share of them."""


class Scorer:
    """The same moments give the same scorer. `failures` is the number of lives behind them that failed."""

    def __init__(
        self,
        health: Health,
        levels: Values,
        ages: Floats,
        targets: Floats,
        weights: Floats,
        failures: int,
        trees: int,
    ) -> None:
        self._health, raw = health, health.features(levels, ages)
        self._middle = np.median(raw, axis=0)
        self._size = np.maximum(np.quantile(np.abs(raw - self._middle), 0.75, axis=0), 0.01)
        features, random = self._tamed(raw), np.random.default_rng(0)
        self._scale = 1 / (features.std(axis=0) + 0.01) / np.float32(np.sqrt(features.shape[1]))
        self._mixing = random.normal(size=(features.shape[1] + 1, _SMOOTH_FEATURES)).astype(np.float32)
        shares, terms = weights / weights.sum(), self._terms(features).astype(np.float64)
        centre, mean = shares @ terms, float(shares @ targets)
        terms = (terms - centre) * np.sqrt(shares)[:, None]
        ridge = np.eye(terms.shape[1]) / failures
        self._slopes = np.linalg.solve(
            terms.T @ terms + ridge, terms.T @ ((targets - mean) * np.sqrt(shares))
        )
        self._level, self._ends = mean - centre @ self._slopes, (targets.min(), targets.max())
        self._fine = _grown(features, targets - self._smooth(features), weights, trees, _LEAF)
        self._coarse = _grown(features, targets, weights, trees, max(int(_COARSE_LEAF * targets.size), 1))

    def __call__(self, levels: Values, ages: Floats) -> Floats:
        """A column for each learner."""
        features = self._tamed(self._health.features(levels, ages))
        fine, coarse = (
            sum(tree.predict(features)[:, 0] for tree in forest) / len(forest)
            for forest in (self._fine, self._coarse)
        )
        return np.column_stack([self._smooth(features) + fine, coarse])

    def _tamed(self, raw: Values) -> Values:
        """The trees cut at random between the least and the most, which one runaway counter would set."""
        return np.ascontiguousarray(np.arcsinh((raw - self._middle) / self._size), np.float32)

    def _terms(self, features: Values) -> Values:
        scaled = features * self._scale
        return np.hstack([np.tanh(scaled @ self._mixing[1:] + self._mixing[0]), scaled])

    def _smooth(self, features: Values) -> Floats:
        return np.asarray(np.clip(self._terms(features) @ self._slopes + self._level, *self._ends))


def _grown(features: Values, targets: Floats, weights: Floats, trees: int, leaf: int) -> list[Any]:
    """Tree by tree, since scikit-learn's forest spends longer on its checks than on trees as small as these."""
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    with config_context(skip_parameter_validation=True):
        each = (
            ExtraTreeRegressor(min_samples_leaf=leaf, max_features=0.5, random_state=n) for n in range(trees)
        )
        return [tree.fit(features, targets, weights, check_input=False).tree_ for tree in each]
