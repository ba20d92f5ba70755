"""Stage 7, second half: an episode's life, from `begin` to `end`.

A sensor has at most one episode of each kind. `ending_of` is the table of their transitions, and `end` says what each
ending means for what has been learnt.
"""

import math

from detectors._numeric import kernel, variable
from detectors.sensor import attribute, bins, life, reference, score, states
from detectors.sensor.records import FURTHER, LEVEL, NOISE, SPREAD, VIEWS, Record, Records, layout
from detectors.sensor.rules import brief_steps, mature_steps, settling, step_length

OPEN, DRIFTED_BACK, EXCURSION, REPAIRED, OVERSHOT, EXPLAINED, MENDING, SETTLED = range(8)
"""How the last one ended. MENDING is a reported repair whose new level is not known yet."""
INFO, WARNING, CRITICAL = 1, 2, 3
_FAR, _FAMILIAR = 5.0, 1.2
"""A change is far out at this many margins. After one that came and went, the next must go this much further."""
_SUDDEN, _OVERSHOOT = 0.7, 2.0
"""A sudden change has this share of its size when it is first seen. A repair may undo the wear and twice as much."""
_LEAST_CALM_STEPS = 8

Seen = tuple[int, int, int]
"""The view and the scale that show a departure, and its side."""

CHANGE = layout(
    ("side", "<i4"),  # 0 while none is open
    ("severity", "i1"),
    ("is_outside", "i1"),  # it is a driver's, and comes from outside the machine
    ("is_minor", "i1"),  # it is no harm, so its severity is one lower
    ("is_confirmed", "i1"),  # someone has judged it real
    ("ending", "<i4"),
    ("view", "<i2"),
    ("scale", "<i2"),  # that saw it
    ("p_value", "<f8"),
    ("baseline", "<f8"),  # the residual that it is measured from
    ("margin", "<f8"),  # the smallest departure that counts
    ("onset_step", "<i8"),
    ("onset_at", "<f8"),
    ("opened_step", "<i8"),
    ("opened_at", "<f8"),
    ("opening_size", "<f8"),
    ("held", "<f8"),  # a size that follows the real one only slowly, so that a sudden change leaves it behind
    ("grown", "<f8"),  # the size when it last grew by a margin,
    ("grown_step", "<i8"),  # and when that was
    ("grown_at", "<f8"),
    ("bar", "<f8"),  # the size that a further change must pass, after one has come and gone
    ("calm", "<i8"),  # steps in a row back near the baseline
    ("wander", "<f8"),  # the sd of a step, for a sensor that wanders
)


@kernel
def begin(
    sensors: Records, rule: Record, slot: int, kind: int, seen: Seen, baseline: float, margin: float, age: int
) -> None:
    """Open an episode that began `age` steps ago."""
    sensor, (view, scale, side) = sensors[slot], seen
    change, test, step = sensor["changes"][kind], sensor["tests"][view], sensor["bins"]["steps"]
    change["side"], change["view"], change["scale"], change["ending"] = side, view, scale, OPEN
    change["baseline"], change["margin"], change["held"] = baseline, margin, margin
    change["is_confirmed"] = change["calm"] = change["bar"] = change["wander"] = 0
    level = test["means"][scale] if view == NOISE else sensor["screens"][view]["level"]
    change["opening_size"] = change["grown"] = side * (level - baseline)
    change["onset_step"], change["onset_at"] = step - age, bins.position_before(sensor["bins"], age)
    change["opened_step"] = change["grown_step"] = step
    change["opened_at"] = change["grown_at"] = bins.newest(sensor["bins"])["at"]
    change["p_value"] = _p_value(sensor, change)
    for other in range(reference.SCALES * (kind in (LEVEL, SPREAD))):
        test["peaks"][other] = max(change["opening_size"], 0.0) * (other <= 1)
    is_harmless = kind == LEVEL and side == rule["harmless"] and rule["uses"]["cool"]
    change["is_outside"] = kind != FURTHER and attribute.serves_as_a_driver(sensors, rule, slot)
    change["is_minor"] = (is_harmless or change["is_outside"]) and not rule["is_wanted"]
    change["severity"] = INFO if change["is_minor"] else WARNING
    if kind == LEVEL:
        change["severity"] = _severity(sensor, rule, change["opening_size"])


