"""A drift episode, from its detection until it resolves, and the episode of a wider spread."""

import math

from detectors._numeric import kernel
from detectors.sensor.records import Record, layout
from detectors.sensor.test.reference import SCALES, allow, length_of, room_of, settle

STILL_OPEN, DRIFTED_BACK, EXCURSION, REPAIRED, OVERSHOT, EXPLAINED, MENDING = range(7)
"""How an episode ended: slowly; suddenly, soon after it began; suddenly, after lasting; far out on the other side; or
because a new model has taken the place of the one that saw it. MENDING is a reported repair whose new level is not
known yet; `calm` then counts the steps toward it.
"""
LEVEL, FURTHER, SPREAD_CHANGE = range(3)
_ESCALATING = 5.0
_LEAST_CALM_STEPS = 8
_SLOW = 4
"""The scale of 32 steps, which follows a fault and not its noise."""

DRIFT = layout(
    ("side", "<i4"),  # 0 while none is open
    ("is_critical", "<i4"),
    ("ending", "<i4"),  # of the last one
    ("view", "<i4"),
    ("scale", "<i4"),  # that saw it
    ("p_value", "<f8"),
    ("home", "<f8"),  # the residual when sound
    ("room", "<f8"),  # the smallest departure that counts
    ("onset_step", "<i8"),
    ("onset_at", "<f8"),
    ("opened_step", "<i8"),
    ("next_check", "<i8"),  # of whether a driver is to blame
    ("opening_size", "<f8"),
    ("peaks", "<f4", SCALES),  # of each mean
    ("held", "<f8"),  # a size that follows the real one only slowly, so that a sudden change leaves it behind
    ("calm", "<i8"),  # steps in a row back near home,
    ("calm_total", "<f8"),  # and the sum of the residual over them
    ("plateau", "<f8"),  # a size that it has stayed near,
    ("plateau_step", "<i8"),  # since this step,
    ("has_settled", "<i4"),  # for as long as it took to get there
    ("is_further", "<i4"),  # it has moved on from a plateau, which is an episode of its own
    ("further_from", "<f8"),
    ("further_step", "<i8"),
    ("wander", "<f8"),  # the sd of a step, for a sensor that wanders
)

SPREAD = layout(
    ("last_residual", "<f8"),
    ("step", "<f8"),  # the length of the steps that its reference was learnt on
    ("usual", "<f8"),  # the sound spread, as the episode opened
    ("is_open", "<i4"),
    ("scale", "<i4"),
    ("p_value", "<f8"),
    ("opened_step", "<i8"),
    ("calm", "<i8"),
)


@kernel
def begin(drift: Record, side: int, home: float, room: float, level: float, step: int) -> None:
    drift["side"], drift["home"], drift["room"], drift["ending"] = side, home, room, STILL_OPEN
    drift["opening_size"] = drift["plateau"] = side * (level - home)
    drift["plateau_step"] = drift["opened_step"] = drift["next_check"] = step
    drift["held"] = room
    for scale in range(SCALES):
        drift["peaks"][scale] = 0.0 if scale > 1 else max(drift["opening_size"], 0.0)
    drift["is_critical"] = drift["calm"] = drift["has_settled"] = drift["is_further"] = 0
    drift["wander"] = 0.0


@kernel
def reported_side(drift: Record, rule: Record) -> int:
    """A move to the harmless side is followed, so that it is not learnt as noise, but no one is told."""
    return 0 if drift["side"] * rule["side"] < 0 else int(drift["side"])


@kernel
def is_mending(drift: Record) -> bool:
    return bool(drift["ending"] == MENDING)


@kernel
def end(drift: Record, how: int) -> None:
    drift["side"], drift["is_further"], drift["ending"] = 0, 0, how


