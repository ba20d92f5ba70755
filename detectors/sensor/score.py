"""Stage 5, score: a step's residuals go into their running means, and those are held against the references.

On the way, the level of the residual's state is taken off, and a jump is set aside until it has outlasted a spike.
"""

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.sensor import expect, reference, states
from detectors.sensor.bins import WHOLE
from detectors.sensor.records import (
    CONDITIONS,
    NOISE,
    SPREAD,
    STARTING_READINGS,
    VIEWS,
    Record,
    Records,
    layout,
)
from detectors.sensor.regression import is_blank
from detectors.sensor.rules import budget_steps, least_change, mature_steps, scale_ratio, step_length

_CLIP_SDS, _JUMP_SDS, _APART_SDS, _HUGE_SDS = 2.5, 6.0, 10.0, 40.0
_SPIKE_STEPS = 4
"""A jump counts from its fifth step, and a huge one from its third reading."""
HUGE = 2
_MEMORY_STEPS = 100

SCREEN = layout(
    ("count", "<f8"),
    ("level", "<f8"),  # a quick mean of the values that were let through
    ("scatter", "<f8"),  # their mean distance from it
    ("away", "<i4"),  # steps in a row far from it; 0 again once the jump counts
    ("has_jumped", "<i4"),  # at this step: 1, or HUGE
)

SCORE = layout(
    ("departure", "<f8"),  # the furthest at the last step, as a signed multiple of its margin
    ("outside", "<i8"),  # steps in a row at which one was news
    ("baseline", "<f8"),  # the sound residual in the view that explains most
    ("last_residual", "<f8"),
    ("step", "<f8"),  # the length of the steps that the noise's references were learnt on
    ("next_trend", "<i8"),  # the step of the Wiener test's next look,
    ("trends", "<i8"),  # and how many it has had
)


@kernel
def take_step(sensors: Records, rule: Record, slot: int, state: int, is_sound: bool) -> bool:
    """Give each view the newest bin's residual. False if there was none to give. Only a sound step is learnt."""
    sensor, fitting, bins = sensors[slot], sensors[slot]["fitting"], sensors[slot]["bins"]
    newest, found = bins["closed"][bins["filled"] - 1], False
    value, at, width = newest["mean"] - sensor["life"]["shifts"][state], newest["at"], bins["width"]
    is_answered = not (
        rule["uses"]["unfamiliar"] and expect.is_unfamiliar(sensor["seen"], sensors, at, width, state)
    )
    if step_length(sensor) > 2.5 * sensor["score"]["step"]:  # Readings that are further apart differ by more.
        restart(sensor, variable(NOISE))
    for view in range(VIEWS if is_answered else 0):
        model, expected = sensor["models"][view], 1.0 * sensor["models"][view]["weights"][0]
        residual = value - expected
        if view == fitting["lead"] and expect.has_a_faulty_driver(sensors, model):
            sensor["score"]["last_residual"] = np.nan  # The noise may be the driver's.
        if not is_blank(model):
            centre = reference.centre_of(sensor["tests"][view])
            expected, residual = expect.expectation(sensors, rule, model, at, width, state, value, centre)
        is_answered = is_answered and not np.isnan(residual)
        is_lasting = bins["count"] > 1 and abs(
            bins["latest"][0] - bins["origin"] - newest["mean"]
        ) < 0.5 * abs(residual - sensor["screens"][view]["level"])
        is_off = is_blank(model) and is_zero(bins, np.float64(newest["mean"]))
        if is_in_use(sensor, view) and take(sensor, rule, view, residual, 1.0, is_sound, is_off, is_lasting):
            level = sensor["states"][view]["levels"][sensor["states"][view]["present"]]
            newest["residual"][view], newest["used"][view], found = value - expected - level, WHOLE, True
            states.note_expected(
                sensor["life"], view, expected + level, bins["steps"] - sensor["life"]["first_step"]
            )
    fitting["unanswered"] = max(fitting["unanswered"] + (-1 if is_answered else 1), 0)
    return found


