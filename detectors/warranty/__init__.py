"""Bad vintages and wear-out in warranty data.

After Yashchin, "Computational and Monte-Carlo Aspects of Systems for Monitoring Reliability Data" (COMPSTAT 2010).
Vintages come in order, each with its exposure (unit-months so far) and its failures.
"""

from detectors.warranty.age_curve import AgeCurve, fit_age_curve
from detectors.warranty.estimates import Bounds, filtered_rate, predicted_fallout
from detectors.warranty.modes import ModeExcess, mode_excesses
from detectors.warranty.scheme import RateTests, Scheme, weibull_scale_scheme
from detectors.warranty.simulation import simulated_p_value, simulated_thresholds
from detectors.warranty.usage import UsageRates, fit_usage_rates
from detectors.warranty.wearout import Wearout, wearout_test

__all__ = [
    "AgeCurve",
    "Bounds",
    "ModeExcess",
    "RateTests",
    "Scheme",
    "UsageRates",
    "Wearout",
    "filtered_rate",
    "fit_age_curve",
    "fit_usage_rates",
    "mode_excesses",
    "predicted_fallout",
    "simulated_p_value",
    "simulated_thresholds",
    "wearout_test",
    "weibull_scale_scheme",
]