@kernel
def follow(drift: Record, test: Record, step: int, brief_steps: float, may_escalate: bool) -> int:
    """Take one step of an open episode, and return how it has ended. A plateau stays open."""
    side, lasted = drift["side"], step - drift["onset_step"]
    scale = _quickest_scale(drift, test)
    size = side * (test["means"][scale] - drift["home"])
    peaks = drift["peaks"]
    for other in range(1, SCALES):
        peaks[other] = max(peaks[other], side * (test["means"][other] - drift["home"]))
    if may_escalate and size > max(_ESCALATING * drift["room"], 2 * drift["opening_size"]):
        drift["is_critical"] = 1
    _watch_plateau(drift, test, step, brief_steps)
    near = max(0.5 * drift["room"], 0.3 * drift["held"], 1.5 * drift["wander"] * math.sqrt(lasted))
    drift["calm"] = drift["calm"] + 1 if size < near else 0
    if not drift["calm"]:
        pace = max(drift["held"], drift["room"]) / (0.5 * brief_steps + _LEAST_CALM_STEPS)
        drift["held"] += min(max(size - drift["held"], -pace), pace)
    # The first steps back may still be on the way.
    drift["calm_total"] = (
        drift["calm_total"] + test["means"][1] if drift["calm"] > _LEAST_CALM_STEPS // 2 else 0.0
    )
    if drift["calm"] >= _LEAST_CALM_STEPS and size < -2 * peaks[1] - room_of(test, 1, -side, 0.0):
        return OVERSHOT
    if drift["calm"] < max(_LEAST_CALM_STEPS, min(lasted / 10, 0.5 * brief_steps)):
        return STILL_OPEN
    back = step - drift["calm"]
    if back - drift["onset_step"] <= brief_steps:
        return EXCURSION
    return REPAIRED if drift["held"] > 1.5 * drift["room"] else DRIFTED_BACK


@kernel
def level_since_return(drift: Record) -> float:
    return float(drift["calm_total"] / (drift["calm"] - _LEAST_CALM_STEPS // 2))


@kernel
def _quickest_scale(drift: Record, test: Record) -> int:
    """The shortest mean that can tell a fault of this size from health."""
    for scale in range(1, drift["scale"]):
        if room_of(test, scale, drift["side"], 0.0) < drift["peaks"][scale]:
            return scale
    return int(drift["scale"])


@kernel
def _watch_plateau(drift: Record, test: Record, step: int, brief_steps: float) -> None:
    side, slow = drift["side"], max(drift["scale"], _SLOW)
    size = side * (test["means"][slow] - drift["home"])
    if drift["has_settled"]:
        for scale in range(1, SCALES):
            moved = side * (test["means"][scale] - drift["home"]) - drift["plateau"]
            if moved > 1.25 * max(
                room_of(test, scale, side, 0.0), drift["room"]
            ):  # The plateau is an estimate too.
                drift["is_further"], drift["further_from"], drift["has_settled"] = 1, drift["plateau"], 0
                drift["further_step"] = drift["plateau_step"] = step
                return
    elif abs(size - drift["plateau"]) > 0.5 * max(room_of(test, slow, side, 0.0), drift["room"]):
        # Only half of the way, or the edge of the noise would become the plateau, and its middle a move.
        drift["plateau"], drift["plateau_step"] = 0.5 * (size + drift["plateau"]), step
    else:
        climb = drift["plateau_step"] - (
            drift["further_step"] if drift["is_further"] else drift["onset_step"]
        )
        if step - drift["plateau_step"] > max(climb, brief_steps, 2 * length_of(test, slow)):
            drift["has_settled"], drift["is_further"], drift["plateau"] = 1, 0, size


@kernel
def follow_spread(spread: Record, test: Record, departure: float, step: int, brief_steps: float) -> None:
    """It is over once it has stayed well inside its bound, which is then widened."""
    spread["calm"] = spread["calm"] + 1 if departure < 0.5 else 0
    lasted = step - spread["opened_step"]
    if spread["calm"] >= max(_LEAST_CALM_STEPS, min(lasted / 4, brief_steps)):
        spread["is_open"] = 0
        for scale in range(1, SCALES):
            allow(test, scale, 1.3 * (test["upper"][scale] - spread["usual"]))
        settle(test, spread["usual"])
