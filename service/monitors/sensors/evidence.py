"""The numbers behind a sensor's trend: the wear model's, and the papers' own statistics on the same residuals."""

import math
from typing import Any

import numpy as np

from detectors import arima, wiener
from detectors.sensor.machine import Outlook

_MOST_STEPS = 2000
_LEAST_ARIMA_BLOCKS = 9


def remaining_of(view: Outlook, limit: float, rising: bool) -> dict[str, float | None]:
    shares = {"median": 0.5, "lower": 0.05, "upper": 0.95}
    times = {name: view.wear.time_left(limit, rising, share) for name, share in shares.items()}
    return {name: time if math.isfinite(time) else None for name, time in times.items()}


def wiener_posterior(view: Outlook) -> dict[str, float] | None:
    """Equation 6 on the blocks, with drift and sigma estimated and one change expected among them."""
    gaps, onset = np.diff(view.positions), view.wear.onset()
    if (gaps <= 0).any():
        return None
    before = float(np.interp(onset, view.positions, view.levels))
    drift = (float(view.levels[-1]) - before) / max(float(view.positions[-1]) - onset, float(gaps[-1]))
    sigma = float(np.std(np.diff(view.levels) / np.sqrt(gaps)))
    if not drift or not sigma > 1e-9 * abs(drift) * math.sqrt(gaps.mean()):
        return None
    rate = 1 / float(np.ptp(view.positions))
    change = wiener.change_time_posterior(view.positions, view.levels, drift=drift, sigma=sigma, rate=rate)
    return {"p_changed": change.p_changed, "drift": drift, "sigma": sigma}


def arima_forecast(
    view: Outlook, limit: float, rising: bool, horizon: float, spacing: float
) -> dict[str, Any] | None:
    """ARIMA(p,1,q) with drift, on the blocks since the onset, with the paper's own checks and reliability."""
    count = max(int(np.count_nonzero(view.positions >= view.wear.onset())), _LEAST_ARIMA_BLOCKS)
    levels, step = view.levels[-count:], float(np.median(np.diff(view.positions[-count:])))
    if levels.size < _LEAST_ARIMA_BLOCKS or not step > 0 or not np.ptp(levels):
        return None
    model = arima.select_arima(levels, d=1)
    ahead = arima.forecast(model, max(1, round(min(horizon / step, _MOST_STEPS))))
    success = ahead.success(**{"upper" if rising else "lower": limit})
    return {
        "order": model.order,
        "readings_per_step": max(round(step / max(spacing, 1e-9)), 1),
        "steps": success.size,
        "drift": model.drift,
        "aic": model.aic,
        "white_noise_p": arima.bartlett_p_value(model.residuals),
        "conditional_reliability": float(arima.conditional_reliability(success)[-1]),
    }
