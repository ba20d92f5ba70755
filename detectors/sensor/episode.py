"""Stage 7, episode: which departures open one, and its life until it ends.

A sensor has at most one episode of each kind. `ending_of` is the table of their transitions, and `end` says what each
ending means for what has been learnt.
"""

import math

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor import attribute, bins, life, limits, reference, rests, score, states, validate
from detectors.sensor.records import (
    CONDITIONS,
    FURTHER,
    LEVEL,
    NOISE,
    SPREAD,
    STAY,
    VIEWS,
    Record,
    Records,
    layout,
)
from detectors.sensor.rules import brief_steps, least_change, mature_steps, settling, step_length

OPEN, DRIFTED_BACK, EXCURSION, REPAIRED, OVERSHOT, EXPLAINED, MENDING, SETTLED = range(8)
"""How the last one ended. MENDING is a reported repair whose new level is not known yet."""
INFO, WARNING, CRITICAL = 1, 2, 3
_ESCALATING, _FAMILIAR = 5.0, 1.2
_LEAST_CALM_STEPS = 8
_ACCELERATION = 3.0
"""A further change must be this many times as fast as what went before it."""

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
def take_step(sample: Record, sensors: Records, rules: Records, slot: int, is_late: bool) -> None:
    sensor, rule = sensors[slot], rules[slot]
    changes, result = sensor["changes"], sensor["score"]
    view, scale, side, is_explained = _news(sensors, rules, slot)
    for kind in range(STAY):
        change = changes[kind]
        if change["side"] and (
            kind == SPREAD or bins.newest(sensor["bins"])["used"][change["view"]] or is_explained
        ):
            ending = ending_of(sensor, rule, kind, is_explained and kind == LEVEL)
            if ending != OPEN:
                end(sample, sensors, rule, slot, kind, ending)
                return
    is_free = not (changes[LEVEL]["side"] or changes[LEVEL]["ending"] == MENDING)
    jump = sensor["screens"][view]["has_jumped"]
    is_a_dip = (
        rule["uses"]["dips"] and side != 0 and validate.rests_at_an_end(sensor, -side) and jump < score.HUGE
    )
    is_away = not (
        is_a_dip
        and sensor["rests"]["repeats"] > _LEAST_CALM_STEPS // 2
        and rests.is_at_a_set_point(sensor["rests"])
    )
    result["outside"] = (result["outside"] + 1 + (jump > 0)) * (is_free and side != 0 and is_away)
    if result["outside"] >= (brief_steps(sensor) if is_a_dip else 2) and not attribute.is_a_condition(
        sensors, rules, slot
    ):
        _open_level(sensors, rule, slot, view, scale, side)
    elif (
        changes[LEVEL]["side"]
        and changes[LEVEL]["severity"] > INFO
        and rule["uses"]["further"]
        and not (rule["wanders"] or is_late)
    ):
        _look_further(sensors, rule, slot)
    if rule["uses"]["spread"] and not (changes[SPREAD]["side"] or changes[LEVEL]["ending"] == MENDING):
        _look_at_noise(sensors, rules, slot)


@kernel
def _news(sensors: Records, rules: Records, slot: int) -> tuple[int, int, int, bool]:
    """The view, scale and side of the furthest departure that is the sensor's own; the side is 0 if there is none. And
    whether its open episode has turned out to be another sensor's.
    """
    sensor, rule, level = sensors[slot], rules[slot], sensors[slot]["changes"][LEVEL]
    widening = score.widening(sensor) if rule["uses"]["widening"] else 1.0
    furthest, most, where, seen_in, is_explained = 0.0, 0.0, variable(1), variable(0), False
    for view in range(0 if rule["wanders"] else VIEWS):
        departure, scale = reference.departure(sensor["tests"][view], least_change(sensor, rule), variable(1))
        departure *= score.is_in_use(sensor, view) / (widening * attribute.allowance(sensor, rule, view))
        furthest = departure if abs(departure) > abs(furthest) else furthest
        if abs(departure) > 1 and attribute.is_anothers(sensors, rules, slot, view, scale):
            bins.newest(sensor["bins"])["used"][view] = 0
            is_explained |= view == level["view"] and departure * level["side"] > 0
        elif abs(departure) > max(abs(most), 1.0) and not limits.is_a_routine_climb(
            sensor, rule, view, departure
        ):
            most, where, seen_in = departure, scale, view
    sensor["score"]["departure"] = furthest
    if is_explained and most * level["side"] > 0:  # The other view still holds it against the sensor.
        level["view"], level["baseline"] = seen_in, reference.baseline_of(sensor["tests"][seen_in])
    return seen_in, where, int(np.sign(most)), is_explained and most * level["side"] <= 0