@kernel
def _p_value(sensor: Record, change: Record) -> float:
    first = variable(reference.LONG_SCALE) if change["view"] == NOISE else variable(1)
    return reference.p_value(sensor["tests"][change["view"]], first, variable(VIEWS + 1))


@kernel
def _severity(sensor: Record, rule: Record, size: float) -> int:
    """Far out, a minor change warns. Any other is then critical if it has grown, or has come on top of a lasting one.
    But with a limit, only passing that is critical.
    """
    level, side = sensor["changes"][LEVEL], sensor["changes"][LEVEL]["side"]
    if _is_like_a_repair(sensor, rule):
        return INFO
    if level["is_minor"]:
        return WARNING if size > _FAR * level["margin"] else INFO
    earlier = max(side * sensor["life"]["lasting"], 0.0)
    is_on_top = earlier > 0 and sensor["bins"]["steps"] - level["opened_step"] > brief_steps(sensor)
    is_far = earlier + size > _FAR * level["margin"] and (is_on_top or size > 2 * level["opening_size"])
    return CRITICAL if is_far and math.isinf(rule["upper"] if side > 0 else rule["lower"]) else WARNING


@kernel
def _is_like_a_repair(sensor: Record, rule: Record) -> bool:
    """A sudden move against the way that it last wore, where nothing else says which side is harmful."""
    level = sensor["changes"][LEVEL]
    worn, is_sudden = (
        -level["side"] * sensor["life"]["worn"],
        level["opening_size"] > _SUDDEN * level["grown"],
    )
    is_near = worn > 0 and level["grown"] < (1 + _OVERSHOOT) * worn + level["margin"]
    return bool(
        is_sudden and is_near and rule["uses"]["repairs"] and not (rule["is_wanted"] or rule["harmless"])
    )


@kernel
def told_side(sensor: Record, rule: Record, change: Record) -> int:
    """A move to the harmless side, or one that only takes back a lasting change, is followed so that it is not learnt
    as noise. But no one is told.
    """
    side, lasting = change["side"], -change["side"] * sensor["life"]["lasting"]
    takes_back = lasting > 0 and change["grown"] < lasting + change["margin"]
    return int(side * (side * rule["side"] >= 0 and not takes_back))


@kernel
def ending_of(sensor: Record, rule: Record, kind: int, is_explained: bool) -> int:
    """Take one step of an open episode.

    | It is                                       | So it has    |
    |---------------------------------------------|--------------|
    | away, and has not grown for `settle_after`  | SETTLED      |
    | away and steady, as a repair would leave it | REPAIRED     |
    | back, and far out on the other side         | OVERSHOT     |
    | away for a while, but by another's change   | EXPLAINED    |
    | back for a while, soon after it began       | EXCURSION    |
    | back for a while, suddenly, after lasting   | REPAIRED     |
    | back for a while, slowly                    | DRIFTED_BACK |
    """
    change, brief = sensor["changes"][kind], brief_steps(sensor)
    test, lasted = sensor["tests"][change["view"]], sensor["bins"]["steps"] - change["onset_step"]
    size = _follow(sensor, rule, kind, is_explained)
    near = max(0.5 * change["margin"], 0.3 * change["held"], 1.5 * change["wander"] * math.sqrt(lasted))
    change["calm"] = (change["calm"] + 1) * (size < near or is_explained)
    if not change["calm"]:
        pace = max(change["held"], change["margin"]) / (0.5 * brief + _LEAST_CALM_STEPS)
        change["held"] += min(max(size - change["held"], -pace), pace)
        is_repaired = kind == LEVEL and change["severity"] == INFO and _is_like_a_repair(sensor, rule)
        if is_repaired and not is_growing(sensor, change):
            return REPAIRED
        return SETTLED if has_settled(sensor, rule, change) else OPEN
    other_margin = reference.margin_at(test, variable(1), -variable(change["side"]), 0.0)
    if change["calm"] >= _LEAST_CALM_STEPS and -size > _OVERSHOOT * test["peaks"][1] + other_margin:
        return OVERSHOT
    if change["calm"] < max(_LEAST_CALM_STEPS, min(lasted / 10, 0.5 * brief)):
        return OPEN
    if is_explained:
        return EXPLAINED
    if lasted - change["calm"] <= brief:
        return EXCURSION
    return REPAIRED if change["held"] > 1.5 * change["margin"] else DRIFTED_BACK