@kernel
def is_zero(bins: Record, value: float) -> bool:
    """For a value less its origin."""
    return bool(abs(bins["origin"] + value) <= 1e-6 * abs(bins["origin"]))


@kernel
def is_in_use(sensor: Record, view: int) -> bool:
    """With no model of its conditions, a sensor is compared with its own past."""
    return view == CONDITIONS or not is_blank(sensor["models"][view])


@kernel
def take(
    sensor: Record,
    rule: Record,
    view: int,
    residual: float,
    steps: float,
    is_sound: bool,
    is_off: bool,
    is_lasting: bool,
) -> bool:
    """A residual that stands for `steps` steps. False if it was set aside.

    `is_off`: the sensor read exactly zero. `is_lasting`: the next reading is like this one.
    """
    test, screen, found = sensor["tests"][view], sensor["screens"][view], sensor["states"][view]
    if np.isnan(residual):
        return False
    value = residual - states.recognise(found, residual - test["means"][4], steps)
    if is_off and found["count"] and abs(value - test["means"][4]) < 0.5 * abs(found["levels"][1]):
        return False  # A stop says nothing of wear, or of noise.
    screened = screen_value(screen, value, sensor["bins"]["resolution"], is_lasting)
    screened = screened if rule["uses"]["spikes"] else value
    if (
        screen["has_jumped"]
        and is_sound
        and rule["uses"]["states"]
        and _is_a_new_state(sensor, rule, view, value, is_off)
    ):
        return False
    if np.isnan(screened):
        return False
    is_sound = is_sound and not screen["has_jumped"]
    reference.add(test, screened, 3.0 if screen["has_jumped"] else steps, is_sound)
    if is_sound:
        states.refine(found, screened - reference.centre_of(test))
    if view == sensor["fitting"]["lead"]:
        _take_noise(sensor, value, steps, is_sound)
    return True


@kernel
def _is_a_new_state(sensor: Record, rule: Record, view: int, value: float, is_off: bool) -> bool:
    """A young sensor's jump that is too small to warn is a way of running. So is one of its first starts or stops."""
    test, found, bins = sensor["tests"][view], sensor["states"][view], sensor["bins"]
    moved = value - test["means"][1]
    was_off = is_blank(sensor["models"][view]) and is_zero(bins, test["means"][1])
    is_starting = (is_off or was_off) and test["steps"] < STARTING_READINGS
    margin = reference.margin_at(test, variable(1), variable(1), least_change(sensor, rule))
    is_small = is_apart(sensor, view, moved) and abs(value - reference.baseline_of(test)) < margin
    if test["is_mature"] or not (is_starting or is_small):
        return False
    states.move(found, states.add(found, moved, 0.0))
    sensor["screens"][view]["level"] = test["means"][1]
    if is_starting and was_off:
        sensor["screens"][view]["count"], sensor["screens"][view]["scatter"] = 2, 0.02 * abs(moved)
        restart(sensor, view)
        restart(sensor, variable(NOISE))
        reference.set_means(test, value - moved)
    return True


@kernel
def is_apart(sensor: Record, view: int, distance: float) -> bool:
    """Whether a level this far off is something else, such as a stop, and no part of the noise."""
    test = sensor["tests"][view]
    noise = test["references"][0]["sd"][0] if test["kept"] else noise_of(sensor["screens"][view])
    return bool(abs(distance) > _APART_SDS * max(noise, 0.3 * sensor["bins"]["resolution"]))


@kernel
def _take_noise(sensor: Record, residual: float, steps: float, is_sound: bool) -> None:
    """The mean distance from one step to the next, which a moving level hardly changes."""
    test, score = sensor["tests"][NOISE], sensor["score"]
    distance, score["last_residual"] = abs(residual - score["last_residual"]), residual
    if not np.isnan(distance):
        usual = max(test["means"][2], reference.centre_of(test)) if test["kept"] else np.inf
        distance = min(
            distance, 3 * usual + sensor["bins"]["resolution"]
        )  # So that one spike counts for little.
        reference.add(test, distance, steps, is_sound and not sensor["changes"][SPREAD]["side"])


