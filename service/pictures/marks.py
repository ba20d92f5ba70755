"""Alarms, failures and repairs, marked along a picture's axis."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from service.alarms import cases
from service.alarms.model import Alarm
from service.events.fields import seconds_of
from service.lives import Incident
from service.pictures.figure import GREEN, GREY, ORANGE, RED, Picture, as_text, places

Kind = Literal["Warning", "Critical", "Failure", "Repair", "Only logged"]
_STYLES: dict[Kind, tuple[str, str]] = {
    "Warning": (ORANGE, "triangle-down"),
    "Critical": (RED, "triangle-down"),
    "Failure": ("#8250df", "x"),
    "Repair": (GREEN, "diamond"),
    "Only logged": (GREY, "diamond-open"),
}
_MOST_OF_A_KIND = 100


class Mark(NamedTuple):
    kind: Kind
    time: float | None
    usage: float | None
    text: str


def marks_of(alarms: Iterable[Alarm]) -> list[Mark]:
    return [
        Mark(
            "Critical" if alarm.severity == "critical" else "Warning",
            seconds_of(alarm.time),
            alarm.usage,
            cases.title_of(alarm),
        )
        for alarm in alarms
        if alarm.status != "resolved" and alarm.severity != "info"
    ]


def failure_mark(incident: Incident) -> Mark:
    first = incident.orders[0]
    text = " ".join(filter(None, [first.order, first.component, first.mode]))
    return Mark("Failure", first.position(True), first.usage, text)


def last_repair(marks: Iterable[Mark], timed: bool, until: float = math.inf) -> float:
    """A picture reaches that far, since a repair is often recorded before the machine runs again."""
    times = (mark.time for mark in marks if timed and mark.kind in ("Repair", "Only logged"))
    return max((time for time in times if time is not None and time <= until), default=-math.inf)


def add_marks(picture: Picture, marks: Sequence[Mark], timed: bool, start: float, end: float) -> None:
    """A symbol at the top for each, and a line down from it. Those outside `start` to `end` are left out."""
    if picture.figure is None:
        return
    layout, shapes = picture.figure["layout"], list[dict[str, Any]]()
    for kind, (colour, symbol) in _STYLES.items():
        placed = ((mark.time if timed else mark.usage, mark.text) for mark in marks if mark.kind == kind)
        own = sorted((at, text) for at, text in placed if at is not None and start <= at <= end)[
            -_MOST_OF_A_KIND:
        ]
        if not own:
            continue
        x = places([at for at, _ in own], timed)
        picture.figure["data"].append(
            {"type": "scatter", "mode": "markers", "name": kind, "x": x, "y": [1] * len(x), "yaxis": "y2"}
            | {"marker": {"color": colour, "symbol": symbol, "size": 10}, "cliponaxis": False}
            | {"text": [as_text(text) for _, text in own], "hoverinfo": "x+text+name"}
        )
        style = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.45, "layer": "below"}
        shapes += [style | {"x0": at, "x1": at, "line": {"color": colour, "width": 1}} for at in x]
    if shapes:
        layout["shapes"] = shapes
        layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
