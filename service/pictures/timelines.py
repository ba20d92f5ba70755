"""A backtest's pictures: each machine's cases and failures along one axis, and the readings before a miss."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from detectors._numeric import Floats
from service.alarms.wording import length, listed, moment
from service.backtest.card import RESULTS, Scorecard
from service.backtest.machines import Machine, ScoredCase
from service.backtest.score import Outcome, Score
from service.pictures.figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Picture,
    Trace,
    as_text,
    line,
    picture,
    places,
)

_LANES, _LANE_HEIGHT, _SENSORS_DRAWN = 40, 26, 4
_CASES = {
    "Case before a failure": (BLUE, ("useful",)),
    "Needless case": (ORANGE, ("needless",)),
    "Undecided case": (GREY, ("undecided", "repaired")),
}


def timelines(found: Score, timed: bool, most: int) -> list[Picture]:
    """A lane for each machine. Where there are too many, those with failures or cases are drawn."""
    failed = Counter(outcome.machine.name for outcome in found.outcomes)
    told = {judged.machine.name for judged in found.cases}
    machines = [machine for machine in found.machines if machine.coverage.stretches.size]
    machines.sort(key=lambda each: (not failed[each.name], each.name not in told, each.name))
    drawn = machines[:most]
    rest = f" Of the {len(machines):,} machines, {len(drawn):,} are drawn." * (len(drawn) < len(machines))
    sentence = (
        f"A bar lasts as long as a case was open, and a triangle is a message. Thin lines are readings.{rest}"
    )
    groups = [drawn[start : start + _LANES] for start in range(0, len(drawn), _LANES)]
    return [_timeline(found, group, timed, sentence) for group in groups]


def _timeline(found: Score, machines: Sequence[Machine], timed: bool, sentence: str) -> Picture:
    lanes = {machine.name: -number for number, machine in enumerate(machines)}

    def bars(name: str, colour: str, width: int, spans: Iterable[tuple[Machine, float, float]]) -> Trace:
        x, y = list[Any](), list[float]()
        for machine, first, last in spans:
            x += [*places([first, max(min(last, machine.coverage.stretches[-1, 1]), first)], timed), None]
            y += [lanes[machine.name]] * 2 + [np.nan]
        return line(name, x, y) | {"line": {"color": colour, "width": width}, "hoverinfo": "skip"}

    def marks(name: str, colour: str, symbol: str, points: Sequence[tuple[Machine, float, str]]) -> Trace:
        trace = line(name, places([at for _, at, _ in points], timed), [lanes[m.name] for m, _, _ in points])
        return trace | {
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol, "size": 11, "line": {"width": 1, "color": "white"}},
            "text": [as_text(f"{machine.name}: {text}") for machine, _, text in points],
            "hoverinfo": "x+text",
        }

    watched = ((each, first, last) for each in machines for first, last in each.coverage.stretches.tolist())
    traces = [bars("Readings", GREY, 1, watched) | {"showlegend": False}]
    for name, (colour, verdicts) in _CASES.items():
        cases = [each for each in found.cases if each.machine.name in lanes and each.verdict in verdicts]
        spans = ((machine, case.messages[0].at, case.ended) for machine, case, _ in cases)
        told = [(machine, m.at, listed(m.sensors[:5])) for machine, case, _ in cases for m in case.messages]
        traces += [
            bars(name, colour, 7, spans) | {"opacity": 0.5, "showlegend": False, "legendgroup": name},
            marks(name, colour, "triangle-down", told) | {"legendgroup": name},
        ]
    outcomes = [outcome for outcome in found.outcomes if outcome.machine.name in lanes]
    for caught, colour, symbol in ((True, GREEN, "circle"), (False, RED, "x"), (None, GREY, "x")):
        points = [(o.machine, o.fault.incident.at, _story(o, timed)) for o in outcomes if o.caught is caught]
        traces.append(marks(RESULTS[caught].capitalize(), colour, symbol, points))
    names = [as_text(name if len(name) <= 30 else f"{name[:29]}…") for name in lanes]
    lanes_axis = {"tickvals": list(lanes.values()), "ticktext": names, "showgrid": False, "zeroline": False}
    # A log often goes back years further than the readings, which would then be a sliver.
    seen = [at for machine in machines for at in machine.coverage.stretches.ravel()[[0, -1]].tolist()]
    seen += [outcome.fault.incident.at for outcome in outcomes if outcome.chance is not None]
    margin = 0.02 * (max(seen) - min(seen))
    drawn = picture(
        machines[0].name if len(machines) == 1 else f"{len(machines)} machines",
        sentence,
        [trace for trace in traces if trace["x"]],
        "" if timed else "Usage",
        "",
        xaxis={"range": places([min(seen) - margin, max(seen) + margin], timed)},
        yaxis=lanes_axis | {"range": [0.3 - len(lanes), 0.7], "fixedrange": True},
    )
    return drawn.model_copy(update={"height": 110 + _LANE_HEIGHT * len(lanes)})


def _story(outcome: Outcome, timed: bool) -> str:
    if outcome.lead is None:
        return RESULTS[outcome.caught]
    return f"caught {length(outcome.lead, timed)} ahead, by {outcome.sensor}"


def miss_picture(
    miss: Outcome, series: Mapping[str, Floats], cases: Sequence[ScoredCase], card: Scorecard
) -> Picture:
    """Each of `series` has a row of positions and a row of values. Those that moved most in the window are drawn."""
    at, timed = miss.fault.incident.at, card.timed
    start = max(at - card.window, miss.machine.last_repair(miss.fault))
    names = [name for name in series if miss.fault.sensors is None or name in miss.fault.sensors]
    shown = sorted(names, key=lambda name: -_movement(series[name], start))[:_SENSORS_DRAWN]
    title = f"{miss.machine.name}, {moment(at, timed)}"
    which = f" These are the {len(shown)} of its {len(names):,} sensors that moved most." * (
        len(shown) < len(names)
    )
    sentence = f"{_why_missed(miss, cases, start, card)} The shade is the window, and the red line the failure.{which}"
    if not shown:
        return Picture(title=title, sentence="The sensors of its component had no readings.", figure=None)
    traces, layout = [], dict[str, Any]()
    for number, name in enumerate(shown):
        suffix, top = str(number + 1) * bool(number), 1 - number / len(shown)
        trace = line(
            as_text(name), places(series[name][0].tolist(), timed), series[name][1], mode="lines+markers"
        )
        traces.append(
            trace | {"yaxis": f"y{suffix}", "showlegend": False, "marker": {"size": 3, "color": BLUE}}
        )
        layout[f"yaxis{suffix}"] = {
            "domain": [max(top - 1 / len(shown), 0), top - 0.2 / len(shown)],
            "nticks": 4,
        }
        label = {
            "text": as_text(name),
            "x": 0,
            "y": top,
            "xanchor": "left",
            "yanchor": "top",
            "showarrow": False,
        }
        layout.setdefault("annotations", []).append(label | {"xref": "paper", "yref": "paper"})
    first = min(float(series[name][0, 0]) for name in shown)
    x0, x1, failed = places([max(min(start, at - card.notice), first), at - card.notice, at], timed)
    earlier = places([each.at for each in miss.machine.repairs if first <= each.at < at], timed)
    sentence += " A dashed line is an earlier failure or repair." * bool(earlier)
    whole = {"yref": "paper", "y0": 0, "y1": 1}
    layout["shapes"] = [
        whole
        | {"type": "rect", "x0": x0, "x1": x1, "fillcolor": ORANGE, "opacity": 0.1, "line": {"width": 0}},
        whole | {"type": "line", "x0": failed, "x1": failed, "line": {"color": RED, "width": 2}},
    ]
    layout["shapes"] += [
        whole | {"type": "line", "x0": x, "x1": x, "line": {"color": GREY, "dash": "dash"}} for x in earlier
    ]
    axis = {"anchor": traces[-1]["yaxis"], "range": places([first, at + 0.01 * (at - first)], timed)}
    drawn = picture(title, sentence, traces, "" if timed else "Usage", "", xaxis=axis, **layout)
    return drawn.model_copy(update={"height": 70 + 100 * len(shown)})


def _why_missed(miss: Outcome, cases: Sequence[ScoredCase], start: float, card: Scorecard) -> str:
    at, timed = miss.fault.incident.at, card.timed
    told = [message.at for case in cases for message in case.messages if message.at <= at]
    if (told and max(told) > at - card.notice) or at in told:
        return f"A message came too late, {length(at - max(told), timed)} before it."
    if told and max(told) >= start:
        return "A message came, but from a sensor of another component, or before that sensor was repaired."
    if still := [case for case in cases if case.messages[0].at <= at <= case.ended]:
        since = length(at - still[0].messages[0].at, timed)
        return f"A case had been open for {since}, but nothing new was said of it in the window."
    return "No case opened in the window."


def _movement(series: Floats, start: float) -> float:
    """How far the window strayed from what came before, in the spread of that. With too little, the first half."""
    values = series[1]
    count = max(int(np.searchsorted(series[0], start)), values.size // 2, 1)
    before, after = values[:count], values[count:]
    spread = max(float(before.std()), 1e-9 * float(abs(values).max()), 1e-300)
    return float(abs(after.mean() - before.mean())) / spread if after.size else 0.0
