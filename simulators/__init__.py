"""Seeded events with known truth, as plain dictionaries in the format of the topics."""

from simulators.failures import failure_times
from simulators.plant import Plant, simulate_plant
from simulators.truth import Truth

__all__ = ["Plant", "Truth", "failure_times", "simulate_plant"]
