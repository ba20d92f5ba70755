"""When a sensor's own fault opens and resolves."""

from detectors._numeric import kernel
from detectors.sensor.place.clock import TIME
from detectors.sensor.place.fates import FALSE
from detectors.sensor.records import Record, layout

LEAST_SECONDS = 900.0
_LEAST_SPACINGS, _LEAST_READINGS, _SOUND_READINGS = 9.5, 5, 5

FAULT = layout(
    ("kind", "<i8"),  # the fate of the readings that opened it; 0 while none is open
    ("count", "<i8"),  # unusable readings in a row,
    ("since", "<f8"),
    ("lasted", "<f8"),
    ("value", "<f8"),  # and the last of them
    ("sound", "<i8"),  # usable ones in a row
    ("zero_spells", "<i4"),  # long dropouts to zero that have ended by themselves,
    ("longest_zero", "<f8"),
)


@kernel
def least_time(clock: Record) -> float:
    return LEAST_SECONDS if clock["axis"] == TIME else 0.0


@kernel
def note_unusable(fault: Record, position: float, value: float, gap: float) -> None:
    if not fault["count"]:
        fault["since"], fault["lasted"] = position, 0.0
    fault["lasted"] += gap if fault["count"] else 0.0
    fault["count"], fault["value"], fault["sound"] = fault["count"] + 1, value, 0


@kernel
def has_lasted(fault: Record, clock: Record) -> bool:
    """A sensor that has twice been at zero for long, as over a weekend, must stay there half as long again."""
    needed = max(_LEAST_SPACINGS * clock["spacing"], least_time(clock))
    if fault["value"] == 0 and fault["zero_spells"] >= 2:
        needed = max(needed, 1.5 * fault["longest_zero"])
    return bool(fault["count"] >= _LEAST_READINGS and fault["lasted"] >= needed)


@kernel
def note_usable(fault: Record, clock: Record) -> None:
    if fault["count"] and fault["kind"] == FALSE and fault["value"] == 0:
        fault["zero_spells"] += 1
        fault["longest_zero"] = max(fault["longest_zero"], fault["lasted"])
    fault["count"], fault["sound"] = 0, fault["sound"] + 1
    if fault["sound"] >= _SOUND_READINGS or clock["holds"]:
        fault["kind"] = 0