@kernel
def begin(
    sensors: Records,
    rule: Record,
    slot: int,
    kind: int,
    view: int,
    scale: int,
    side: int,
    baseline: float,
    margin: float,
    age: int,
) -> None:
    """Open an episode that began `age` steps ago."""
    sensor = sensors[slot]
    change, test, step = sensor["changes"][kind], sensor["tests"][view], sensor["bins"]["steps"]
    change["side"], change["view"], change["scale"], change["ending"] = side, view, scale, OPEN
    change["baseline"], change["margin"], change["held"], change["wander"] = baseline, margin, margin, 0.0
    is_harmless = kind == LEVEL and side == rule["harmless"] and rule["uses"]["cool"]
    change["is_outside"] = kind != FURTHER and attribute.serves_as_a_driver(sensors, rule, slot)
    change["is_minor"] = (is_harmless or change["is_outside"]) and not rule["is_wanted"]
    change["severity"] = INFO if change["is_minor"] else WARNING
    change["is_confirmed"] = change["calm"] = change["bar"] = 0
    level = test["means"][scale] if view == NOISE else sensor["screens"][view]["level"]
    change["opening_size"] = change["grown"] = side * (level - baseline)
    change["onset_step"], change["onset_at"] = step - age, bins.position_before(sensor["bins"], age)
    change["opened_step"], change["opened_at"] = step, bins.newest(sensor["bins"])["at"]
    change["grown_step"], change["grown_at"] = step, change["opened_at"]
    change["p_value"] = reference.p_value(
        test, reference.LONG_SCALE if view == NOISE else 1, variable(VIEWS + 1)
    )
    for other in range(reference.SCALES * (kind != FURTHER and kind != STAY)):
        test["peaks"][other] = max(change["opening_size"], 0.0) * (other <= 1)
    if kind == LEVEL:
        _escalate(sensor, rule, change["opening_size"])


@kernel
def _open_level(sensors: Records, rule: Record, slot: int, view: int, scale: int, side: int) -> None:
    sensor, test = sensors[slot], sensors[slot]["tests"][view]
    baseline, margin = (
        reference.baseline_of(test),
        reference.least_margin(test, side, least_change(sensor, rule)),
    )
    screen = sensor["screens"][view]
    halfway = 0.5 * (screen["level"] - baseline if screen["has_jumped"] else side * margin)
    age = bins.steps_past(sensor["bins"], view, baseline + halfway, side, life.age(sensor))
    begin(sensors, rule, slot, variable(LEVEL), view, scale, side, baseline, margin, age)


