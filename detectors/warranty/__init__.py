"""Bad vintages and wear-out in warranty data.

After Yashchin, "Computational and Monte-Carlo Aspects of Systems for Monitoring Reliability Data" (COMPSTAT 2010).
Vintages come in order, each with its exposure (unit-months so far) and its failures.
"""

from detectors.warranty.estimates import Bounds, filtered_rate, predicted_fallout
from detectors.warranty.scheme import RateTests, Scheme, weibull_scale_scheme
from detectors.warranty.simulation import simulated_p_value, simulated_thresholds
from detectors.warranty.wearout import Wearout, wearout_test

__all__ = [
    "Bounds",
    "RateTests",
    "Scheme",
    "Wearout",
    "filtered_rate",
    "predicted_fallout",
    "simulated_p_value",
    "simulated_thresholds",
    "wearout_test",
    "weibull_scale_scheme",
]
