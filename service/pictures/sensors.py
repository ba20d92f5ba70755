"""What a sensor has measured, against what was expected, with the onset, the forecast fan and the limits."""

import numpy as np

from detectors.sensor.arrays import Bins, measured
from detectors.sensor.expect.regression import is_blank
from detectors.sensor.outlook import Outlook, outlook
from detectors.sensor.place.clock import TIME
from detectors.sensor.records import Record
from detectors.sensor.rules import RULE, horizon_of, pack
from detectors.sensor.tell.episode import reported_side
from service.alarms import wording
from service.config.rules import SensorRule
from service.monitors.sensors.evidence import remaining_of
from service.monitors.sensors.rule import detector_rule
from service.pictures.figure import GREY, ORANGE, RED, Picture, Trace, band, line, picture, places

_GREEN = "#3c9a5f"


def sensor_pictures(name: str, sensor: Record, rule: SensorRule, until: float | None) -> list[Picture]:
    timed, now, bins = (
        bool(sensor["clock"]["axis"] == TIME),
        float(sensor["clock"]["positions"][0]),
        measured(sensor["bins"]),
    )
    cut = until if timed and until is not None and now > until else None
    count = bins.positions.size if cut is None else int(np.count_nonzero(bins.positions <= cut))
    if not count:
        return [Picture(title=name, sentence="Too few readings to draw yet.", figure=None)]
    traces, end = _history(sensor, bins, count, timed), float(bins.positions[count - 1])
    sentence = f"Near {wording.number(float(np.median(bins.mean[max(count - 5, 0) : count])), 4)}."
    record = pack([detector_rule(rule, name, {})]).view(RULE)[0]
    side = int(
        reported_side(sensor["drift"], record) or (sensor["limit"]["side"] if sensor["limit"]["stage"] else 0)
    )
    if cut is not None:
        sentence = "Readings up to then; no forecast was kept for that date."
    elif side and (view := outlook(sensor)):
        limit = rule.upper_limit if side > 0 else rule.lower_limit
        sentence = _trend_sentence(view, side, limit, timed)
        horizon = horizon_of(sensor["clock"], record)
        ahead = min(horizon, max(now - view.wear.onset(), float(np.ptp(view.positions[-2:]))) / 2)
        low, high = float(bins.least.min()), float(bins.most.max())
        traces += [*_fan(view, now, ahead, timed), _onset(view, low, high, timed)]
        end = now + ahead
    for limit in (rule.upper_limit, rule.lower_limit):
        if limit is not None:
            traces.append(line("Limit", places([bins.positions[0], end], timed), [limit, limit], RED, "dash"))
    return [picture(name, sentence, traces, "" if timed else "Usage", "Value")]


def _history(sensor: Record, bins: Bins, count: int, timed: bool) -> list[Trace]:
    x = places(bins.positions[:count], timed)
    extremes = band("Least to most", x, bins.least[:count], bins.most[:count]) | {
        "fillcolor": "rgba(59,130,196,0.15)"
    }
    traces = [line("Readings", x, bins.mean[:count]), extremes]
    if not is_blank(sensor["models"][sensor["fitting"]["lead"]]):
        closed = sensor["bins"]["closed"][: min(count, sensor["bins"]["filled"])]
        expected = np.where(closed["used"].any(axis=1), sensor["bins"]["origin"] + closed["expected"], np.nan)
        traces.append(line("Expected", x[: closed.size], expected, _GREEN, "dot"))
    return traces


def _trend_sentence(view: Outlook, side: int, limit: float | None, timed: bool) -> str:
    sentence = f"{'Rising' if side > 0 else 'Falling'} since about {wording.moment(view.wear.onset(), timed)}"
    median = None if limit is None else remaining_of(view, limit, side > 0)["median"]
    if limit is not None and median is not None:
        reach = f"in about {wording.length(median, timed)}" if median else "already"
        sentence += f", and at its limit of {wording.number(limit, 6)} {reach}"
    return f"{sentence}."


def _fan(view: Outlook, now: float, ahead: float, timed: bool) -> list[Trace]:
    offsets = np.linspace(0, ahead, 10)
    low, middle, high = ([view.wear.level(time, share) for time in offsets] for share in (0.05, 0.5, 0.95))
    x = places(now + offsets, timed)
    return [band("90% range of the level", x, low, high), line("Forecast", x, middle, ORANGE)]


def _onset(view: Outlook, low: float, high: float, timed: bool) -> Trace:
    return line("Likely onset", places([view.wear.onset()] * 2, timed), [low, high], GREY, "dash")