@kernel
def _look_further(sensors: Records, rule: Record, slot: int) -> None:
    """While the level is away, test its newest steps against the two stretches before them, each twice as long."""
    sensor = sensors[slot]
    level, further, own = sensor["changes"][LEVEL], sensor["changes"][FURTHER], sensor["bins"]
    view, side, test = variable(level["view"]), variable(level["side"]), sensor["tests"][level["view"]]
    age = own["steps"] - (further if further["side"] else level)["opened_step"]
    for scale in range(1, 7):
        steps = int(reference.length_of(test, scale))
        if 5 * steps > age:
            break
        now, now_at = bins.stretch(own, view, variable(0), steps)
        recent, recent_at = bins.stretch(own, view, steps, 3 * steps)
        older, older_at = bins.stretch(own, view, 3 * steps, 5 * steps)
        # Wear may go by the steps or by the clock, which differ where there are stops.
        pace, ahead = side * (recent - older), max((now_at - recent_at) / (recent_at - older_at), 0.75)
        margin = (
            1.25 * max(reference.margin_at(test, scale, side, 0.0), level["margin"]) * score.widening(sensor)
        )
        # It must outrun the pace so far, and be more than the end of a dip.
        is_new = side * (now - recent) > margin + max(ahead * _ACCELERATION * pace, -pace)
        present = sensor["screens"][view]["level"]
        if (
            is_new
            and side * (present - recent) > margin
            and side * (present - level["baseline"]) > level["bar"]
        ):
            if further["side"]:  # It gives way, and the new one opens at the next step.
                further["side"], further["ending"], level["bar"] = (
                    0,
                    SETTLED,
                    further["held"] + side * (further["baseline"] - level["baseline"]),
                )
            else:
                age = bins.steps_past(own, view, recent + 0.5 * side * margin, side, 3 * steps)
                begin(sensors, rule, slot, variable(FURTHER), view, scale, side, recent, margin, age)
            break


@kernel
def _look_at_noise(sensors: Records, rules: Records, slot: int) -> None:
    """It must at least double, or fall to a quarter of the least on record. A level that is climbing adds to it."""
    sensor, rule = sensors[slot], rules[slot]
    level, test = sensor["changes"][LEVEL], sensor["tests"][NOISE]
    usual, scale = max(reference.baseline_of(test), sensor["bins"]["resolution"], 1e-30), reference.LONG_SCALE
    if not test["is_mature"] or (level["side"] and _is_growing(sensor, level)):
        return
    least = max(usual, least_change(sensor, rules[slot]))
    departure, where = reference.departure(test, least, variable(scale))
    floor = 0.25 * reference.least_seen(test, variable(scale)) - sensor["bins"]["resolution"]
    is_resting = validate.rests_at_an_end(sensor, variable(1)) or validate.rests_at_an_end(
        sensor, variable(-1)
    )
    if (departure > 1 or test["means"][scale] < floor) and not (
        is_resting or attribute.is_a_condition(sensors, rules, slot)
    ):
        side = variable(1) if departure > 1 else variable(-1)
        margin = reference.margin_at(test, where, side, least) if side > 0 else usual - floor
        begin(
            sensors,
            rule,
            slot,
            variable(SPREAD),
            variable(NOISE),
            where if side > 0 else scale,
            side,
            usual,
            margin,
            variable(1),
        )


@kernel
def look_at_stay(sensors: Records, rules: Records, slot: int) -> None:
    """This is done at every step, since those of a stop are not scored."""
    sensor, rule = sensors[slot], rules[slot]
    change, found = sensor["changes"][STAY], sensor["states"][CONDITIONS]
    has_overstayed = rule["uses"]["overstay"] and states.has_overstayed(found, brief_steps(sensor))
    if change["side"] and not has_overstayed:
        change["side"], change["ending"] = 0, DRIFTED_BACK
    elif change["side"] and _has_settled(sensor, rule, change):
        change["side"], change["ending"], found["longest"][found["present"]] = 0, SETTLED, found["stay"]
    elif has_overstayed and not (change["side"] or attribute.is_a_condition(sensors, rules, slot)):
        side = variable(1) if 2 * found["levels"][found["present"]] > found["levels"][1] else variable(-1)
        if side * rule["side"] >= 0:
            begin(
                sensors,
                rule,
                slot,
                variable(STAY),
                variable(CONDITIONS),
                variable(1),
                side,
                0.0,
                0.0,
                int(found["stay"]),
            )


