"""Which of a run of readings can go straight to the detector, as `intake.read` would send them one by one."""

from collections.abc import Callable

import numpy as np

from detectors._numeric import Floats
from detectors.sensor.machine import POSITION, SLOT, TIME, VALUE
from service.events.columns import FIRST_TIME, Readings
from service.events.readings import Reading
from service.monitors.sensors.group import Group
from service.monitors.sensors.moved_limits import is_at_a_limit
from service.monitors.sensors.rule import Plan

_NO_SLOT = -1


def run_of(group: Group, plan: Plan, readings: Readings, is_settled: Callable[[Reading], bool]) -> Floats:
    """The rows for `Machine.update_all`. A reading has no slot if it needs more than the detector: a first one, a
    gate's, one that its rule screens, or one on a meter that may be replaced. `is_settled` says if a label brings
    nothing new.
    """
    records = readings.records
    labels, which = np.unique(records["label"], return_inverse=True)
    slots = [_slot_of(group, plan, readings.labels[label], is_settled) for label in labels.tolist()]
    timed = np.array([slot != _NO_SLOT and group.places[slot].axis == TIME for slot in slots])[which]
    run = np.zeros((len(records), 4))
    run[:, SLOT] = np.where(timed == (records["order"] > FIRST_TIME), np.array(slots)[which], _NO_SLOT)
    for place, slot in enumerate(slots):
        if slot != _NO_SLOT and is_at_a_limit(group, slot):
            run[np.argmax(which == place), SLOT] = (
                _NO_SLOT  # The limit may have been moved since the last run.
            )
    run[:, POSITION] = np.where(timed, records["order"] / 1e6, records["usage"])
    run[:, VALUE] = np.where(records["good"], records["value"], np.nan)
    return run


def _slot_of(group: Group, plan: Plan, label: Reading, is_settled: Callable[[Reading], bool]) -> int:
    slot = group.slots.get(label.sensor)
    if (
        slot is None
        or not plan.is_plain[slot]
        or label.state is not None
        or label.sensor in plan.gated
        or slot in group.meters
    ):
        return _NO_SLOT
    return slot if is_settled(label) else _NO_SLOT
