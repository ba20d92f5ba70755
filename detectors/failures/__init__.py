"""Trends in the failure times of one repairable asset.

After Smith, Sac and Bordelon, "Contemporaneous Failure Time Analysis Using Poisson Probability".
Every function takes `times`: cumulative failure times since observation began, in any one unit.
"""

from detectors.failures.bursts import BurstEnd, burst_end
from detectors.failures.clustering import gap_shape
from detectors.failures.crow_amsaa import CrowAmsaa, crow_amsaa
from detectors.failures.history import merge_incidents
from detectors.failures.lookback import (
    Lookback,
    lookback_band,
    lookback_p_values,
    probability_map,
    smallest_lookback,
)
from detectors.failures.null import rate_change_p_value, smallest_lookback_p_value
from detectors.failures.residual import ResidualTest, residual_p_value, residual_test, residual_trend
from detectors.failures.shiryaev_roberts import RateChange, rate_change
from detectors.failures.thresholds import threshold_for_budget

__all__ = [
    "BurstEnd",
    "CrowAmsaa",
    "Lookback",
    "RateChange",
    "ResidualTest",
    "burst_end",
    "crow_amsaa",
    "gap_shape",
    "lookback_band",
    "lookback_p_values",
    "merge_incidents",
    "probability_map",
    "rate_change",
    "rate_change_p_value",
    "residual_p_value",
    "residual_test",
    "residual_trend",
    "smallest_lookback",
    "smallest_lookback_p_value",
    "threshold_for_budget",
]
