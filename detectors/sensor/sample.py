"""The rows that models are fitted to: moments at which all of a machine's sensors are noted together.

Every moment is kept until the table is full. After that the chance of being kept falls with the square root of age, so
that the table holds every season, and also enough of last week.
"""

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of
from detectors.sensor import states
from detectors.sensor.expect import value_of
from detectors.sensor.records import Record, Records, layout
from detectors.sensor.rules import mature_steps, steps_in

MOST_ROWS = 288
_FREED = 24

SAMPLE = layout(
    ("rows", "<i8"),
    ("origin", "<f8"),
    ("latest", "<f8"),  # the position of the newest row
    ("positions", "<f4", MOST_ROWS),  # oldest first, less `origin`
)


@kernel
def offer(head: Record, sensors: Records, slot: int, index: int, state: int) -> None:
    """The moment of one of a sensor's bins becomes a row if it is new, and another sensor has a value for it too.

    Each sensor keeps its own column of the table, in its field `column`.
    """
    sample, binned = head["sample"], sensors[slot]["bins"]
    at = binned["closed"][index]["at"]
    if sample["rows"] and at < sample["latest"] + 0.5 * binned["width"]:
        return
    values, known, live = np.empty(sensors.size), 0, 0
    for other in range(sensors.size):
        if other == slot:
            values[other] = binned["closed"][index]["mean"] - sensors[slot]["life"]["shifts"][state]
        else:
            values[other] = value_of(sensors[other], at, binned["width"], state)
        known, live = known + (not np.isnan(values[other])), live + (sensors[other]["bins"]["width"] > 0)
    if known >= min(live, 2):
        states.learn_levels(head["named"], state, sensors, values, mature_steps(sensors[slot]))
        row = _new_row(sample, sensors, at)
        for other in range(sensors.size):
            sensors[other]["column"][row] = values[other]


@kernel
def knows(named: Record, sensor: Record, state: int) -> bool:
    """Whether a state has run for long enough to be judged: for a day, and at least twelve steps."""
    return bool(not named["codes"][state] or named["steps"][state] >= max(steps_in(sensor, 1.0), 12))


@kernel
def rows_before(sample: Record, sensors: Records, slot: int, until: float) -> tuple[Floats, Floats]:
    """Those in which this sensor has a value: their positions, and a table of every sensor's values, less outliers."""
    kept, count = np.empty(sample["rows"], np.int64), 0
    for row in range(sample["rows"]):
        kept[count], at = row, sample["origin"] + sample["positions"][row]
        count += at < until and not np.isnan(sensors[slot]["column"][row])
    positions, table = np.empty(count), np.empty((sensors.size, count))
    for index in range(count):
        positions[index] = sample["origin"] + sample["positions"][kept[index]]
    for other in range(sensors.size):
        for index in range(count):
            table[other, index] = sensors[other]["column"][kept[index]]
        blank_outliers(table[other])
    return positions, table


@kernel
def blank_outliers(column: Floats) -> None:
    """Spikes and false values become NaN: those further outside the bulk than the bulk is wide."""
    low, high = quantile_of(column, 0.03), quantile_of(column, 0.97)
    for row in range(column.size):
        if not 2 * low - high <= column[row] <= 2 * high - low:
            column[row] = np.nan


@kernel
def _new_row(sample: Record, sensors: Records, position: float) -> int:
    if sample["rows"] == MOST_ROWS:
        _thin(sample, sensors)
    if not sample["rows"]:
        sample["origin"] = position
    sample["positions"][sample["rows"]], sample["latest"] = position - sample["origin"], position
    sample["rows"] += 1
    return int(sample["rows"] - 1)


@kernel
def forget_after(sample: Record, position: float) -> None:
    """For a clock that was turned back."""
    while sample["rows"] and sample["origin"] + sample["positions"][sample["rows"] - 1] >= position:
        sample["rows"] -= 1
    sample["latest"] = min(sample["latest"], position)


@kernel
def _thin(sample: Record, sensors: Records) -> None:
    """Each row's luck is a hash of its position: a regular stride would keep the same few hours of every day."""
    positions, ranks = sample["positions"], np.empty(MOST_ROWS)
    newest = np.float64(positions[MOST_ROWS - 1])
    lately, bits = (newest - positions[MOST_ROWS - 1 - _FREED]), positions.view(np.uint32)
    for row in range(MOST_ROWS):
        mixed = (np.uint64(bits[row]) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
        ranks[row] = np.float64(mixed >> np.uint64(11)) * np.sqrt(newest - positions[row] + lately)
    cut = quantile_of(ranks, 1 - _FREED / MOST_ROWS)
    kept, count = np.empty(MOST_ROWS, np.int64), 0
    for row in range(MOST_ROWS):
        kept[count] = row
        count += ranks[row] < cut
    for row in range(count):
        positions[row] = positions[kept[row]]
    for slot in range(sensors.size):
        column = sensors[slot]["column"]
        for row in range(count):
            column[row] = column[kept[row]]
    sample["rows"] = count