@kernel
def ending_of(sensor: Record, rule: Record, kind: int, is_explained: bool) -> int:
    """Take one step of an open episode.

    | It is                                       | So it has    |
    |---------------------------------------------|--------------|
    | away for a while, but by another's change   | EXPLAINED    |
    | back, and far out on the other side         | OVERSHOT     |
    | back for a while, soon after it began       | EXCURSION    |
    | back for a while, suddenly, after lasting   | REPAIRED     |
    | back for a while, slowly                    | DRIFTED_BACK |
    | away, and has not grown for `settle_after`  | SETTLED      |
    """
    change, step, brief = sensor["changes"][kind], sensor["bins"]["steps"], brief_steps(sensor)
    test, side, lasted = (
        sensor["tests"][change["view"]],
        variable(change["side"]),
        step - change["onset_step"],
    )
    size = side * (test["means"][_quickest_scale(sensor, change, test)] - change["baseline"])
    for scale in range(1, reference.SCALES * (kind != FURTHER)):
        test["peaks"][scale] = max(test["peaks"][scale], side * (test["means"][scale] - change["baseline"]))
    slow_size = side * (test["means"][max(change["scale"], 4)] - change["baseline"])
    if slow_size > change["grown"] + change["margin"]:
        change["grown_step"], change["grown_at"] = step, bins.newest(sensor["bins"])["at"]
    if _is_growing(sensor, change):
        change["grown"] = max(change["grown"], slow_size)
    if kind == LEVEL and not is_explained:
        _escalate(sensor, rule, min(size, slow_size))
    near = max(0.5 * change["margin"], 0.3 * change["held"], 1.5 * change["wander"] * math.sqrt(lasted))
    change["calm"] = (change["calm"] + 1) * (size < near or is_explained)
    if not change["calm"]:
        pace = max(change["held"], change["margin"]) / (0.5 * brief + _LEAST_CALM_STEPS)
        change["held"] += min(max(size - change["held"], -pace), pace)
        return SETTLED if _has_settled(sensor, rule, change) else OPEN
    if change["calm"] >= _LEAST_CALM_STEPS and size < -2 * test["peaks"][1] - reference.margin_at(
        test, variable(1), -side, 0.0
    ):
        return OVERSHOT
    if change["calm"] < max(_LEAST_CALM_STEPS, min(lasted / 10, 0.5 * brief)):
        return OPEN
    if is_explained:
        return EXPLAINED
    if lasted - change["calm"] <= brief:
        return EXCURSION
    return REPAIRED if change["held"] > 1.5 * change["margin"] else DRIFTED_BACK


@kernel
def _escalate(sensor: Record, rule: Record, size: float) -> None:
    """Far out, a minor change warns, and any other is critical if it has grown. With a limit, only passing that is."""
    change, side = sensor["changes"][LEVEL], sensor["changes"][LEVEL]["side"]
    earlier = 0.0 if change["is_minor"] else max(side * sensor["life"]["lasting"], 0.0)
    is_far = earlier + size > _ESCALATING * change["margin"]
    has_lasted = sensor["bins"]["steps"] - change["opened_step"] > brief_steps(sensor)
    has_grown = (earlier > 0 and has_lasted) or size > 2 * change["opening_size"]
    may_be_critical = has_grown and math.isinf(rule["upper"] if side > 0 else rule["lower"])
    severity = WARNING + (may_be_critical and not change["is_minor"])
    if is_far and severity > change["severity"]:
        p_value = reference.p_value(sensor["tests"][change["view"]], variable(1), variable(VIEWS + 1))
        change["severity"], change["p_value"] = severity, change["p_value"] if rule["wanders"] else p_value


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
def _is_growing(sensor: Record, change: Record) -> bool:
    """Whether it has grown by a margin within the time that an excursion may last."""
    return bool(sensor["bins"]["steps"] - change["grown_step"] < brief_steps(sensor))


