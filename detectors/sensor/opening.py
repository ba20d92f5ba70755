"""Stage 7, first half: which departures open an episode. There is one test for each kind. `episode` has the rest."""

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor import attribute, bins, episode, life, limits, reference, score, states, validate
from detectors.sensor.episode import DRIFTED_BACK, INFO, MENDING, OPEN, SETTLED
from detectors.sensor.records import CONDITIONS, FURTHER, LEVEL, NOISE, SPREAD, STAY, VIEWS, Record, Records
from detectors.sensor.rules import brief_steps, least_change

_ACCELERATION = 3.0
"""A further change must be this many times as fast as what went before it."""


@kernel
def take_step(sample: Record, sensors: Records, rules: Records, slot: int, is_late: bool) -> None:
    """Move each open episode on. Unless one has ended, look for new ones."""
    sensor, rule, changes = sensors[slot], rules[slot], sensors[slot]["changes"]
    seen, is_explained = _news(sensors, rules, slot)
    for kind in range(STAY):
        is_scored = kind == SPREAD or bins.newest(sensor["bins"])["used"][changes[kind]["view"]]
        if changes[kind]["side"] and (is_scored or is_explained):
            ending = episode.ending_of(sensor, rule, kind, is_explained and kind == LEVEL)
            if ending != OPEN:
                episode.end(sample, sensors, rule, slot, kind, ending)
                return
    if changes[LEVEL]["ending"] == MENDING:
        return
    if changes[LEVEL]["side"] or not seen[2]:
        sensor["score"]["outside"] = 0
    else:
        _look_at_level(sensors, rules, slot, seen)
    is_a_warning = changes[LEVEL]["side"] and changes[LEVEL]["severity"] > INFO
    if is_a_warning and rule["uses"]["further"] and not (rule["wanders"] or is_late):
        _look_further(sensors, rule, slot)
    if rule["uses"]["spread"] and not changes[SPREAD]["side"]:
        _look_at_noise(sensors, rules, slot)


@kernel
def _news(sensors: Records, rules: Records, slot: int) -> tuple[episode.Seen, bool]:
    """The furthest departure that is the sensor's own, whose side is 0 if there is none. And whether its open episode
    has turned out to be another sensor's.
    """
    sensor, rule, level = sensors[slot], rules[slot], sensors[slot]["changes"][LEVEL]
    widening = score.widening(sensor) if rule["uses"]["widening"] else 1.0
    furthest, most, where, seen_in, is_explained = 0.0, 0.0, variable(1), variable(0), False
    for view in range(0 if rule["wanders"] else VIEWS):
        away, scale = reference.departure(sensor["tests"][view], least_change(sensor, rule), variable(1))
        away *= score.is_in_use(sensor, view) / (widening * attribute.allowance(sensor, rule, view))
        furthest = away if abs(away) > abs(furthest) else furthest
        if abs(away) > 1 and attribute.is_anothers(sensors, rules, slot, view, scale):
            bins.newest(sensor["bins"])["used"][view] = 0
            is_explained |= view == level["view"] and away * level["side"] > 0
        elif abs(away) > max(abs(most), 1.0) and not limits.is_a_routine_climb(sensor, rule, view, away):
            most, where, seen_in = away, scale, view
    sensor["score"]["departure"] = furthest
    if is_explained and most * level["side"] > 0:  # The other view still holds it against the sensor.
        level["view"], level["baseline"] = seen_in, reference.baseline_of(sensor["tests"][seen_in])
    return (seen_in, where, int(np.sign(most))), is_explained and most * level["side"] <= 0


@kernel
def _look_at_level(sensors: Records, rules: Records, slot: int, seen: episode.Seen) -> None:
    """It must be away for two steps, or have jumped. A dip from a set point must outlast an excursion."""
    sensor, rule, (view, _, side) = sensors[slot], rules[slot], seen
    test, screen, result = sensor["tests"][view], sensor["screens"][view], sensor["score"]
    is_a_dip = rule["uses"]["dips"] and validate.rests_at_an_end(sensor, -side)
    is_a_dip = is_a_dip and screen["has_jumped"] < score.HUGE
    is_at_the_end = sensor["rests"]["value"] == validate.end_of_range(sensor, -side)
    is_back = is_a_dip and is_at_the_end and sensor["rests"]["repeats"] > 4
    result["outside"] = 0 if is_back else result["outside"] + 1 + (screen["has_jumped"] > 0)
    needed = brief_steps(sensor) if is_a_dip else 2
    baseline = reference.baseline_of(test)
    is_due = result["outside"] >= needed and side * (screen["level"] - baseline) > 0
    if is_due and not attribute.is_a_condition(sensors, rules, slot):
        margin = reference.least_margin(test, side, least_change(sensor, rule))
        halfway = 0.5 * (screen["level"] - baseline if screen["has_jumped"] else side * margin)
        age = bins.steps_past(sensor["bins"], view, baseline + halfway, side, life.age(sensor))
        episode.begin(sensors, rule, slot, variable(LEVEL), seen, baseline, margin, age)


