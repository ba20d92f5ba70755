"""The sensor method. `pipeline` shows how its stages join, and these functions run the main ones alone on arrays."""

from detectors.sensor.arrays import Bins, Expectation, bin_readings, departures, fit_expectation, fit_wear
from detectors.sensor.wear import Wear

__all__ = ["Bins", "Expectation", "Wear", "bin_readings", "departures", "fit_expectation", "fit_wear"]
