"""A sensor's present life, which begins at a repair or when a change settles. Its level is then the baseline.

What was learnt of load and noise is kept from life to life, so a new one is watched as sharply as the last.
"""

import numpy as np

from detectors._numeric import kernel, variable
from detectors.sensor import attribute, bins, reference, score
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, NOISE, VIEWS, Record, Records, layout
from detectors.sensor.states import MOST_NAMED

_CLEAR_ERRORS = 2.5
"""A few steps give a worse baseline than the old one, unless they differ from it by this many standard errors."""

LIFE = layout(
    ("has_begun", "<i4"),
    ("is_idle", "<i4"),  # the machine was stopped at the last step
    ("first_step", "<i8"),
    ("lasting", "<f8"),  # the sum of the changes that have settled since the last repair,
    ("lasting_since", "<f8"),  # and when the first of them began
    ("worn", "<f8"),  # the signed size of the last warning that settled or was repaired
    ("usual", "<f8"),  # a running mean of its values, less their shifts
    ("expected", "<f4", VIEWS),  # and of what each view expected of those
    ("shifts", "<f4", MOST_NAMED),  # in each named state: what that and its earlier lives add to its values
)


@kernel
def age(sensor: Record) -> int:
    return int(sensor["bins"]["steps"] - sensor["life"]["first_step"])


@kernel
def note_lasting(life: Record, moved: float, margin: float, onset: float, is_told: bool) -> None:
    """Changes that settle add up. One that was not told, or a repair, can only take from them or clear them."""
    life["lasting_since"] = life["lasting_since"] if life["lasting"] else onset
    total = life["lasting"] + moved * (is_told or moved * life["lasting"] < 0)
    is_left = abs(total) > 0.5 * margin if is_told else total * life["lasting"] > 0 and abs(total) > margin
    life["lasting"] = total if is_left else 0.0


@kernel
def rebase(sample: Record, sensors: Records, slot: int, onset: float, steps: int, worn_steps: int) -> None:
    """Begin a life at the level of the last `steps` steps. What was learnt of the change, from `onset`, is forgotten.

    The values are shifted so that the sensor agrees with its neighbours again, since their models rest on it. What
    is then left in the view of its conditions is common to them all, and is taken off that view alone.
    """
    sensor, moved = sensors[slot], np.zeros(VIEWS)
    for view in range(VIEWS):
        baseline, noise = (
            reference.baseline_of(sensor["tests"][view]),
            score.noise_of(sensor["screens"][view]),
        )
        found = bins.mean_of(sensor["bins"], view, variable(0), steps) - baseline
        found *= abs(found) * np.sqrt(max(steps, 0)) > _CLEAR_ERRORS * noise
        moved[view] = moved[CONDITIONS] if np.isnan(found) or not score.is_in_use(sensor, view) else found
        sensor["screens"][view]["level"] -= moved[view]
    for state in range(MOST_NAMED):
        sensor["life"]["shifts"][state] += moved[NEIGHBOURS]
    sensor["models"][CONDITIONS]["weights"][0] += moved[CONDITIONS] - moved[NEIGHBOURS]
    sensor["life"]["first_step"], sensor["score"]["last_residual"] = sensor["bins"]["steps"], np.nan
    forget(sample, sensor, onset, variable(0))
    calm_down(sensors, slot)
    for view in range(VIEWS):
        reference.set_means(sensor["tests"][view], reference.baseline_of(sensor["tests"][view]))
    for index in range((NOISE + 1) * (worn_steps > 0)):
        reference.unlearn(sensor["tests"][index], worn_steps)


@kernel
def calm_down(sensors: Records, slot: int) -> None:
    """Make the running means forget an episode that is over."""
    attribute.release(sensors, slot)
    sensors[slot]["score"]["departure"] = 0.0
    for view in range(VIEWS):
        reference.set_means(sensors[slot]["tests"][view], reference.centre_of(sensors[slot]["tests"][view]))


@kernel
def forget(sample: Record, sensor: Record, since: float, steps: int) -> None:
    """Keep the rows `since` out of later models, and the last `steps` steps out of later trends and forecasts."""
    for row in range(sample["rows"]):
        if sample["origin"] + sample["positions"][row] >= since:
            sensor["column"][row] = np.nan
    index = sensor["bins"]["filled"]
    while index and steps > 0:
        index -= 1
        one = sensor["bins"]["closed"][index]
        one["used"][CONDITIONS], one["used"][NEIGHBOURS], steps = 0, 0, steps - one["steps"]
