"""A machine's wear against the past lives of its class, and the outlook as a table."""

import math
from collections.abc import Sequence

import numpy as np

from detectors._numeric import Floats
from detectors.outlook import Learnt, Lives
from service.alarms import wording
from service.outlook.card import MachineOutlook
from service.outlook.prospects import Prospects
from service.outlook.roster import some_spans
from service.outlook.telling import BASES, left_in_words, percent
from service.pictures.figure import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Picture,
    Trace,
    as_text,
    band,
    line,
    picture,
    plain,
)

_PAST_LIVES, _POINTS = 30, 60


def outlook_table(rows: Sequence[MachineOutlook]) -> list[list[str]]:
    cells = (
        [row.asset, "" if row.chance is None else percent(row.chance), *left_in_words(row), BASES[row.basis]]
        for row in rows
    )
    return [["Machine", "Chance", "Time left", "90% range", "Rests on"], *cells]


def health_picture(prospects: Prospects, row: MachineOutlook) -> Picture | None:
    """None unless its outlook rests on its sensors."""
    roster, model = prospects.roster, prospects.model
    taught = next((each for each in model.taught if each.part.name == row.component), None)
    number = prospects.number_of.get(row.asset)
    if row.basis != "lives" or number is None or not (taught and (learnt := taught.learnt)):
        return None
    spans = roster.spans(taught.part)
    own = model.lives(
        roster,
        some_spans(spans, (spans.owners == number) & (spans.died == math.inf)),
        taught.columns,
        math.inf,
    )[0]
    unit, size = wording.unit_for(learnt.typical, roster.timed)
    like = learnt.nearest(own.levels(np.array([0]), own.last - 1, learnt.typical), own.lengths, 1)[0, 0]
    some = learnt.failures[:: learnt.failures.size // _PAST_LIVES + 1].tolist()
    past = [_wear(learnt, taught.lives, life, size) for life in dict.fromkeys([like, *some])]
    ages, worn = _wear(learnt, own, 0, size)
    left = [
        None if each is None else float(ages[-1] + each / size)
        for each in (row.remaining.lower, row.remaining.upper)
    ]
    traces: list[Trace] = [
        _line("Past lives", [(np.append(x, np.nan), np.append(y, np.nan)) for x, y in past[1:]], GREY, 1)
        | {"opacity": 0.5},
        _line(as_text(f"Most like it: {taught.keys[like][0]}"), past[:1], ORANGE, 2),
        _line("Failed", [(x[-1:], y[-1:]) for x, y in past], RED, 1)
        | {"mode": "markers", "marker": {"color": RED, "symbol": "x"}},
        _line(as_text(row.asset), [(ages, worn)], BLUE, 3),
    ]
    if left[0] is not None:
        ends = [left[0], left[1] or max(float(x[-1]) for x, _ in [*past, (np.array([left[0] * 1.2]), worn)])]
        traces.insert(
            0, band("When it will fail (90%)", ends, [0, 0], [max(float(y.max()) for _, y in past)] * 2)
        )
    title = f"Wear{f' of its {row.component}' * (len(model.taught) > 1 and bool(row.component))}, against past lives"
    return picture(
        title,
        row.summary,
        traces,
        as_text(wording.in_own_unit(f"Age, in {unit}s", row.tags)),
        "Wear (1 at a usual failure)",
    )


def _wear(learnt: Learnt, lives: Lives, life: int, size: float) -> tuple[Floats, Floats]:
    rows = np.unique(np.linspace(lives.first[life], lives.last[life] - 1, _POINTS).round().astype(np.int64))
    levels = learnt.fill(lives.levels(np.full(rows.size, life), rows, learnt.typical))
    return lives.ages[rows] / size, learnt.health.worn(levels).round(3)


def _line(name: str, pieces: list[tuple[Floats, Floats]], colour: str, width: int) -> Trace:
    x, y = (np.concatenate(each) for each in zip(*pieces, strict=True))
    return line(name, plain(x), y, colour) | {"line": {"color": colour, "width": width}}
