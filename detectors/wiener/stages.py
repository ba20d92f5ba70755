"""Section 3.2: damage passes through ordered stages, each with its own drift. A forward filter tells which."""

import numpy as np
from numpy.typing import ArrayLike

from detectors._numeric import Floats, finite_vector
from detectors.wiener._readings import require_next


class StageFilter:
    """Stage 0 is healthy, with no drift. `drifts` are those of stages 1 to k, and `rates` those of entering each.

    `sigma` is one number, or one for each of the k + 1 stages. An increment takes the drift of the stage that it
    ends in, so with one stage this is `ChangePointFilter`.

    >>> stages = StageFilter(drifts=[0.1, 1.0], rates=[0.01, 0.01], sigma=0.1)
    >>> for time, value in enumerate([0, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 1.5, 2.5]):
    ...     stages.update(time, value)
    >>> stages.probabilities.round(2).tolist()
    [0.0, 0.0, 1.0]
    """

    def __init__(self, *, drifts: ArrayLike, rates: ArrayLike, sigma: ArrayLike) -> None:
        self._drifts = np.append(0.0, finite_vector(drifts, "drifts"))
        entering, sigmas = finite_vector(rates, "rates"), finite_vector(np.ravel(sigma), "sigma")
        if entering.size != self._drifts.size - 1 or entering.min() <= 0:
            raise ValueError("rates must be positive, one for each drift")
        if (np.diff(self._drifts * np.sign(self._drifts[-1])) <= 0).any():
            raise ValueError("drifts must be of one sign, and grow from stage to stage")
        if sigmas.size not in (1, self._drifts.size) or sigmas.min() <= 0:
            raise ValueError(
                "sigma must be positive: one number, or one for each stage including the healthy one"
            )
        self._sigmas = sigmas
        self._generator = np.diag(entering, 1) - np.diag(np.append(entering, 0.0))
        self._log_weights = np.where(self._drifts == 0, 0.0, -np.inf)
        self._last: tuple[float, float] | None = None

    @property
    def probabilities(self) -> Floats:
        return np.exp(self._log_weights)

    def update(self, time: float, value: float) -> None:
        from scipy import linalg  # It is slow to load.

        require_next(self._last, time, value)
        if self._last:
            step, rise = time - self._last[0], value - self._last[1]
            with np.errstate(divide="ignore"):
                moves = np.log(np.maximum(np.triu(linalg.expm(self._generator * step)), 0.0))
            weights = np.logaddexp.reduce(self._log_weights[:, None] + moves, axis=0)
            weights -= np.log(self._sigmas) + 0.5 * (rise - self._drifts * step) ** 2 / (
                self._sigmas**2 * step
            )
            self._log_weights = weights - np.logaddexp.reduce(weights)
        self._last = float(time), float(value)
