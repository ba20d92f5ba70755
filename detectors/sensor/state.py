"""The memory of one sensor: a fixed record of about 6 kB, kept as plain bytes.

This layout is a stored format. A change needs a new FORMAT and a migration in `load_state`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.wiener.noisy import WINDOW

FORMAT = 1
MOST_SCALES = 9
FIRST_READINGS = 9
"""Held back until the spacing and the noise can be judged."""

SCALE = np.dtype(
    [
        ("size", "<i8"),  # readings in a block
        ("filled", "<i8"),  # blocks held
        ("count", "<i8"),  # readings in the block being built,
        ("total", "<f8"),  # their sum,
        ("span", "<f8"),  # and the time they took
        ("aged", "<i8"),  # blocks that have left the window since `high` and `low` last turned over
        ("high", "<f4", 2),  # extremes of the blocks that have left it, this period and the one before
        ("low", "<f4", 2),
        ("increments", "<f8", 4),  # between blocks: their count, mean, mean square and mean lagged product
        ("deviate", "<f8"),  # of the latest test, signed by its slope; 0 unless it was significant
        ("age", "<i8"),  # of that drift, in readings
        ("means", "<f4", WINDOW),  # newest first, less `origin`
        ("spans", "<f4", WINDOW),
    ]
)

STATE = np.dtype(
    [
        ("format", "<i8"),
        ("axis", "<i8"),  # UNKNOWN, TIME or USAGE
        ("reset_id", "<i8"),
        ("paused", "<i8"),
        ("stopped", "<i8"),  # by the gate
        ("gate_at", "<f8"),  # position of the latest gate reading
        ("running_from", "<f8"),
        # The clock.
        ("seen", "<i8"),
        ("positions", "<f8", FIRST_READINGS),  # of the latest readings, newest first
        ("values", "<f8", FIRST_READINGS),
        ("spacing", "<f8"),
        ("held", "<i8"),  # whether a reading far ahead awaits confirmation
        ("held_position", "<f8"),
        ("held_value", "<f8"),
        ("before_leap", "<f8"),
        ("after_leap", "<f8"),
        ("stragglers", "<i8"),
        ("floor", "<f8"),  # readings up to here are from before a reset
        # Readings that were learnt.
        ("count", "<i8"),
        ("at", "<f8"),  # position of the latest
        ("recent", "<f8", FIRST_READINGS),  # newest first
        ("first_spans", "<f8", FIRST_READINGS),
        ("origin", "<f8"),
        ("scatter", "<f8"),
        ("moments", "<f8", 3),  # of the clipped deviations from `level`
        ("least_step", "<f8"),  # between readings that differ,
        ("steps", "<i8"),  # and how many have
        ("quantum", "<f8"),
        ("usual_gap", "<f8"),  # the longest of late
        ("level", "<f8"),  # the median of the last five, less `origin`
        ("per_day", "<i8"),
        ("day_from", "<f8"),  # position and count at which the pace was last measured
        ("day_count", "<i8"),
        ("odd_days", "<i8"),  # in a row whose pace was far from `per_day`
        ("settled_at", "<i8"),  # the count from which cycles have been seen twice
        # The drift episode.
        ("side", "<i8"),  # 0 while none is open
        ("scale", "<i8"),
        ("onset_count", "<i8"),
        ("onset_at", "<f8"),
        ("baseline", "<f8"),
        ("has_baseline", "<i8"),
        ("wander", "<f8"),  # variance per reading
        ("noise", "<f8"),
        ("peak", "<f8"),
        ("peak_count", "<i8"),
        ("drift_p", "<f8"),
        ("rested_at", "<i8"),  # the count at which it was seen to have levelled off; 0 before
        ("renewed", "<i8"),  # a new drift has replaced it, which is yet to be reported
        ("first_onset_count", "<i8"),  # of the drift that led to the plateau which this one left; 0 for none
        ("first_onset_at", "<f8"),
        ("first_baseline", "<f8"),
        ("away_at", "<f8"),  # the position at which it was last seen to last
        ("ended_at", "<i8"),  # the count at which the last one resolved
        ("quiet", "<i8"),  # it looks like an excursion that has passed before, and is not reported yet
        ("opening_age", "<i8"),  # readings from its onset to its detection
        ("passed_at", "<f8", 2),  # of the last excursion down and up that passed: its end,
        ("passed_peak", "<f8", 2),  # its size
        ("passed_age", "<i8", 2),  # and its `opening_age`
        # The limit episode.
        ("outside", "<i8"),  # readings in a row past a limit
        ("outside_from", "<f8"),
        ("outside_side", "<i8"),
        ("inside", "<i8"),
        ("since_passed", "<i8"),  # readings since it last stayed past a limit,
        ("patience", "<i8"),  # and how many of them end the episode
        ("limit_stage", "<i8"),  # CLEAR, LIKELY or PASSED
        ("limit_side", "<i8"),
        ("next_forecast", "<i8"),
        ("next_search", "<i8"),
        ("unlikely", "<i8"),  # forecasts in a row
        ("chance", "<f8"),
        ("trend_p", "<f8"),
        ("forecast_scale", "<i8"),
        ("forecast_blocks", "<i8"),
        ("lags", "<i8"),  # a bit for each ARMA coefficient in use
        ("coefficients", "<f8", 5),
        ("scale_count", "<i8"),
        ("scales", SCALE, MOST_SCALES),
    ]
)

SETTINGS = np.dtype(
    [
        ("upper", "<f8"),  # infinite where there is no limit
        ("lower", "<f8"),
        ("horizon", "<f8"),  # 0 for the default
        ("chance", "<f8"),
        ("limit_readings", "<i8"),
        ("budget_readings", "<f8"),
        ("budget_seconds", "<f8"),
        ("least_change", "<f8"),
        ("gated", "<i8"),
    ]
)

UNKNOWN, TIME, USAGE = 0, 1, 2
CLEAR, LIKELY, PASSED = 0, 1, 2
DAY = 86400.0

Buffer = NDArray[np.uint8]
Record = Any
"""One element of STATE, SCALE or SETTINGS. Fields are read by name, in Python and in numba alike."""


_NEW = np.zeros(1, STATE)
_NEW["format"] = FORMAT
_NEW["gate_at"] = _NEW["running_from"] = _NEW["before_leap"] = _NEW["floor"] = -np.inf


def new_state() -> Buffer:
    return _NEW.view(np.uint8).copy()


def fields(buffer: Buffer) -> Record:
    """A view: writing to it changes the buffer."""
    return buffer.view(STATE)[0]


_HEAD_BYTES = STATE.itemsize - MOST_SCALES * SCALE.itemsize


def dump_state(buffer: Buffer) -> bytes:
    """Scales that are not in use are all zeros, and are left off."""
    used = int(buffer[_HEAD_BYTES - 8])
    return buffer[: _HEAD_BYTES + used * SCALE.itemsize].tobytes()


def load_state(data: bytes) -> Buffer:
    if (
        len(data) < _HEAD_BYTES
        or data[0] != FORMAT
        or len(data) != _HEAD_BYTES + data[_HEAD_BYTES - 8] * SCALE.itemsize
    ):
        raise ValueError("not a sensor's state of a known format")
    buffer = np.zeros(STATE.itemsize, np.uint8)
    buffer[: len(data)] = np.frombuffer(data, np.uint8)
    return buffer
