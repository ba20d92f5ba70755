"""What a sensor has measured, against what was expected, with the onset, the forecast fan and the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors._numeric import Floats
from detectors.sensor.machine import LEVEL, UNKNOWN, Outlook, Sensor
from detectors.sensor.machine import Trace as Tested
from service.alarms import wording
from service.config.rules import SensorRule
from service.monitors.sensors.description import lasting_sentence
from service.monitors.sensors.evidence import remaining_of
from service.monitors.sensors.rule import period_of
from service.pictures.figure import (
    GREEN,
    GREY,
    ORANGE,
    RED,
    Picture,
    Trace,
    as_text,
    band,
    line,
    picture,
    places,
)
from service.pictures.marks import Mark, add_marks, last_repair
from service.storage.measured import COUNT, LEAST, MEAN, MOST, TIME, USAGE, along, believed, binned, valid

_POINTS = 500
_FEW = 60


@dataclass(frozen=True)
class Chart:
    """What is known of a sensor besides its monitor's state."""

    points: Floats | None = None
    """Its readings as measured. Without them, the monitor's own bins are drawn."""
    unit: str | None = None
    marks: Sequence[Mark] = ()
    until: float | None = None
    start: float = -math.inf
    """On the sensor's own axis."""
    may_forecast: bool = True
    """False for a date at which it had no alarm open, whatever the snapshot nearest to that says."""


def binned_points(sensor: Sensor) -> Floats:
    """The monitor's bins, as a table of points. It does not count their readings, so that is an estimate."""
    bins, timed = sensor.bins, sensor.timed
    points = np.full((bins.mean.size, 6), np.nan)
    each = max(sensor.usable / max(bins.steps.sum(), 1), 1)
    points[:, TIME if timed else USAGE], points[:, COUNT] = bins.positions, np.round(bins.steps * each)
    points[:, MEAN], points[:, LEAST], points[:, MOST] = bins.mean, bins.least, bins.most
    return points


def sensor_picture(name: str, sensor: Sensor, rule: SensorRule, chart: Chart) -> Picture:
    points, timed = _points_of(sensor, rule, chart)
    if period := period_of(rule, name):  # An angle that passes a full turn is drawn on, with no jump.
        angles = points[:, [MEAN, LEAST, MOST]]
        points[:, [MEAN, LEAST, MOST]] = angles - period * np.rint((angles - sensor.typical) / period)
    if not len(points):
        return Picture(title=name, sentence="No readings to draw.", figure=None)
    axis = TIME if timed else USAGE
    start, end, now = float(points[0, axis]), float(points[-1, axis]), sensor.position
    traces = _history(sensor, binned(points, axis, _POINTS), timed)
    sentence = (
        f"{'Last at' if points[-1, COUNT] == 1 else 'Near'} {wording.number(float(points[-1, MEAN]), 4)}."
    )
    if (lasting := sensor.lasting) and chart.until is None:
        sentence += f" {lasting_sentence(*lasting, timed)}"
    side = sensor.change(LEVEL).side or (sensor.limit.side if sensor.limit.stage else 0)
    if timed and chart.until is not None and (now > chart.until or not sensor.seen):
        sentence = "Readings up to then; no forecast was kept for that date."
    elif side and chart.may_forecast and (view := sensor.outlook):
        sentence = _trend_sentence(view, side, rule.upper_limit if side > 0 else rule.lower_limit, timed)
        reach = max(now - view.onset(), float(np.ptp(view.positions[-2:]))) / 2
        ahead = min(sensor.horizon, reach, max(end - start, 0) / 3)
        traces += _fan(view, now, ahead, timed)
        if view.onset() >= start:
            traces.append(_onset(view, float(points[:, LEAST].min()), float(points[:, MOST].max()), timed))
        end = max(end, now + ahead)
    limits = [limit for limit in (rule.upper_limit, rule.lower_limit) if limit is not None]
    for place, limit in enumerate(limits):
        traces.append(
            line("Limit", places([start, end], timed), [limit] * 2, RED, "dash") | {"showlegend": not place}
        )
    rate = (" per hour" if timed else " per unit of usage") * rule.counter
    label = as_text(f"{chart.unit or ''}{rate}".strip())
    found = picture(name, sentence, traces, "" if timed else "Usage", label)
    assert found.figure is not None
    last = chart.until if timed and chart.until is not None else math.inf
    end = max(end, last_repair(chart.marks, timed, last))
    found.figure["layout"]["meta"] = {"axis": "time" if timed else "usage", "extent": [start, end]}
    add_marks(found, chart.marks, timed, start, min(last, end + 0.1 * (end - start)))
    return found


