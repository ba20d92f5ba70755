"""References from past residuals: for a sensor's first steps, and when a new model takes over."""

import math

import numpy as np

from detectors._numeric import Floats, kernel, quantile_of, variable
from detectors.sensor.expect.regression import is_blank, predict_rows
from detectors.sensor.memory import SPREAD_TEST, mature_steps, scale_ratio, step_length
from detectors.sensor.place.bins import WHOLE
from detectors.sensor.records import CONDITIONS, NEIGHBOURS, Record, Records
from detectors.sensor.tell import limit
from detectors.sensor.test import jumps, reference
from detectors.sensor.watch.comparing import add_spread


@kernel
def begin(sensor: Record) -> None:
    """From its first steps, on its own: it has no drivers yet."""
    bins = sensor["bins"]
    values = np.empty(bins["filled"])
    for index in range(values.size):
        one = bins["closed"][index]
        values[index], one["residual"][CONDITIONS], one["used"][CONDITIONS] = one["mean"], one["mean"], WHOLE
    _replay(sensor, variable(CONDITIONS), values, np.full(values.size, 1.0))
    limit.begin_turns(sensor["limit"], bins["origin"] + quantile_of(values[:3], 0.5))
    sensor["life"]["has_begun"], sensor["fitting"]["sampled"] = 1, bins["steps"]


@kernel
def adopt(
    sensor: Record, view: int, fitted: Records, held_out: Floats, table: Floats, positions: Floats
) -> None:
    """Put `fitted[view]` to use, with references from its residuals on the rows that it was not fitted to."""
    models, fitting, rows = sensor["models"], sensor["fitting"], held_out.size
    models[view] = fitted[view]
    is_sharper = is_blank(models[CONDITIONS]) or models[NEIGHBOURS]["noise"] < models[CONDITIONS]["noise"]
    lead = NEIGHBOURS if is_sharper and not is_blank(models[NEIGHBOURS]) else CONDITIONS
    if lead != fitting["lead"]:
        fitting["lead"] = lead
        restart_spread(sensor)
    noise, tested, steps, total = (
        predict_rows(models[view], table, positions)[2],
        np.empty(rows),
        np.empty(rows),
        0.0,
    )
    for row in range(rows):
        tested[row] = held_out[row] / noise[row]
        steps[row] = math.sqrt(positions[rows - 1] - positions[row] + sensor["bins"]["width"])
        total += steps[row]
    for row in range(rows):  # The sample keeps fewer of the older rows, so each stands for more steps.
        steps[row] = 1 + max(fitting["sampled"] - rows, 0) * steps[row] / total
    for side in range(2):  # The jumps that were usual were measured by the old model.
        sensor["jumps"][view]["usual_size"][side] = 0.0
    _replay(sensor, view, tested, steps)
    _rewrite_bins(sensor, view, held_out, positions)


@kernel
def restart_spread(sensor: Record) -> None:
    """An open episode was measured against the old reference, and ends with it."""
    reference.restart(sensor["tests"][SPREAD_TEST], scale_ratio(sensor))
    sensor["spread"]["last_residual"], sensor["spread"]["is_open"] = np.nan, 0
    sensor["spread"]["step"] = step_length(sensor)


@kernel
def _replay(sensor: Record, view: int, residuals: Floats, steps: Floats) -> None:
    test, screen, mature = sensor["tests"][view], sensor["jumps"][view], mature_steps(sensor)
    jumps.begin(screen, residuals)
    reference.restart(test, scale_ratio(sensor))
    leads = view == sensor["fitting"]["lead"]
    if leads:
        restart_spread(sensor)
    for row in range(residuals.size):
        if not np.isnan(residuals[row]):
            value = jumps.screen(screen, residuals[row], sensor["bins"]["resolution"], steps[row])
            if not np.isnan(value):
                reference.add(test, value, steps[row], row >= 0)
                reference.freeze_if_due(test, mature)
                if leads:
                    add_spread(sensor, residuals[row], steps[row], leads)
                    reference.freeze_if_due(sensor["tests"][SPREAD_TEST], mature)


@kernel
def _rewrite_bins(sensor: Record, view: int, residuals: Floats, positions: Floats) -> None:
    """The bins' residuals were from another model. Those that hold a row of the sample get the new one's."""
    bins, row = sensor["bins"], 0
    closed = bins["closed"]
    for index in range(bins["filled"]):
        one, total, count, until = closed[index], 0.0, 0, np.inf
        if index + 1 < bins["filled"]:
            share = one["steps"] / (one["steps"] + closed[index + 1]["steps"])
            until = one["at"] + share * (closed[index + 1]["at"] - one["at"])
        while row < residuals.size and positions[row] < until:
            if not np.isnan(residuals[row]):
                total, count = total + residuals[row], count + 1
            row += 1
        one["residual"][view] = total / count if count else 0.0
        one["used"][view] = min(math.ceil(WHOLE * count / one["steps"]), WHOLE)
        if count and view == sensor["fitting"]["lead"]:
            one["expected"] = one["mean"] - one["residual"][view]
