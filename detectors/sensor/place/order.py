"""Whether a reading must wait its turn.

It waits only while there is reason to think that an earlier one is on its way. So readings that come in order are
judged at once, and those that come a little out of order are judged in order.
"""

from detectors._numeric import kernel
from detectors.dating import is_far_ahead, is_implausible
from detectors.sensor.place.clock import FIRST_READINGS, SKIPPED, TIME
from detectors.sensor.records import Record, Records

OLDER, IMPLAUSIBLE, FAR_AHEAD, AFTER_A_MISSING_ONE = 1, 2, 4, 8
USUAL_LATENESS = 10.0
"""In spacings."""
_PACED_READINGS = 3
FIRST_WAITS, WAITS_AFTER_DISORDER = 1, 32


@kernel
def lateness_of(clock: Record, rule: Record) -> float:
    return float(rule["lateness"] if rule["lateness"] >= 0 else USUAL_LATENESS * clock["spacing"])


@kernel
def hindrances(sensors: Records, rule: Record, slot: int, position: float) -> int:
    """Some of the flags above; 0 for a reading that is next."""
    clock, found = sensors[slot]["clock"], 0
    gap, timed = position - clock["positions"][0], clock["axis"] == TIME
    if position <= clock["floor"] or (clock["seen"] and gap <= 0):
        return OLDER
    if clock["seen"] >= _PACED_READINGS and is_implausible(gap, clock["spacing"], timed):
        found |= IMPLAUSIBLE
    if clock["seen"] >= FIRST_READINGS:
        found |= FAR_AHEAD if is_far_ahead(gap, clock["spacing"], timed) and not rule["by_exception"] else 0
    if rule["lateness"] >= 0:
        return found | (AFTER_A_MISSING_ONE if rule["lateness"] else 0)
    if rule["by_exception"] or not clock["seen"]:
        return found
    is_wary = clock["waits"] > FIRST_WAITS or (clock["waits"] and clock["is_even"] and not found)
    if is_wary and (gap > SKIPPED * clock["beat"] or _another_is_due(sensors, slot, position)):
        found |= AFTER_A_MISSING_ONE
    return found


@kernel
def _another_is_due(sensors: Records, slot: int, position: float) -> bool:
    """Sensors that are read together take their turns in the order in which they first reported."""
    own = sensors[slot]["clock"]
    for other in range(sensors.size):
        clock = sensors[other]["clock"]
        if other != slot and clock["is_even"] and clock["axis"] == own["axis"] and not clock["holds"]:
            overdue = position - clock["positions"][0] - clock["beat"]
            slack = 0.25 * min(own["beat"], clock["beat"])
            if (-slack if other < slot else slack) < overdue <= USUAL_LATENESS * own["spacing"]:
                return True
    return False