def on_one_axis(pictures: Sequence[Picture]) -> None:
    """Give a machine's sensors the same range, so that they can be read down the page."""
    layouts: list[dict[str, Any]] = [each.figure["layout"] for each in pictures if each.figure]
    for axis in ("time", "usage"):
        own = [layout for layout in layouts if layout.get("meta", {}).get("axis") == axis]
        ends = [end for layout in own for end in layout["meta"]["extent"]]
        for layout in own if ends and max(ends) > min(ends) else ():
            margin = 0.01 * (max(ends) - min(ends))
            layout["xaxis"]["range"] = places([min(ends) - margin, max(ends) + margin], axis == "time")


def _points_of(sensor: Sensor, rule: SensorRule, chart: Chart) -> tuple[Floats, bool]:
    """Those to draw, and whether by time. A counter is drawn by its rate, which only the bins hold."""
    points = binned_points(sensor) if chart.points is None or rule.counter else chart.points
    timed = sensor.timed
    if sensor.axis == UNKNOWN:
        timed = bool(np.isnan(points[:, USAGE]).any())
    points = believed(along(points, TIME if timed else USAGE), TIME if timed else USAGE)
    is_left_out = points[:, TIME if timed else USAGE] < chart.start
    is_left_out |= points[:, TIME] > (math.inf if chart.until is None else chart.until)
    return valid(points[~is_left_out], rule), timed


def _history(sensor: Sensor, points: Floats, timed: bool) -> list[Trace]:
    """What was expected is kept only as averages over the monitor's bins. Where it moves with the load, the
    measured average over the same bins is drawn beside it, since single readings would swing around both.
    """
    at = points[:, TIME if timed else USAGE]
    x = places(at, timed)
    traces = [line("Readings", x, points[:, MEAN], mode="lines+markers" if len(x) <= _FEW else "lines")]
    traces[0]["line"]["width"], traces[0]["marker"]["size"] = 1.5, 4
    if (points[:, COUNT] > 1).any():
        outline = {
            "fillcolor": "rgba(59,130,196,0.16)",
            "line": {"width": 0.5, "color": "rgba(59,130,196,0.35)"},
        }
        traces.append(band("Least to most", x, points[:, LEAST], points[:, MOST]) | outline)
    tested = sensor.trace()
    is_drawn = (tested.positions >= at[0]) & (tested.positions <= at[-1])
    if is_drawn.sum() > 1:
        tested = Tested(*(column[is_drawn] for column in tested))
        if any(sensor.given()):
            traces[0]["line"]["width"], traces[0]["opacity"] = 1, 0.45
            traces.append(line("Average", *_averages(tested, tested.mean, timed), "#1f6fb8"))
        traces.append(line("Expected", *_averages(tested, tested.expected, timed), GREEN, "dot"))
    return traces


def _averages(tested: Tested, values: Floats, timed: bool) -> tuple[list[str | float], Floats]:
    """The newest bins are so fine that they would draw as a blot, so they are merged."""
    at = tested.positions
    points = binned(np.column_stack([at, at, values, tested.steps, values, values]), TIME, _FEW)
    return places(points[:, TIME], timed), points[:, MEAN]


def _trend_sentence(view: Outlook, side: int, limit: float | None, timed: bool) -> str:
    sentence = f"{'Rising' if side > 0 else 'Falling'} since about {wording.moment(view.onset(), timed)}"
    median = None if limit is None else remaining_of(view, limit, side > 0)["median"]
    if limit is not None and median is not None:
        reach = f"in about {wording.length(median, timed)}" if median else "already"
        sentence += f", and at its limit of {wording.number(limit, 6)} {reach}"
    return f"{sentence}."


def _fan(view: Outlook, now: float, ahead: float, timed: bool) -> list[Trace]:
    offsets = np.linspace(0, ahead, 10)
    low, middle, high = ([view.wear.level(time, share) for time in offsets] for share in (0.05, 0.5, 0.95))
    x = places(now + offsets, timed)
    return [
        band("90% range of the level", x, low, high) | {"showlegend": False},
        line("Forecast", x, middle, ORANGE),
    ]


def _onset(view: Outlook, low: float, high: float, timed: bool) -> Trace:
    return line("Likely onset", places([view.onset()] * 2, timed), [low, high], GREY, "dash")