@kernel
def restart(sensor: Record, index: int) -> None:
    """Forget one series' references."""
    reference.restart(sensor["tests"][index], scale_ratio(sensor))
    if index == NOISE:
        sensor["score"]["last_residual"], sensor["score"]["step"] = np.nan, step_length(sensor)
        sensor["changes"][SPREAD]["side"] = 0


@kernel
def update_references(sensor: Record, rule: Record, is_sound: bool) -> None:
    mature, budget = mature_steps(sensor), budget_steps(sensor, rule)
    for index in range(VIEWS + 1):
        test = sensor["tests"][index]
        if is_sound:
            reference.freeze_if_due(test, mature)
        # Noise is bursty at every scale, so none of its means counts as long.
        reference.set_bounds(
            test, rule["uses"], budget, mature, reference.LONG_SCALE + reference.SCALES * (index == NOISE)
        )
    sensor["score"]["baseline"] = reference.baseline_of(sensor["tests"][sensor["fitting"]["lead"]])


@kernel
def widening(sensor: Record) -> float:
    """How many times noisier than usual the sensor is now, less the noise of that figure itself."""
    test = sensor["tests"][NOISE]
    usual = max(reference.baseline_of(test), sensor["bins"]["resolution"], 1e-30)
    found = max(test["means"][2] / usual - 0.3, test["means"][4] / usual - 0.15, 1.0)
    return float(found * (1.25 if sensor["changes"][SPREAD]["side"] > 0 else 1.0)) if test["kept"] else 1.0


@kernel
def begin_screen(screen: Record, values: Floats) -> None:
    """Make ready to screen `values`, from the first, with a rough idea of their noise. NaNs are passed over."""
    first, count, changes = np.full(5, np.nan), 0, np.empty(values.size)
    for row in range(values.size):
        changes[row] = abs(values[row] - values[max(row - 1, 0)])
        if count < first.size and not np.isnan(values[row]):
            first[count], count = values[row], count + 1
    level, change = quantile_of(first, 0.5), quantile_of(changes, 0.75)
    screen["level"], screen["scatter"] = (
        0.0 if np.isnan(level) else level,
        0.0 if np.isnan(change) else 0.5 * change,
    )
    screen["count"], screen["away"] = 8, 0


@kernel
def noise_of(screen: Record) -> float:
    """The sd from step to step, as it is now."""
    return float(1.25 * screen["scatter"])


@kernel
def screen_value(screen: Record, value: float, resolution: float, is_lasting: bool) -> float:
    """The value, clipped to the running level; NaN while it is set aside as a possible spike."""
    gap, noise = value - screen["level"], noise_of(screen)
    bound, screen["has_jumped"] = _CLIP_SDS * noise + resolution, 0
    if abs(gap) > 0.01 * resolution:  # A sensor at rest shows nothing of its noise.
        screen["count"] += 1
        screen["scatter"] += (min(abs(gap), bound) - screen["scatter"]) / min(screen["count"], _MEMORY_STEPS)
    if abs(gap) <= _JUMP_SDS * noise + 2 * resolution:
        clipped = screen["level"] + min(max(gap, -bound), bound)
        screen["level"], screen["away"] = screen["level"] + 0.4 * (clipped - screen["level"]), 0
        return float(clipped)
    screen["away"], is_huge = screen["away"] + 1, abs(gap) > _HUGE_SDS * noise
    if screen["away"] <= (1 if is_lasting and is_huge else _SPIKE_STEPS):
        return np.nan
    screen["level"], screen["away"], screen["has_jumped"] = value, 0, HUGE if is_huge else 1
    return value
