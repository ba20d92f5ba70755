"""What every picture shares."""

import html
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from service.alarms.wording import position_field

BLUE, ORANGE, RED, GREY, GREEN = "#3b82c4", "#d9822b", "#d1453b", "#8a8f98", "#2e9e5b"
PURPLE = "#8e5bc4"
Trace = dict[str, Any]


class Picture(BaseModel):
    title: str
    sentence: str
    figure: dict[str, Any] | None = Field(description="For Plotly: `data` and `layout`.")
    table: list[list[str]] = Field(
        default_factory=list, description="Figures to go with it, under a row of headings."
    )
    height: int | None = Field(None, description="In pixels, where the usual height will not do.")

    def worded(self, change: Callable[[str], str]) -> "Picture":
        table = [list(map(change, row)) for row in self.table]
        return self.model_copy(update={"sentence": change(self.sentence), "table": table})


def plain(values: Iterable[float]) -> list[float | None]:
    return [
        float(f"{value:.9g}") if math.isfinite(value) else None
        for value in np.asarray(values, np.float64).tolist()
    ]


def as_text(text: str) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(text, quote=False)


def places(positions: Iterable[float], timed: bool) -> list[str | float]:
    return [position_field(min(position, 2e11) if timed else position, timed) for position in positions]


def line(
    name: str, x: list[Any], y: Iterable[float], colour: str = BLUE, dash: str = "solid", mode: str = "lines"
) -> Trace:
    style = {"line": {"color": colour, "dash": dash}, "marker": {"color": colour}}
    return {"type": "scatter", "mode": mode, "name": name, "x": x, "y": plain(y)} | style


def band(name: str, x: list[Any], low: Iterable[float], high: Iterable[float], opacity: float = 0.2) -> Trace:
    outline = {
        "x": x + x[::-1],
        "y": plain(high) + plain(low)[::-1],
        "line": {"width": 0},
        "hoverinfo": "skip",
    }
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "fill": "toself",
        "fillcolor": f"rgba(217,130,43,{opacity})",
    } | outline


def bars(name: str, x: list[Any], y: Iterable[float], colour: str | list[str] = BLUE) -> Trace:
    return {"type": "bar", "name": name, "x": x, "y": plain(y), "marker": {"color": colour}}


def picture(
    title: str, sentence: str, traces: list[Trace], x: str, y: str, **layout: dict[str, Any]
) -> Picture:
    axes = {
        name: {"title": {"text": text}, "automargin": True} | layout.pop(name, {})
        for name, text in (("xaxis", x), ("yaxis", y))
    }
    return Picture(title=title, sentence=sentence, figure={"data": traces, "layout": axes | layout})
