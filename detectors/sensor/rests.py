"""A value that does not change: resting, as it has before, or stuck."""

from detectors._numeric import kernel
from detectors.sensor.records import Record, layout

_KEPT = 4
_LEAST_CHANGES, _LEAST_REPEATS = 24, 3
_NOTABLE_STEPS, _STUCK_STEPS = 6.0, 12.0

RESTS = layout(
    ("value", "<f8"),
    ("since", "<f8"),
    ("lasted", "<f8"),  # without outages
    ("repeats", "<i8"),
    ("changes", "<i8"),
    ("all_repeats", "<i8"),  # in the rests that are over
    ("longest", "<f8"),
    ("set_points", "<f8", _KEPT),  # values at which it has rested for long,
    ("lengths", "<f4", _KEPT),  # and for how long
)


@kernel
def note(
    rests: Record, position: float, value: float, gap: float, step: float, is_at_edge: bool, was_stuck: bool
) -> None:
    """`is_at_edge`: the value before this one is the least or the most that the sensor has read."""
    if value == rests["value"] and rests["changes"]:
        rests["repeats"] += 1
        rests["lasted"] += gap
        return
    if rests["repeats"]:
        _end_rest(rests, step, is_at_edge, was_stuck)
    rests["value"], rests["since"], rests["lasted"], rests["repeats"] = value, position, 0.0, 0
    rests["changes"] += 1


@kernel
def _end_rest(rests: Record, step: float, is_at_edge: bool, was_stuck: bool) -> None:
    """One or two set points say nothing about other values. With more, resting is simply what the sensor does."""
    lengths, kept, where = rests["lengths"], 0, 0
    for index in range(_KEPT):
        kept, where = kept + (lengths[index] > 0), index if lengths[index] < lengths[where] else where
    is_known, is_clipped = is_at_a_set_point(rests), is_at_edge and rests["repeats"] >= 2
    if not was_stuck and (kept > 2 or not (is_known or is_clipped)):
        rests["longest"] = max(rests["longest"], rests["lasted"])
        rests["all_repeats"] += rests["repeats"]
    is_notable = is_clipped or rests["lasted"] >= _NOTABLE_STEPS * step
    if is_notable and not is_known and lengths[where] < rests["lasted"]:
        rests["set_points"][where], lengths[where] = rests["value"], rests["lasted"]


@kernel
def is_at_a_set_point(rests: Record) -> bool:
    found = False
    for index in range(_KEPT):
        found |= rests["lengths"][index] > 0 and rests["set_points"][index] == rests["value"]
    return found


@kernel
def _allowed(rests: Record) -> float:
    """A sensor that mostly repeats itself rests for very uneven times."""
    return float(rests["longest"] * (10.0 if rests["all_repeats"] > rests["changes"] else 4.0))


@kernel
def is_frozen(rests: Record, step: float) -> bool:
    """On the way to being stuck. From here on its readings are kept out, or they might pass for a drift."""
    is_long = rests["repeats"] >= _LEAST_REPEATS and rests["lasted"] > 0.25 * _allowed(rests) + 1.5 * step
    return bool(is_long and rests["changes"] >= _LEAST_CHANGES and not is_at_a_set_point(rests))


@kernel
def is_stuck(rests: Record, step: float, least: float) -> bool:
    """For a frozen sensor."""
    return bool(rests["lasted"] >= max(_allowed(rests), _STUCK_STEPS * step, least))
