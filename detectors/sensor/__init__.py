"""The sensor method in four stages: place, expect, test, tell. Each can be used alone on arrays."""

from detectors.sensor.arrays import Bins, Expectation, bin_readings, departures, fit_expectation, fit_wear
from detectors.sensor.tell.outcome import Wear

__all__ = ["Bins", "Expectation", "Wear", "bin_readings", "departures", "fit_expectation", "fit_wear"]
