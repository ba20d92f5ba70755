"""What a repairable asset's failures and costs say of its future."""

from detectors.spending.forecast import Ahead, forecast
from detectors.spending.trend import Trend, cheapest_age, trend_of

__all__ = ["Ahead", "Trend", "cheapest_age", "forecast", "trend_of"]