@kernel
def _follow(sensor: Record, rule: Record, kind: int, is_explained: bool) -> float:
    """Note its peaks, its growth and its severity. Returns its present size."""
    change, side = sensor["changes"][kind], sensor["changes"][kind]["side"]
    test = sensor["tests"][change["view"]]
    size = side * (test["means"][_quickest_scale(sensor, change, test)] - change["baseline"])
    slow_size = side * (test["means"][max(change["scale"], 4)] - change["baseline"])
    for scale in range(1, reference.SCALES * (kind != FURTHER)):
        test["peaks"][scale] = max(test["peaks"][scale], side * (test["means"][scale] - change["baseline"]))
    if slow_size > change["grown"] + change["margin"]:
        change["grown_step"], change["grown_at"] = sensor["bins"]["steps"], bins.newest(sensor["bins"])["at"]
    if is_growing(sensor, change):
        change["grown"] = max(change["grown"], slow_size)
    severity = _severity(sensor, rule, min(size, slow_size)) if kind == LEVEL and not is_explained else 0
    if severity > change["severity"]:
        change["severity"] = severity
        change["p_value"] = change["p_value"] if rule["wanders"] else _p_value(sensor, change)
    return float(size)


@kernel
def _quickest_scale(sensor: Record, change: Record, test: Record) -> int:
    """The shortest mean that can tell a change of this size from health."""
    if change["view"] != NOISE and change["held"] > 10 * score.noise_of(sensor["screens"][change["view"]]):
        return 1
    for scale in range(reference.LONG_SCALE if change["view"] == NOISE else 1, change["scale"]):
        if reference.margin_at(test, scale, variable(change["side"]), 0.0) < test["peaks"][scale]:
            return scale
    return int(change["scale"])


@kernel
def is_growing(sensor: Record, change: Record) -> bool:
    """Whether it has grown by a margin within the time that an excursion may last."""
    return bool(sensor["bins"]["steps"] - change["grown_step"] < brief_steps(sensor))


@kernel
def has_settled(sensor: Record, rule: Record, change: Record) -> bool:
    """One that no one was told of needs only to outlast an excursion."""
    if change["view"] != NOISE and not told_side(sensor, rule, change):
        return not is_growing(sensor, change)
    # An outage or a wrong date proves nothing, so the time counts for at most three times the steps in it.
    watched = (sensor["bins"]["steps"] - change["grown_step"]) * step_length(sensor)
    steady = min(bins.newest(sensor["bins"])["at"] - change["grown_at"], 3 * watched)
    is_held = change["severity"] == CRITICAL or change["is_confirmed"] or not rule["uses"]["settling"]
    return bool(not is_held and steady >= settling(sensor, rule))


