"""When a degradation signal began to drift, and how long it has until a limit.

After Lindqvist and Slimacek, "Failure prediction for monitored systems".
"""

from detectors.wiener.change_point import ChangePointFilter, ChangeTime, change_time_posterior
from detectors.wiener.first_passage import RemainingLife, passage_chance, passage_density
from detectors.wiener.noisy_posterior import DriftPosterior, drift_posterior
from detectors.wiener.sampler import ChangeSamples, sample_change_point
from detectors.wiener.stages import StageFilter

__all__ = [
    "ChangePointFilter",
    "ChangeSamples",
    "ChangeTime",
    "DriftPosterior",
    "RemainingLife",
    "StageFilter",
    "change_time_posterior",
    "drift_posterior",
    "passage_chance",
    "passage_density",
    "sample_change_point",
]
