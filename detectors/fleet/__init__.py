"""A fleet's failures, forecast from its totals alone, and how much to replace.

After Begovic, Perkel and Hartlein, "Equipment Failure Forecasting Based on Past Failure Performance and Development
of Replacement Strategies". A period's expected failures are the sum over vintages of X a (age - g)^b.
"""

from detectors.fleet.backtest import Backtest, backtest
from detectors.fleet.forecast import (
    Forecast,
    confidence_curve,
    forecast,
    past_without_replacement,
    replacement_plan,
    surprise,
)
from detectors.fleet.least_squares import fit_least_squares, refit_least_squares
from detectors.fleet.likelihood import fit_counts
from detectors.fleet.model import Fit, History, HistoryError

__all__ = [
    "Backtest",
    "Fit",
    "Forecast",
    "History",
    "HistoryError",
    "backtest",
    "confidence_curve",
    "fit_counts",
    "fit_least_squares",
    "forecast",
    "past_without_replacement",
    "refit_least_squares",
    "replacement_plan",
    "surprise",
]
