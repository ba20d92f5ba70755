"""The memory of a machine: one buffer, with a head and a record for each sensor, made of the stages' states."""

import numpy as np

from detectors._numeric import kernel
from detectors.sensor.expect.conditions import SEEN
from detectors.sensor.expect.regression import MODEL
from detectors.sensor.expect.sample import MOST_ROWS, SAMPLE
from detectors.sensor.place.bins import BINS
from detectors.sensor.place.clock import CLOCK, FIRST_READINGS, TIME
from detectors.sensor.place.counter import COUNTER
from detectors.sensor.place.gate import GATE
from detectors.sensor.place.order import FIRST_WAITS
from detectors.sensor.place.rests import RESTS
from detectors.sensor.place.validity import VALIDITY
from detectors.sensor.records import DAY, VIEWS, Buffer, Record, Records, layout
from detectors.sensor.rules import budget_readings
from detectors.sensor.tell.episode import DRIFT, SPREAD
from detectors.sensor.tell.fault import FAULT
from detectors.sensor.tell.limit import LIMIT, PASSING
from detectors.sensor.test.jumps import JUMPS
from detectors.sensor.test.reference import TEST

CONTROL = layout(
    ("reset_id", "<i8"),
    ("paused", "<i8"),
    ("gate", GATE),
)

BACKLOG = layout(
    ("count", "<i8"),  # readings that were older than the sensor's latest, and new
    ("seen", "<i8"),  # older ones of any kind, since its clock was last turned back
    ("positions", "<f8", FIRST_READINGS),  # the last of them to arrive, last first
    ("values", "<f8", FIRST_READINGS),
    ("levels", "<f8", 5),  # the last few as they were judged: rates, and none that is false
    ("front", "<f8"),  # the sensor's latest position when they came,
    ("in_a_row", "<i4"),  # and how many have come since it moved
    ("surprises", "<i4"),  # those of them that the bins could not have held
    ("bin_at", "<f8"),  # the bin that they are filling
    ("bin_count", "<i4"),
    ("last_residual", "<f8"),
    ("judged_to", "<f8"),  # the latest position at which an episode was open; older readings take no steps
    ("gate", GATE),
    ("counter", COUNTER),
    ("limit", PASSING),
    ("is_present", "<i4"),  # their stretch past the limit is the sensor's own episode,
    ("is_owed", "<i4"),  # or is to be told as one that is over
    ("opened_behind", "<f8"),  # `front` as it was when they opened that episode
    ("passed_from", "<f8"),  # the last of their stretches that was told
    ("passed_to", "<f8"),
)

LIFE = layout(
    ("has_begun", "<i4"),
    ("is_idle", "<i4"),  # the machine was stopped at the last step
    ("first_step", "<i8"),  # of this life: since the last repair, or the end of a long episode
    (
        "shift",
        "<f8",
    ),  # by which repairs have moved its sound level; taken off its values before they are compared
)

FITTING = layout(
    ("next_review", "<i8"),  # of the models,
    ("wait", "<i8"),  # and the steps since the last
    ("follows", "<i8"),  # a signature of the rule that they were fitted under
    ("unanswered", "<i8"),  # recent steps for which they had no answer, less those for which they had
    ("sampled", "<i8"),  # steps that the sample stands for
    ("lead", "<i8"),  # the view that explains most
)

LOOKS = layout(
    ("departure", "<f8"),  # at the last step, as a signed multiple of its bound
    ("by_conditions", "<f8"),  # the same in that view alone
    ("outside", "<i8"),  # steps in a row past a bound
    ("next_trend", "<i8"),  # the step of the Wiener test's next look,
    ("trends", "<i8"),  # and how many it has had
)

