"""The lives of parts that fail once: their law, when to replace them, and how many spares they need."""

from detectors.life.ages import Ages
from detectors.life.fitting import LOGNORMAL, WEIBULL, Bounded, Fit, fit, least_scale
from detectors.life.policy import Hazard, Policy, best_policy, cost_rates
from detectors.life.positions import plotting_positions
from detectors.life.spares import Demand, demand_within

__all__ = [
    "LOGNORMAL",
    "WEIBULL",
    "Ages",
    "Bounded",
    "Demand",
    "Fit",
    "Hazard",
    "Policy",
    "best_policy",
    "cost_rates",
    "demand_within",
    "fit",
    "least_scale",
    "plotting_positions",
]
