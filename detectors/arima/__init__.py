"""ARIMA forecasts of a performance measure, as the chance of staying inside a limit.

After the time-series approach to a drill bit's survival in docs/methods/sensors.md.
"""

from detectors.arima.model import Arima, fit_arima, select_arima
from detectors.arima.survival import Forecast, conditional_reliability, crossing_chance, forecast
from detectors.arima.white_noise import bartlett_p_value

__all__ = [
    "Arima",
    "Forecast",
    "bartlett_p_value",
    "conditional_reliability",
    "crossing_chance",
    "fit_arima",
    "forecast",
    "select_arima",
]
