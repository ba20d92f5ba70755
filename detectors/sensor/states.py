"""States: the levels at which a sound machine runs.

A *named* state is the machine's, and a reading says which it is in: a grade, a recipe or a mode. Each sensor's level in
it is learnt, and taken off its values before any model sees them.

A *found* state is one residual's own: a level that it has jumped to and come back from, as in a weekend stop.
"""

import numpy as np

from detectors._numeric import Floats, kernel, variable
from detectors.sensor.records import Record, Records, layout

MOST_NAMED, _MOST_FOUND = 16, 4
_USUAL_STEPS = 168
_OVERSTAY, _LEAST_OVERSTAY_STEPS, _LEAST_VISITS = 3.0, 48.0, 8

NAMED = layout(
    ("codes", "<f8", MOST_NAMED),  # 0 for a place that is free
    ("steps", "<i4", MOST_NAMED),  # from which its levels were learnt
    ("places", "<i4", 2),  # of the present state and the one before,
    ("since", "<f8", 2),  # and when each began
)

FOUND = layout(
    ("count", "<i4"),  # besides the first, whose level is 0
    ("present", "<i4"),
    ("stay", "<f8"),  # in steps
    ("levels", "<f4", _MOST_FOUND),
    ("steps", "<f4", _MOST_FOUND),  # in all its stays that are over,
    ("visits", "<i4", _MOST_FOUND),  # their number,
    ("longest", "<f4", _MOST_FOUND),  # and the longest
)


@kernel
def enter(named: Record, sensors: Records, position: float, code: float) -> None:
    """The machine is in this state from now on. A new one takes the place of the one that is least known."""
    codes, present, place = named["codes"], named["places"][0], (named["places"][0] + 1) % MOST_NAMED
    for index in range(MOST_NAMED):
        is_freer = index != present and named["steps"][index] < named["steps"][place]
        place = index if codes[place] != code and (codes[index] == code or is_freer) else place
    if codes[place] != code:
        codes[place], named["steps"][place] = code, 0
        for slot in range(sensors.size):
            sensors[slot]["life"]["shifts"][place] = sensors[slot]["life"]["shifts"][present]
    if place != present:
        named["places"][1], named["since"][1] = present, named["since"][0]
        named["places"][0], named["since"][0] = place, position


@kernel
def named_at(named: Record, position: float) -> int:
    """Its place; -1 for a position so far back that the state is no longer known."""
    if position >= named["since"][0]:
        return int(named["places"][0])
    return int(named["places"][1]) if position >= named["since"][1] else -1


@kernel
def learn_levels(named: Record, state: int, sensors: Records, values: Floats, steps: float) -> None:
    """From a moment's `values`, which have their shifts taken off. For its first `steps` steps, a state's shifts move
    so that each sensor averages what it usually does. All move at once, so what holds between them still holds.
    """
    is_new = named["codes"][state] != 0 and named["steps"][state] < steps
    named["steps"][state] += is_new
    for slot in range(sensors.size):
        life = sensors[slot]["life"]
        if is_new and not np.isnan(values[slot]):
            moved = (values[slot] - life["usual"]) / named["steps"][state]
            life["shifts"][state] += moved
            values[slot] -= moved
        elif not np.isnan(values[slot]):
            life["usual"] += (values[slot] - life["usual"]) / min(
                sensors[slot]["bins"]["steps"] + 1, _USUAL_STEPS
            )


@kernel
def note_expected(life: Record, view: int, expected: float, steps: int) -> None:
    life["expected"][view] += (expected - life["expected"][view]) / min(max(steps, 1), _USUAL_STEPS)


@kernel
def has_levels(life: Record) -> bool:
    """Whether the named states make a difference to this sensor."""
    return bool(_furthest_shift(life, variable(1)) != _furthest_shift(life, variable(-1)))


@kernel
def furthest_level(life: Record, view: int, side: int) -> float:
    """What a residual of 0 reads, less the origin, in the state that is furthest to that side."""
    return float(life["expected"][view] + _furthest_shift(life, side))


@kernel
def _furthest_shift(life: Record, side: int) -> float:
    furthest = -np.inf
    for state in range(MOST_NAMED):
        furthest = max(furthest, side * life["shifts"][state])
    return float(side * furthest)


@kernel
def recognise(found: Record, moved: float, steps: float) -> float:
    """The level of the state that a residual is in, which has `moved` from its recent mean. It changes state only for
    one that is less than half as far away.
    """
    place, nearest = found["present"], 0.5 * abs(moved - found["levels"][found["present"]])
    for index in range(found["count"] + 1):
        if abs(moved - found["levels"][index]) < nearest:
            place, nearest = index, abs(moved - found["levels"][index])
    if place != found["present"]:
        move(found, place)
    found["stay"] += steps
    return float(found["levels"][place])


@kernel
def refine(found: Record, moved: float) -> None:
    """A state's level was first taken from a few steps. `moved` is how far a sound step lies from it."""
    place = found["present"]
    found["levels"][place] += (place > 0) * moved / (found["steps"][place] + found["stay"] + 2)


@kernel
def move(found: Record, place: int) -> None:
    left = found["present"]
    found["steps"][left] += found["stay"]
    found["visits"][left] += 1
    found["longest"][left] = max(found["longest"][left], found["stay"])
    found["present"], found["stay"] = place, 0.0


@kernel
def add(found: Record, level: float, steps: float) -> int:
    """A state at this distance from the present one, whose first stay lasted `steps`. It takes the rarest's place."""
    found["count"] = place = min(found["count"] + 1, _MOST_FOUND - 1)
    for index in range(1, _MOST_FOUND):
        is_rarer = found["steps"][index] < found["steps"][place] and index <= found["count"]
        place = index if index != found["present"] and (is_rarer or place == found["present"]) else place
    found["levels"][place], found["visits"][place] = found["levels"][found["present"]] + level, 0
    found["steps"][place], found["longest"][place] = 1.0, steps
    return int(place)


@kernel
def forget(found: Record) -> None:
    found["count"], found["present"], found["stay"] = 0, 0, 0.0
    for index in range(_MOST_FOUND):
        found["steps"][index] = found["longest"][index] = found["visits"][index] = 0


@kernel
def has_overstayed(found: Record, brief_steps: float) -> bool:
    """For a state that has always been brief. The first is the usual way of running, unless it is often left."""
    place, longest = found["present"], found["longest"][found["present"]]
    is_brief = 0 < longest < brief_steps and (place > 0 or found["visits"][place] >= _LEAST_VISITS)
    return bool(is_brief and found["stay"] > max(_OVERSTAY * longest, longest + _LEAST_OVERSTAY_STEPS))