@kernel
def _has_settled(sensor: Record, rule: Record, change: Record) -> bool:
    """One that no one was told of needs only to outlast an excursion."""
    own = sensor["bins"]
    # An outage or a wrong date proves nothing, so the time counts for at most three times the steps in it.
    steady = min(
        bins.newest(own)["at"] - change["grown_at"],
        3 * (own["steps"] - change["grown_step"]) * step_length(sensor),
    )
    if change["view"] != NOISE and not told_side(sensor, rule, change):
        return not _is_growing(sensor, change)
    is_held = change["severity"] == CRITICAL or change["is_confirmed"] or not rule["uses"]["settling"]
    return bool(not is_held and steady >= settling(sensor, rule))


@kernel
def told_side(sensor: Record, rule: Record, change: Record) -> int:
    """A move to the harmless side, or one that only takes back a lasting change, is followed so that it is not learnt
    as noise. But no one is told.
    """
    side = change["side"]
    lasting = -side * sensor["life"]["lasting"]
    is_a_repair = change["opening_size"] > 0.7 * change["grown"] and not (rule["side"] or rule["harmless"])
    undone = max(lasting, -side * sensor["life"]["worn"] * is_a_repair * 3 * rule["uses"]["repairs"])
    takes_back = undone > 0 and change["grown"] < undone + change["margin"]
    return int(side * (side * rule["side"] >= 0 and not takes_back))


@kernel
def end(sample: Record, sensors: Records, rule: Record, slot: int, kind: int, ending: int) -> None:
    """After a repair or once it has settled, the present level is the baseline. What came and went by itself is
    familiar from then on: as a state if it was a brief, gross jump, and else by wider margins.
    """
    sensor, change = sensors[slot], sensors[slot]["changes"][kind]
    test, level = sensor["tests"][change["view"]], sensor["changes"][LEVEL]
    is_told, peak = told_side(sensor, rule, change) != 0, 1.0 * test["peaks"][1]
    is_sudden = change["opening_size"] > 0.7 * peak
    if kind == LEVEL and is_told and ending in (SETTLED, REPAIRED):
        sensor["life"]["worn"] = change["side"] * change["held"]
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
        _take_new_level(sample, sensors, slot, is_told)
    elif ending == EXCURSION and is_sudden and score.is_apart(sensor, variable(change["view"]), peak):
        _keep_as_a_state(sample, sensors, rule, slot, peak)
    else:
        if peak > _ESCALATING * change["margin"]:  # So far out, it was a fault, and must hide no other.
            life.forget(sample, sensor, change["onset_at"], sensor["bins"]["steps"] - change["onset_step"])
        elif is_told and (change["is_outside"] or not change["is_minor"]):
            _grow_familiar(test, rule)
        life.calm_down(sensors, slot)
        if ending == DRIFTED_BACK:  # Or the way back would be a trend of its own.
            sensor["life"]["first_step"] = sensor["bins"]["steps"]


@kernel
def _grow_familiar(test: Record, rule: Record) -> None:
    for scale in range(1, reference.SCALES * rule["uses"]["familiar"]):
        reference.allow(test, scale, _FAMILIAR * test["peaks"][scale])


@kernel
def _take_new_level(sample: Record, sensors: Records, slot: int, is_told: bool) -> None:
    sensor, level = sensors[slot], sensors[slot]["changes"][LEVEL]
    view, has_settled = variable(level["view"]), level["ending"] == SETTLED
    steady = min((sensor["bins"]["steps"] - level["onset_step"]) // 2, int(mature_steps(sensor)))
    steps = steady if has_settled else level["calm"] - _LEAST_CALM_STEPS // 2
    moved = bins.mean_of(sensor["bins"], view, variable(0), steps) - level["baseline"]
    life.note_lasting(sensor["life"], moved, level["margin"], level["onset_at"], is_told and has_settled)
    worn_steps = 0 if has_settled else level["opened_step"] - level["onset_step"]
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
