"""A sensor whose latest readings carried a wrong year, or a wrong digit on the meter."""

import numpy as np

from detectors.dating import ENOUGH_RECORDS, is_implausible
from detectors.sensor.expect import sample
from detectors.sensor.memory import HEAD_BYTES
from detectors.sensor.place import bins
from detectors.sensor.place.clock import TIME
from detectors.sensor.records import Buffer, Record
from detectors.sensor.rules import YEAR

LONGEST_OUTAGE = 3 * YEAR
"""No gateway sends a buffer from further back."""


def is_in_alarm(sensor: Record) -> bool:
    stages = (sensor["limit"]["stage"], sensor["false_limit"]["stage"], sensor["fault"]["kind"])
    return bool(any(stages) or sensor["drift"]["side"] or sensor["spread"]["is_open"])


def was_misdated(sensor: Record, position: float) -> bool:
    """The latest readings are implausibly far ahead, and more have come from before them than there were of them.

    A buffer after a very long outage looks the same. So while an alarm is open, that must be out of the question.
    """
    own, backlog = sensor["clock"], sensor["backlog"]
    ahead, timed = float(own["positions"][0]) - position, bool(own["axis"] == TIME)
    if backlog["in_a_row"] < max(own["seen"] - own["seen_before_jump"], ENOUGH_RECORDS):
        return False
    if is_in_alarm(sensor) and not (timed and own["seen_before_jump"] and ahead > LONGEST_OUTAGE):
        return False
    is_in_order = bool((np.diff(backlog["positions"][:ENOUGH_RECORDS]) < 0).all())
    return is_in_order and is_implausible(ahead, float(own["spacing"]), timed)


def turn_back(machine: Buffer, sensor: Record, position: float) -> None:
    """What was drawn at the wrong dates goes. What was learnt from it stays."""
    own, backlog, drawn = sensor["clock"], sensor["backlog"], sensor["bins"]
    drawn["filled"], drawn["open_count"] = bins.count_until(drawn, position), 0
    sample.forget_after(machine[:HEAD_BYTES].view(sample.SAMPLE)[0], position)
    known, unknown = backlog["positions"].copy(), backlog["positions"].size - ENOUGH_RECORDS
    known[ENOUGH_RECORDS:] = known[ENOUGH_RECORDS - 1] - own["spacing"] * np.arange(1, unknown + 1)
    own["positions"], own["values"], own["seen_before_jump"] = known, backlog["values"], 0
    own["gaps"][own["gaps"][:, 1] > position] = 0
    for part in (drawn, sensor["validity"]):
        part["latest"] = np.resize(backlog["levels"], part["latest"].size)
    sensor["counter"], backlog["seen"], backlog["bin_count"] = backlog["counter"], 0, 0
    dated = (
        (own, ("first",)),
        (drawn, ("open_at",)),
        (backlog, ("judged_to",)),
        (sensor["drift"], ("onset_at",)),
        (sensor["validity"], ("novel_at",)),
        (sensor["limit"], ("outside_from", "passed_from", "passed_to")),
    )
    for part, names in dated:
        for name in names:
            part[name] = min(part[name], position)