@kernel
def _look_further(sensors: Records, rule: Record, slot: int) -> None:
    """While the level is away, test its newest steps against the two stretches before them, each twice as long."""
    sensor, binned = sensors[slot], sensors[slot]["bins"]
    level, further = sensor["changes"][LEVEL], sensor["changes"][FURTHER]
    view, side, test = variable(level["view"]), variable(level["side"]), sensor["tests"][level["view"]]
    age = binned["steps"] - (further if further["side"] else level)["opened_step"]
    present, caution = sensor["screens"][view]["level"], 1.25 * score.widening(sensor)
    for scale in range(1, 7):
        steps = int(reference.length_of(test, scale))
        if 5 * steps > age or side * (present - level["baseline"]) <= level["bar"]:
            return
        now, now_at = bins.stretch(binned, view, variable(0), steps)
        recent, recent_at = bins.stretch(binned, view, steps, 3 * steps)
        older, older_at = bins.stretch(binned, view, 3 * steps, 5 * steps)
        # Wear may go by the steps or by the clock, which differ where there are stops.
        pace, ahead = side * (recent - older), max((now_at - recent_at) / (recent_at - older_at), 0.75)
        margin = caution * max(reference.margin_at(test, scale, side, 0.0), level["margin"])
        grown = side * (recent - level["baseline"]) - level["opening_size"]
        fastest = max(pace, grown * 2 * steps / (binned["steps"] - level["opened_step"]))
        # It must outrun its pace, both of late and since it warned, and be more than the end of a dip.
        is_new = side * (now - recent) > margin + max(ahead * _ACCELERATION * fastest, -pace)
        if is_new and side * (present - recent) > margin:
            if further["side"]:  # It gives way, and the new one opens at the next step.
                further["side"], further["ending"] = 0, SETTLED
                level["bar"] = further["held"] + side * (further["baseline"] - level["baseline"])
            else:
                age = bins.steps_past(binned, view, recent + 0.5 * side * margin, side, 3 * steps)
                episode.begin(
                    sensors, rule, slot, variable(FURTHER), (view, scale, side), recent, margin, age
                )
            return


@kernel
def _look_at_noise(sensors: Records, rules: Records, slot: int) -> None:
    """It must at least double, or fall to a quarter of the least on record. A level that is climbing adds to it."""
    sensor, rule, long = sensors[slot], rules[slot], variable(reference.LONG_SCALE)
    level, test, resolution = sensor["changes"][LEVEL], sensor["tests"][NOISE], sensor["bins"]["resolution"]
    if not test["is_mature"] or (level["side"] and episode.is_growing(sensor, level)):
        return
    usual = max(reference.baseline_of(test), resolution, 1e-30)
    least, floor = (
        max(usual, least_change(sensor, rule)),
        0.25 * reference.least_seen(test, long) - resolution,
    )
    away, scale = reference.departure(test, least, long)
    if away > 1:
        side, margin = variable(1), reference.margin_at(test, scale, variable(1), least)
    elif test["means"][long] < floor:
        side, margin, scale = variable(-1), usual - floor, long
    else:
        return
    is_resting = validate.rests_at_an_end(sensor, side) or validate.rests_at_an_end(sensor, -side)
    if not (is_resting or attribute.is_a_condition(sensors, rules, slot)):
        seen = variable(NOISE), scale, side
        episode.begin(sensors, rule, slot, variable(SPREAD), seen, usual, margin, variable(1))


@kernel
def look_at_stay(sensors: Records, rules: Records, slot: int) -> None:
    """This is done at every step, since those of a stop are not scored."""
    sensor, rule = sensors[slot], rules[slot]
    change, found = sensor["changes"][STAY], sensor["states"][CONDITIONS]
    has_overstayed = rule["uses"]["overstay"] and states.has_overstayed(found, brief_steps(sensor))
    if change["side"] and not has_overstayed:
        change["side"], change["ending"] = 0, DRIFTED_BACK
    elif change["side"] and episode.has_settled(sensor, rule, change):
        change["side"], change["ending"], found["longest"][found["present"]] = 0, SETTLED, found["stay"]
    elif has_overstayed and not (change["side"] or attribute.is_a_condition(sensors, rules, slot)):
        side = variable(1) if 2 * found["levels"][found["present"]] > found["levels"][1] else variable(-1)
        if side * rule["side"] >= 0:
            seen = variable(CONDITIONS), variable(1), side
            episode.begin(sensors, rule, slot, variable(STAY), seen, 0.0, 0.0, int(found["stay"]))
