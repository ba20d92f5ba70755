"""Readings, with the posterior of the onset, the forecast fan and the limits."""

import math

import numpy as np

from detectors.sensor.forecast import horizon_of
from detectors.sensor.outlook import Outlook, blocks_of, outlook
from detectors.sensor.state import SETTINGS, TIME, Buffer, fields
from service.alarms import wording
from service.monitors.sensors.explain import remaining_of
from service.monitors.sensors.rule import PackedRule
from service.monitors.sensors.standing import standing_of
from service.pictures.figure import GREY, ORANGE, RED, Picture, Trace, band, bars, line, picture, places


def sensor_pictures(sensor: str, buffer: Buffer, packed: PackedRule, until: float | None) -> list[Picture]:
    state, rule = fields(buffer), packed.rule
    timed, now = bool(state["axis"] == TIME), float(state["at"])
    x, y = np.empty(0), np.empty(0)
    for index in range(state["scale_count"]):  # Finest first; each coarser one adds what lies before.
        positions, values = blocks_of(state, index)
        older = positions < (x[0] if x.size else math.inf)
        x, y = np.append(positions[older], x), np.append(values[older], y)
    sentence, is_later = standing_of(state, packed).reason, timed and until is not None and now > until
    if is_later and until is not None:
        x, y, sentence = (
            x[x <= until],
            y[x <= until],
            "Readings up to then; no forecast was kept for that date.",
        )
    if not x.size:
        return [Picture(title=sensor, sentence=sentence, figure=None)]
    raw = min(int(np.count_nonzero(x < blocks_of(state, 0)[0].min(initial=math.inf))), x.size - 1)
    traces, end = [line("Readings", places(x[raw:], timed), y[raw:])], float(x[-1])
    if raw:
        traces.append(line("Averages of older readings", places(x[: raw + 1], timed), y[: raw + 1], GREY))
    side = int(state["side"] or (state["limit_side"] if state["limit_stage"] else 0))
    if side and not is_later and (view := outlook(state)):
        limit = rule.upper_limit if side > 0 else rule.lower_limit
        median = None if limit is None else remaining_of(view, limit, side > 0)["median"]
        sentence = (
            f"{'Rising' if side > 0 else 'Falling'} since about {wording.moment(view.onset(0.5), timed)}"
        )
        if limit is not None and median is not None:
            reach = f"in about {wording.length(median, timed)}" if median else "already"
            sentence += f", and at its limit of {wording.number(limit, 6)} {reach}"
        sentence += "."
        ahead = min(
            horizon_of(state, packed.settings.view(SETTINGS)[0]), max(now - view.onset(0.5), view.step)
        )
        traces += [*_fan(view, now, ahead, timed), _onsets(view, timed)]
        end = now + ahead
    for limit in (rule.upper_limit, rule.lower_limit):
        if limit is not None:
            traces.append(line("Limit", places([x[0], end], timed), [limit, limit], RED, "dash"))
    hidden = {"overlaying": "y", "visible": False, "range": [0, 4]}
    return [picture(sensor, sentence, traces, "" if timed else "Usage", "Value", yaxis2=hidden)]


def _fan(view: Outlook, now: float, ahead: float, timed: bool) -> list[Trace]:
    posterior, offsets = view.posterior, np.linspace(0, ahead, 16)
    steps = (view.behind + offsets / view.step)[:, None]
    wander = np.random.default_rng(0).standard_normal(posterior.sigmas.size) * posterior.sigmas
    paths = posterior.levels + posterior.slopes * steps + wander * np.sqrt(steps)
    (low, middle, high), x = np.quantile(paths, [0.05, 0.5, 0.95], axis=1), places(now + offsets, timed)
    return [band("90% range of the level", x, low, high), line("Forecast", x, middle, ORANGE)]


def _onsets(view: Outlook, timed: bool) -> Trace:
    indexes = np.clip(np.round(view.values.size - 1 - view.posterior.ages), 0, None).astype(int)
    counts = np.bincount(indexes, minlength=view.values.size)
    shown = counts > 0
    onsets = bars("Likely onset", places(view.positions[shown], timed), counts[shown] / counts.max(), GREY)
    return onsets | {
        "yaxis": "y2",
        "hoverinfo": "x",
        "opacity": 0.6,
        "width": view.step * (1000 if timed else 1),
    }