SPREAD_TEST = VIEWS
SENSOR = layout(
    # Place
    ("clock", CLOCK),
    ("control", CONTROL),
    ("backlog", BACKLOG),
    ("counter", COUNTER),
    ("validity", VALIDITY),
    ("rests", RESTS),
    ("bins", BINS),
    # Expect
    ("seen", SEEN),
    ("fitting", FITTING),
    ("models", MODEL, VIEWS),
    # Test
    ("looks", LOOKS),
    ("jumps", JUMPS, VIEWS),
    ("tests", TEST, VIEWS + 1),
    # Tell
    ("life", LIFE),
    ("drift", DRIFT),
    ("spread", SPREAD),
    ("limit", LIMIT),
    ("false_limit", PASSING),  # passed by values that look false
    ("fault", FAULT),
    ("column", "<f4", MOST_ROWS),  # its part of the machine's sample
)
HEAD_BYTES, _COLUMN_BYTES = SAMPLE.itemsize, 4 * MOST_ROWS
_WEEK_OF_HOURS, _LEAST_MATURE_STEPS = 168.0, 24.0

_NEW = np.zeros(1, SENSOR)
for _gate in (_NEW["control"]["gate"], _NEW["backlog"]["gate"]):
    _gate["heard_at"] = _gate["stopped_from"] = _gate["running_from"] = -np.inf
for _part in ("limit", "backlog"):
    _NEW[_part]["passed_from"] = _NEW[_part]["passed_to"] = -np.inf
_NEW["clock"]["floor"] = _NEW["backlog"]["judged_to"] = _NEW["validity"]["novel_at"] = -np.inf
_NEW["clock"]["waits"] = FIRST_WAITS


def new_machine() -> Buffer:
    return np.zeros(HEAD_BYTES, np.uint8)


def sensors_of(machine: Buffer) -> Records:
    """A view: writing to it changes the buffer."""
    return machine[HEAD_BYTES:].view(SENSOR)


def with_sensor(machine: Buffer) -> Buffer:
    """A copy with one more sensor."""
    grown = np.concatenate([machine, _NEW.view(np.uint8)])
    grown[-_COLUMN_BYTES:].view(np.float32)[: rows_of(machine)] = np.nan
    return grown


def rows_of(machine: Buffer) -> int:
    return int(machine[:8].view(np.int64)[0])


def clear_sensor(machine: Buffer, slot: int) -> None:
    """Forget all about it. Sensors that followed it find it missing, and are fitted anew."""
    sensors = sensors_of(machine)
    sensors[slot] = _NEW[0]
    sensors[slot]["column"][: rows_of(machine)] = np.nan
    models = sensors["models"]
    in_use = np.arange(models["drivers"].shape[-1]) < models["count"][..., None]
    models["centres"][in_use & (models["drivers"] == slot)] = np.nan
    if np.isnan(sensors["column"][:, : rows_of(machine)]).all():
        machine[:HEAD_BYTES] = 0  # The sample begins again, as the usage meter may.


@kernel
def step_length(sensor: Record) -> float:
    return float(max(sensor["bins"]["width"], sensor["clock"]["spacing"], 1e-12))


@kernel
def budget_steps(sensor: Record, rule: Record) -> float:
    share = sensor["clock"]["spacing"] / step_length(sensor)
    return float(max(budget_readings(sensor["clock"], rule) * share, 100.0))


@kernel
def steps_in(sensor: Record, days: float) -> float:
    """0 on usage, which has no days."""
    return days * DAY / step_length(sensor) if sensor["clock"]["axis"] == TIME else 0.0


@kernel
def mature_steps(sensor: Record) -> float:
    """How much a reference must cover to be trusted: a week, or if read more than hourly, at least two days."""
    return float(
        max(min(steps_in(sensor, 7.0), max(steps_in(sensor, 2.0), _WEEK_OF_HOURS)), _LEAST_MATURE_STEPS)
    )


@kernel
def brief_steps(sensor: Record) -> float:
    """An excursion that is over sooner, such as a long weekend, may be a way of running."""
    return max(steps_in(sensor, 4.0), _LEAST_MATURE_STEPS)


@kernel
def least_change(sensor: Record, rule: Record) -> float:
    return float(max(rule["least_change"], 1.5 * sensor["bins"]["resolution"]))


@kernel
def scale_ratio(sensor: Record) -> float:
    """The longest mean is of 1,024 steps or a month, whichever is longer."""
    return float((max(steps_in(sensor, 30.0), 1024.0) / 4) ** 0.125)
