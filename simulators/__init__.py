"""Seeded events with known truth, as plain dictionaries in the format of the topics."""

from simulators.classes import class_events
from simulators.failures import failure_times
from simulators.fleet import Fleet
from simulators.lives import worn_life
from simulators.machines import machine_values, wear_curve
from simulators.plant import Plant, simulate_plant
from simulators.sensors import NOISES, sensor_values
from simulators.truth import Truth
from simulators.warranty import warranty_events

__all__ = [
    "NOISES",
    "Fleet",
    "Plant",
    "Truth",
    "class_events",
    "failure_times",
    "machine_values",
    "sensor_values",
    "simulate_plant",
    "warranty_events",
    "wear_curve",
    "worn_life",
]
