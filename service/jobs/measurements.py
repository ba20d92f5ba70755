"""What a sensor has measured, from the archive and, for the time before that began, from its monitor's bins."""

import numpy as np

from detectors._numeric import Floats
from detectors.sensor.machine import Machine
from service.alarms.model import Status
from service.jobs.context import Context
from service.pictures.sensors import binned_points
from service.storage.measured import TIME, USAGE, along
from service.storage.statuses import snapshot_of


def measurements(service: Context, status: Status, kept: Floats) -> Floats:
    """`kept` is the archive's. A counter's bins hold its rate, so they do not stand in for its readings."""
    state, axis = (
        snapshot_of(service.database, status.key, None),
        TIME if status.figures.get("timed") else USAGE,
    )
    if not state or (len(kept) and (status.figures.get("counter") or "meter_offset" in status.figures)):
        return kept
    bins, placed = binned_points(Machine.load(state).sensor(0)), along(kept, axis)
    if not len(placed):
        return kept if len(kept) else bins
    ends, spacing = placed[[0, -1], axis], status.figures.get("spacing", 0.0)
    return np.vstack(
        [bins[bins[:, axis] < ends[0] - spacing / 2], placed, bins[bins[:, axis] > ends[1] + spacing / 2]]
    )
