"""A machine's states, such as its grades, as pale bands behind the picture of a sensor."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from service.alarms import wording
from service.config.rules import SensorRule
from service.pictures.figure import Picture, as_text, places
from service.storage.states import Change

MOST_BANDS = 150
_COLOURS = ("#e0a800", "#1fa89a", "#a463d6", "#e0658f", "#7cb518", "#5b7cfa", "#a9744f", "#8a8f98")
_LONGEST_LABEL, _LETTERS_ACROSS = 24, 110
"""About so many letters fit across a chart. A band that is too narrow for its name is told by its colour."""


class Spell(NamedTuple):
    start: float
    end: float
    name: str


def has_codes(rule: SensorRule | None) -> bool:
    """Whether a sensor's numbers name states."""
    return rule is not None and rule.state


def spells_of(changes: Sequence[Change], timed: bool, until: float | None = None) -> list[Spell]:
    """The last has no end. Where several sensors give states, a spell has the names of all."""
    placed = [
        (at, each)
        for each in changes
        if (at := each.time if timed else each.usage) is not None
        if until is None or each.time is None or each.time <= until
    ]
    present, starts = dict[str, str](), dict[float, str]()
    for at, change in sorted(placed, key=lambda pair: pair[0]):
        present[change.sensor] = change.state
        starts[at] = ", ".join(state for _, state in sorted(present.items()))
    spells: list[Spell] = []
    for at, name in starts.items():
        if not spells or name != spells[-1].name:
            spells[-1:] = [*(last._replace(end=at) for last in spells[-1:]), Spell(at, math.inf, name)]
    return spells


def add_states(picture: Picture, changes: Sequence[Change], until: float | None = None) -> None:
    """To a finished picture of a sensor. Of very many spells, only the latest are drawn."""
    if not (changes and picture.figure and "meta" in picture.figure["layout"]):
        return
    layout = picture.figure["layout"]
    timed, (start, end) = layout["meta"]["axis"] == "time", layout["meta"]["extent"]
    spells = spells_of(changes, timed, until)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(spell.name for spell in spells))}
    within = (Spell(max(each.start, start), min(each.end, end), each.name) for each in spells)
    shown = [spell for spell in within if spell.start < spell.end]
    if len(shown) > MOST_BANDS:
        shown = shown[-MOST_BANDS:]
        picture.sentence += f" States are drawn from {wording.moment(shown[0].start, timed)}."
    names = sorted({spell.name for spell in shown})
    if len(numbers) > len(_COLOURS):  # Otherwise a state keeps its colour, whatever stretch is drawn.
        numbers = {name: number for number, name in enumerate(names)}
    unlisted, bands = set(names if len(names) <= len(_COLOURS) else ()), []
    for spell in shown:
        band = _band(spell, numbers[spell.name], timed, (spell.end - spell.start) / (end - start))
        bands.append(
            band | {"showlegend": spell.name in unlisted, "legendrank": 2000 + names.index(spell.name)}
        )
        unlisted.discard(spell.name)
    if bands:
        layout["shapes"] = [*bands, *layout.get("shapes", ())]


def _band(spell: Spell, number: int, timed: bool, share: float) -> dict[str, Any]:
    name = spell.name if len(spell.name) <= _LONGEST_LABEL else f"{spell.name[: _LONGEST_LABEL - 1]}…"
    first, last = places([spell.start, spell.end], timed)
    band: dict[str, Any] = {
        "type": "rect",
        "x0": first,
        "x1": last,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "layer": "below",
    }
    band |= {"fillcolor": f"{_COLOURS[number % len(_COLOURS)]}26", "line": {"width": 0}}
    band |= {"name": as_text(name), "legendgroup": f"state {number}"}
    label = {"text": as_text(name), "textposition": "bottom center", "font": {"size": 11}}
    return band | ({"label": label} if len(name) < share * _LETTERS_ACROSS else {})


def state_picture(sensor: str, changes: Sequence[Change], until: float | None = None) -> Picture:
    """Of a sensor that gives states. It has no chart, since they are drawn on those of the others."""
    own = [change for change in changes if change.sensor == sensor]
    timed = all(change.time is not None for change in own)
    if not (spells := spells_of(own, timed, until)):
        return Picture(title=sensor, sentence="No states to draw.", figure=None)
    since = wording.moment(spells[-1].start, timed)
    return Picture(title=sensor, sentence=f"In state {spells[-1].name} since {since}.", figure=None)
