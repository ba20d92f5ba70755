"""What the sensors read before each failure that was missed, gathered in bounded memory."""

import numpy as np

from service.backtest.card import Scorecard
from service.backtest.score import Score
from service.library.survey import Survey
from service.pictures.figure import Picture
from service.pictures.timelines import miss_picture

_BINS, _WINDOWS_SHOWN = 180, 3


def pictures_of_misses(survey: Survey, found: Score, card: Scorecard, most: int) -> list[Picture]:
    misses = [outcome for outcome in found.observed if outcome.lead is None][:most]
    span = _WINDOWS_SHOWN * card.window
    # For each miss, sensor and bin: the count of readings, and the sums of their positions and values.
    sums = [np.zeros((3, len(survey.sensors[miss.machine.name]) * _BINS)) for miss in misses]
    by_machine: dict[str, list[int]] = {}
    for number, miss in enumerate(misses):
        by_machine.setdefault(miss.machine.name, []).append(number)
    for block in survey.history.blocks() if misses else ():
        for asset, positions, columns, values in survey.measured(block, card.timed):
            for number in by_machine.get(asset, ()):
                end = misses[number].fault.incident.at
                start = max(end - span, survey.extents(card.timed)[asset][0])
                kept = (positions >= start) & (positions <= end)
                bins = np.minimum((positions[kept] - start) / (end - start) * _BINS, _BINS - 1).astype(int)
                for total, weights in zip(sums[number], (None, positions[kept], values[kept]), strict=True):
                    total += np.bincount(columns[kept] * _BINS + bins, weights, total.size)
    pictures = []
    for miss, totals in zip(misses, sums, strict=True):
        by_sensor = zip(
            survey.sensors[miss.machine.name], totals.reshape(3, -1, _BINS).swapaxes(0, 1), strict=True
        )
        series = {
            name: (rows[1:, rows[0] > 0] / rows[0, rows[0] > 0]) for name, rows in by_sensor if rows[0].any()
        }
        cases = [judged.case for judged in found.cases if judged.machine is miss.machine]
        pictures.append(miss_picture(miss, series, cases, card))
    return pictures
