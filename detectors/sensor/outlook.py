"""What a sensor's state says about its trend, worked out only when an alarm or a status needs it."""

import math
from dataclasses import dataclass

import numpy as np

from detectors._numeric import Floats
from detectors.sensor.forecast import LEAST_STEPS, covering_scale, trend_readings
from detectors.sensor.scales import usual_span
from detectors.sensor.state import Record
from detectors.wiener.first_passage import RemainingLife
from detectors.wiener.noisy_posterior import DriftPosterior, drift_posterior


@dataclass(frozen=True, eq=False)
class Outlook:
    """Block means, oldest first, in the sensor's units, at the positions of their middles."""

    positions: Floats
    values: Floats
    posterior: DriftPosterior
    step: float
    """How long a block of the trend has taken."""
    behind: float
    """Blocks from the middle of the last to now."""
    seen: tuple[float, float]
    """The range of the latest readings and blocks. A ramp fitted to a step would overshoot it."""

    @property
    def slope(self) -> float:
        return float(np.median(self.posterior.slopes)) / self.step

    @property
    def level(self) -> float:
        return float(
            np.clip(np.median(self.posterior.levels + self.behind * self.posterior.slopes), *self.seen)
        )

    def onset(self, share: float) -> float:
        index = self.values.size - 1 - np.quantile(self.posterior.ages, 1 - share)
        return float(np.interp(index, np.arange(self.values.size), self.positions))

    def remaining(self, limit: float, rising: bool) -> RemainingLife:
        return self.posterior.remaining(limit, rising, self.step, self.behind)


def blocks_of(state: Record, index: int) -> tuple[Floats, Floats]:
    """Positions and values of one scale, oldest first."""
    scale = state["scales"][index]
    filled, size = int(scale["filled"]), int(scale["size"])
    spans = scale["spans"][:filled].astype(np.float64)
    ends = state["at"] - scale["span"] - (np.cumsum(spans) - spans)
    middles = ends - spans * (size - 1) / (2 * size)
    return middles[::-1], scale["means"][:filled][::-1].astype(np.float64) + state["origin"]


def outlook(state: Record) -> Outlook | None:
    """None while there are too few readings."""
    if not state["scale_count"]:
        return None
    readings = trend_readings(state)
    index = covering_scale(state, (2.0 if state["side"] else 1.0) * readings)
    positions, values = blocks_of(state, index)
    if values.size <= LEAST_STEPS:
        return None
    scale, n = state["scales"][index], values.size - 1
    age = min(max(math.ceil(readings / scale["size"]), 1), n)
    # Without a drift episode the only trend that has been tested is the one over the whole window.
    youngest = max(age // 4, 1) if state["side"] else age
    posterior = drift_posterior(values, youngest, averaged=scale["size"] > 1, alarmed=bool(state["side"]))
    step = usual_span(scale, age)
    behind = (scale["count"] + 0.5 * (scale["size"] - 1)) / scale["size"]
    latest = np.concatenate([state["recent"], values[-2:]])
    return Outlook(positions, values, posterior, step, float(behind), (latest.min(), latest.max()))
