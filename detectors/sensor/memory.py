"""The memory of a machine: one buffer, with a head and a record for each sensor, made of the stages' own records."""

import numpy as np

from detectors.sensor.bins import BINS
from detectors.sensor.counter import COUNTER
from detectors.sensor.episode import CHANGE
from detectors.sensor.expect import SEEN
from detectors.sensor.gate import GATE
from detectors.sensor.life import LIFE
from detectors.sensor.limits import LIMIT, PASSING
from detectors.sensor.order import CLOCK, FIRST_WAITS
from detectors.sensor.records import FIRST_READINGS, KINDS, VIEWS, Buffer, Record, Records, layout
from detectors.sensor.reference import TEST
from detectors.sensor.regression import MODEL
from detectors.sensor.rests import RESTS
from detectors.sensor.sample import MOST_ROWS, SAMPLE
from detectors.sensor.score import SCORE, SCREEN
from detectors.sensor.states import FOUND, NAMED
from detectors.sensor.validate import FAULT, VALIDITY

CONTROL = layout(("reset_id", "<i8"), ("paused", "<i8"), ("gate", GATE))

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
    ("judged_to", "<f8"),  # the latest position at which an episode was open; older readings take no steps
    ("gate", GATE),
    ("counter", COUNTER),
    ("limit", PASSING),
    ("is_present", "<i4"),  # their stretch past the limit is the sensor's own episode,
    ("is_untold", "<i4"),  # or is to be told as one that is over
    ("opened_behind", "<f8"),  # `front` as it was when they opened that episode
    ("passed_from", "<f8"),  # the last of their stretches that was told
    ("passed_to", "<f8"),
)

FITTING = layout(
    ("next_review", "<i8"),  # of the models,
    ("wait", "<i8"),  # and the steps since the last
    ("follows", "<i8"),  # a signature of the rule that they were fitted under
    ("unanswered", "<i8"),  # recent steps for which they had no answer, less those for which they had
    ("sampled", "<i8"),  # steps that the sample stands for
    ("lead", "<i8"),  # the view that explains most
)

SENSOR = layout(
    # Order
    ("clock", CLOCK),
    ("control", CONTROL),
    ("backlog", BACKLOG),
    # Validate
    ("counter", COUNTER),
    ("validity", VALIDITY),
    ("rests", RESTS),
    ("fault", FAULT),
    # Bin
    ("bins", BINS),
    # Expect
    ("seen", SEEN),
    ("fitting", FITTING),
    ("models", MODEL, VIEWS),
    # Episode
    ("life", LIFE),
    ("changes", CHANGE, KINDS),
    ("limit", LIMIT),
    ("false_limit", PASSING),  # passed by values that look false
    # Score. A snapshot ends after the first of these.
    ("score", SCORE),
    ("states", FOUND, VIEWS),
    ("screens", SCREEN, VIEWS),
    ("tests", TEST, VIEWS + 1),
    ("column", "<f4", MOST_ROWS),  # its part of the machine's sample
)
HEAD = layout(("sample", SAMPLE), ("named", NAMED))
HEAD_BYTES = HEAD.itemsize

_NEW = np.zeros(1, SENSOR)
for _gate in (_NEW["control"]["gate"], _NEW["backlog"]["gate"]):
    _gate["heard_at"] = _gate["stopped_from"] = _gate["running_from"] = -np.inf
for _part in ("limit", "backlog"):
    _NEW[_part]["passed_from"] = _NEW[_part]["passed_to"] = -np.inf
_NEW["clock"]["floor"] = _NEW["backlog"]["judged_to"] = _NEW["validity"]["novel_at"] = -np.inf
_NEW["clock"]["waits"] = FIRST_WAITS


def new_machine() -> Buffer:
    machine = np.zeros(HEAD_BYTES, np.uint8)
    head_of(machine)["named"]["since"] = -np.inf
    return machine


def head_of(machine: Buffer) -> Record:
    """A view: writing to it changes the buffer. So is `sensors_of`."""
    return machine[:HEAD_BYTES].view(HEAD)[0]


def sensors_of(machine: Buffer) -> Records:
    return machine[HEAD_BYTES:].view(SENSOR)


def with_sensor(machine: Buffer, alone: Buffer | None = None) -> Buffer:
    """A copy with one more sensor: a new one, or the one that `alone` holds. That has no part in the sample yet."""
    grown = np.concatenate([machine, _NEW.view(np.uint8) if alone is None else alone[HEAD_BYTES:]])
    sensors_of(grown)[-1]["column"][: head_of(machine)["sample"]["rows"]] = np.nan
    return grown


def clear_sensor(machine: Buffer, slot: int) -> None:
    """Forget all about it. Sensors that followed it find it missing, and are fitted anew."""
    sensors, head = sensors_of(machine), head_of(machine)
    rows, sensors[slot] = head["sample"]["rows"], _NEW[0]
    sensors[slot]["column"][:rows] = np.nan
    models = sensors["models"]
    in_use = np.arange(models["drivers"].shape[-1]) < models["count"][..., None]
    models["centres"][in_use & (models["drivers"] == slot)] = np.nan
    if np.isnan(sensors["column"][:, :rows]).all():  # The sample begins again, as the usage meter may.
        head["sample"], head["named"]["steps"], head["named"]["since"] = np.zeros((), SAMPLE), 0, -np.inf
