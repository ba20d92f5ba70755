"""The cumulative plot, the probability map and the residual trend."""

import math
from collections.abc import Sequence

import numpy as np

from detectors import failures
from service.alarms import wording
from service.config.rules import AssetRule
from service.monitors.failures.history import History
from service.monitors.failures.look import view_of
from service.pictures.figure import GREY, Picture, line, picture, places, plain
from service.pictures.marks import Mark, add_marks, last_repair

_SHOWN = 40


def cumulative_picture(positions: Sequence[float], timed: bool, marks: Sequence[Mark]) -> Picture:
    """`positions` are in order."""
    first, last, count = positions[0], positions[-1], len(positions)
    x = places(positions, timed)
    steps = line("Failures", x, range(1, count + 1), mode="lines+markers" if count <= 200 else "lines")
    steps["line"]["shape"], traces = "hv", [steps]
    sentence = f"One failure, at {wording.moment(first, timed)}."
    if count > 1:
        traces.append(line("An even pace", [x[0], x[-1]], [1, count], GREY, "dot"))
        sentence = (
            f"{count:,} failures from {wording.moment(first, timed)} to {wording.moment(last, timed)}. "
            "Where the line steepens, failures come faster."
        )
    found = picture("Cumulative failures", sentence, traces, "" if timed else "Usage", "Failures so far")
    add_marks(found, marks, timed, first, max(2 * last - first, last_repair(marks, timed)))
    return found


def failure_pictures(history: History, rule: AssetRule) -> list[Picture]:
    view = view_of(history, rule, None, math.inf, None)
    if view.times.size < 2:
        return []
    table, first = failures.probability_map(view.times)[-_SHOWN:].T, max(view.times.size - _SHOWN, 0)
    smallest, residual = failures.smallest_lookback(view.times), failures.residual_test(view.times)
    cells = {
        "type": "heatmap",
        "x": list(range(first + 1, view.times.size + 1)),
        "y": list(range(1, len(table) + 1)),
        "z": [plain(np.log10(row)) for row in table],
        "customdata": [plain(row) for row in table],
        "hovertemplate": "Failure %{x}, p-v%{y} = %{customdata:.2g}<extra></extra>",
        "hoverongaps": False,
        "colorscale": [[0, "#a3170e"], [0.57, "#f0a35e"], [1, "#e4ebf2"]],
        "zmin": -3,
        "zmax": 0,
        "colorbar": {
            "tickvals": [-3, -2, -1.3, 0],
            "ticktext": ["0.001", "0.01", "0.05", "1"],
            "thickness": 12,
        },
    }
    when, change = places(view.positions[1:], view.timed), view.positions[residual.failure]
    pace = "faster" if residual.extreme > 0 else "slower"
    trend = f"Failures have come {pace} since {wording.moment(change, view.timed)} than before"
    if residual.p_value > 0.05:
        trend = "Failures show no change of pace beyond chance"
    return [
        picture(
            "Probability map",
            "The closest run at present is the last "
            f"{wording.counted(smallest.failures, 'failure')}, which a steady rate"
            f" gives with a chance of {smallest.p_value:.2g}; dark cells are runs too close together.",
            [cells],
            "Failure number",
            "Failures looked back",
        ),
        picture(
            "Residual trend",
            f"{trend} (p = {residual.p_value:.2g}); the line falls where they come faster than average.",
            [
                line("Residual", when, failures.residual_trend(view.times), mode="lines+markers"),
                line("Steady", [when[0], when[-1]], [0, 0], GREY, "dot"),
            ],
            "" if view.timed else "Usage",
            "Failures expected, less seen",
        ),
    ]