@kernel
def end(sample: Record, sensors: Records, rule: Record, slot: int, kind: int, ending: int) -> None:
    """After a repair or once it has settled, the present level is the baseline. What came and went by itself is
    familiar from then on: as a state if it was a brief, gross jump, and else by wider margins.
    """
    sensor, change, level = sensors[slot], sensors[slot]["changes"][kind], sensors[slot]["changes"][LEVEL]
    test, side = sensor["tests"][change["view"]], change["side"]
    is_told, peak = told_side(sensor, rule, change) != 0, 1.0 * test["peaks"][1]
    has_warned = is_told and change["severity"] > INFO
    is_a_jump = change["opening_size"] > _SUDDEN * peak and score.is_apart(
        sensor, variable(change["view"]), peak
    )
    change["side"], change["ending"] = 0, ending
    if kind == LEVEL:
        sensor["changes"][FURTHER]["side"], sensor["changes"][FURTHER]["ending"] = 0, ending
    if kind == FURTHER or ending == EXPLAINED:
        level["bar"] = _FAMILIAR * peak
    elif kind == SPREAD and ending == SETTLED:
        score.restart(sensor, variable(NOISE))
    elif kind == SPREAD:
        _grow_familiar(test, rule)
        reference.set_means(test, change["baseline"])
    elif ending in (SETTLED, REPAIRED) or rule["wanders"]:
        sensor["life"]["worn"] = side * change["held"] if has_warned else sensor["life"]["worn"]
        _take_new_level(sample, sensors, slot, is_told and ending == SETTLED)
    elif ending == EXCURSION and is_a_jump:
        _keep_as_a_state(sample, sensors, rule, slot, peak)
    else:
        # One that went far out was a fault, and must hide no other.
        if peak > _FAR * reference.margin_at(test, variable(1), variable(side), 0.0):
            life.forget(sample, sensor, change["onset_at"], sensor["bins"]["steps"] - change["onset_step"])
        elif has_warned or change["is_outside"]:
            _grow_familiar(test, rule)
        life.calm_down(sensors, slot)
        if ending == DRIFTED_BACK:  # Or the way back would be a trend of its own.
            sensor["life"]["first_step"] = sensor["bins"]["steps"]


@kernel
def _grow_familiar(test: Record, rule: Record) -> None:
    for scale in range(1, reference.SCALES * rule["uses"]["familiar"]):
        reference.allow(test, scale, _FAMILIAR * test["peaks"][scale])


@kernel
def _take_new_level(sample: Record, sensors: Records, slot: int, is_lasting: bool) -> None:
    """From the steps since it came back, or if it has not, from the later half of those since its onset."""
    sensor, level = sensors[slot], sensors[slot]["changes"][LEVEL]
    steady = min((sensor["bins"]["steps"] - level["onset_step"]) // 2, int(mature_steps(sensor)))
    steps = level["calm"] - _LEAST_CALM_STEPS // 2 if level["calm"] else steady
    moved = bins.mean_of(sensor["bins"], variable(level["view"]), variable(0), steps) - level["baseline"]
    life.note_lasting(sensor["life"], moved, level["margin"], level["onset_at"], is_lasting)
    worn_steps = (level["opened_step"] - level["onset_step"]) * (level["calm"] > 0)
    life.rebase(sample, sensors, slot, level["onset_at"], steps, worn_steps)


@kernel
def _keep_as_a_state(sample: Record, sensors: Records, rule: Record, slot: int, size: float) -> None:
    sensor, level = sensors[slot], sensors[slot]["changes"][LEVEL]
    lasted = sensor["bins"]["steps"] - level["onset_step"]
    for view in range(VIEWS * rule["uses"]["states"]):
        baseline = reference.baseline_of(sensor["tests"][view])
        away = bins.mean_of(sensor["bins"], view, level["calm"], lasted) - baseline
        if score.is_apart(sensor, view, 2 * away):
            states.add(sensor["states"][view], math.copysign(size, away), 1.0 * (lasted - level["calm"]))
    life.forget(sample, sensor, level["onset_at"], lasted)
    life.calm_down(sensors, slot)
