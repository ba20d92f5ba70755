"""Simulated machines, each with what an engineer would want to be told. The tests and `benchmarks/rules.py` share them.

Each takes a random generator, and says whether the episodes were right.
"""

import numpy as np

from simulators import machine_values, wear_curve
from simulators.sensors import autoregressive
from tests.support.sensors import Watch, episodes_of

SITUATIONS = {}


def situation(function):
    SITUATIONS[function.__name__] = function
    return function


def ramp(count, onset, slope):
    return slope * np.maximum(np.arange(count) - onset, 0)


def starts(values, **options):
    return [found.start for found in episodes_of({"s": values}, **options)]


def only(found, *windows):
    return len(found) == len(windows) and all(a <= at <= b for at, (a, b) in zip(found, windows, strict=True))


def spells(random, count, shortest, longest):
    return np.repeat(np.arange(count) % 2, random.integers(shortest, longest, count))[:count]


@situation
def a_motor_that_starts_and_stops_warns_only_of_its_wear(random):
    on = np.roll(spells(random, 3000, 5, 36), -random.integers(40))
    found = starts(on * (120 + random.normal(0, 2, 3000) + ramp(3000, 2500, 0.1)))
    return only(found[:1], (2500, 2620)) and len(found) <= 3


@situation
def a_cycle_between_two_levels_warns_when_it_sticks(random):
    high = (np.arange(2500) // 9 % 2 == 0) | (np.arange(2500) >= 2200)
    return only(starts(30 + 50 * high + random.normal(0, 1.5, 2500)), (2220, 2300))


@situation
def weekend_stops_warn_at_most_once_and_hide_no_step(random):
    hours = np.arange(2600)
    found = starts(random.normal(size=2600) - 25 * (hours // 24 % 7 >= 5) + 6 * (hours >= 2030))
    return only([at for at in found if at > 170], (2030, 2045))


@situation
def a_controller_at_its_set_point_is_quiet(random):
    return not starts(np.minimum(40, 41 + 0.8 * autoregressive(random, 3000, 0.9)).round(1))


@situation
def a_creep_hides_no_later_wear(random):
    values = random.normal(size=4000) + ramp(4000, 1500, 0.003) + ramp(4000, 3600, 0.12)
    return any(3600 < at < 3690 for at in starts(values, upper_limit=400))


@situation
def a_large_step_hides_no_later_wear(random):
    values = random.normal(size=1700) + 30 * (np.arange(1700) >= 1000) + ramp(1700, 1500, 0.1)
    return only(starts(values, upper_limit=400), (1000, 1006), (1500, 1590))


@situation
def a_step_settles_and_its_way_back_is_no_news(random):
    hours = np.arange(4000)
    found = episodes_of({"s": random.normal(size=4000) + 4 * ((hours >= 1000) & (hours < 3000))})
    return only([each.start for each in found], (1000, 1020)) and 1720 <= (found[0].end or 0) <= 1900


@situation
def a_tool_that_beds_in_and_later_wears_out_is_forecast(random):
    cuts = np.arange(310)
    level = 90 - 40 * np.exp(-cuts / 35) + 45 * (np.maximum(cuts - 170, 0) / 130) ** 2.2
    found = episodes_of(
        {"s": level + random.normal(0, 0.25, 310)}, cuts, timed=False, upper_limit=135, horizon=25
    )
    return only([each.start for each in found if each.kind == "limit"], (240, 292))


@situation
def a_daily_cycle_that_climbs_to_its_limit_is_one_forecast(random):
    hours = np.arange(1500)
    values = 40 + 4 * np.sin(hours * np.pi / 12) + random.normal(0, 0.5, 1500) + ramp(1500, 1100, 0.03)
    return [each.kind for each in episodes_of({"s": values}, upper_limit=50)].count("limit") == 1


@situation
def a_huge_step_warns_by_its_third_reading_even_when_young(random):
    values = (
        3 + 0.01 * autoregressive(random, 500, 0.9) + random.normal(0, 0.01, 500) + (np.arange(500) >= 400)
    )
    return only(starts(values, positions=2.0 * np.arange(500)), (400, 402))


@situation
def one_or_two_wild_readings_are_passed_over(random):
    values = random.normal(size=1500)
    values[[300, 700, 701, 1100, 1101]] += random.uniform(200, 900, 5)
    return not starts(values)


@situation
def a_young_sensor_is_patient_with_its_first_weekend(random):
    return not starts(0.3 * random.normal(size=160) - 1.8 * (np.arange(160) >= 50))


@situation
def twins_that_rise_together_stay_in_alarm(random):
    shared = 5 + 0.2 * autoregressive(random, 1500, 0.8) + 2.5 * (np.arange(1500) >= 1200)
    found = episodes_of(
        {name: gain * shared + random.normal(0, 0.02, 1500) for name, gain in (("x", 1), ("y", 0.8))}
    )
    return {each.sensor for each in found if each.start >= 1200 and not each.end} == {"x", "y"}


@situation
def only_the_worn_sensor_of_a_loaded_machine_stays_in_alarm(random):
    values = machine_values(random, 1500, regimes=5 * random.integers(2), stops=0.1 * random.integers(2))
    found = episodes_of(values | {"oil_temp": values["oil_temp"] + wear_curve(1500, 1000, 0.02)})
    is_prompt = any(each.sensor == "oil_temp" and 1000 < each.start < 1180 for each in found)
    return is_prompt and {each.sensor for each in found if not each.end} == {"oil_temp"}


@situation
def a_machine_with_no_telling_names_is_still_judged_by_its_load(random):
    values = machine_values(random, 1500)
    values["oil_temp"] = values["oil_temp"] + wear_curve(1500, 1000, 0.02)
    found = episodes_of({f"c{index}": column for index, column in enumerate(values.values())})
    return {each.sensor for each in found if not each.end} == {"c3"} and 1000 < found[0].start < 1200


@situation
def a_load_never_seen_before_is_no_fault(random):
    load = np.where(np.arange(1200) >= 600, 0.85, 0.5) + random.normal(0, 0.002, 1200)
    return not episodes_of({"load": load, "x": 20 + 60 * load + random.normal(size=1200)})


@situation
def a_machine_is_quiet_in_its_first_long_stop(random):
    hours = np.arange(1500)
    load = (60 + 25 * np.sin(hours / 7)) * ((hours < 1000) | (hours >= 1200))
    pressure = np.where(load > 0, 4 + 0.01 * load, np.exp(-np.maximum(hours - 1000, 0) / 30))
    return not episodes_of({"load": load, "oil_pressure": pressure + random.normal(0, 0.02, 1500)})


@situation
def noise_that_triples_is_one_episode(random):
    found = episodes_of({"s": random.normal(size=1400) * np.repeat([1, 3], [1000, 400])})
    return [(each.kind, 1000 < each.start < 1110) for each in found] == [("spread", True)]


@situation
def noise_that_all_but_stops_is_one_episode(random):
    return only(starts(random.normal(size=900) * np.repeat([1, 0.08], [600, 300])), (600, 780))


@situation
def a_filter_that_is_always_cleaned_in_time_falls_quiet(random):
    values = 0.2 + np.arange(3000) % 250 / 250 + random.normal(0, 0.02, 3000)
    return all(at < 750 for at in starts(values, upper_limit=1.6))


@situation
def a_daily_cycle_under_a_limit_hides_no_step(random):
    hours = np.arange(1500)
    values = 40 + 10 * np.sin(hours * np.pi / 12) + random.normal(0, 0.3, 1500) + 2 * (hours >= 600)
    return only(starts(values, upper_limit=100), (600, 620))


@situation
def a_swing_that_came_and_went_does_not_warn_each_time(random):
    hours = np.arange(4000)
    return len(starts(random.normal(size=4000) + 3.5 * (hours % 800 >= 740))) <= 1


@situation
def wear_from_the_first_reading_is_caught(random):
    found = list(Watch(timed=False).openings(0.05 * np.arange(200) + random.normal(size=200), step=1.0))
    return bool(found) and found[0][0] < 120


@situation
def an_angle_that_passes_north_has_risen(random):
    angle = (354 + random.normal(0, 2, 900) + ramp(900, 600, 0.05)) % 360
    return [(each.kind, each.side) for each in episodes_of({"yaw_angle": angle})] == [("drift", 1)]
