"""The probability plot, and the cost of replacing at each age."""

import numpy as np

from detectors import life
from detectors._numeric import Floats
from detectors.life import WEIBULL, Ages, Fit
from service.maintenance.telling import table_of
from service.parts import telling
from service.parts.study import Study
from service.parts.telling import Unit
from service.pictures.figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Picture,
    Trace,
    as_text,
    band,
    line,
    picture,
    plain,
)
from service.pictures.maintenance import headed

_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99])
_MOST_POINTS = 500
_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, GREY)


def life_pictures(study: Study, unit: Unit, level: float) -> list[Picture]:
    found = [
        _probability_picture(study, unit, level),
        _modes_picture(study, unit),
        _cost_picture(study, unit),
    ]
    return list(filter(None, found))


def _points(name: str, ages: Ages, unit: Unit, colour: str) -> tuple[Trace, Floats]:
    """And the shares that the paper should span."""
    at, shares = life.plotting_positions(ages)
    shown = (
        np.unique(np.geomspace(1, max(at.size, 1), _MOST_POINTS).round().astype(np.intp) - 1)
        if at.size > _MOST_POINTS
        else slice(None)
    )
    at, shares = at[shown], shares[shown].clip(1e-12, 1 - 1e-9)
    trace = line(name, plain(at / unit.size), WEIBULL.quantile(shares), colour, mode="markers")
    trace |= {"customdata": plain(shares), "hovertemplate": "%{customdata:.1%} by %{x}<extra></extra>"}
    ends = (
        min(shares.min(initial=1) / 2, 0.05),
        max(shares.max(initial=0), min(3 * shares.max(initial=1), 0.95)),
    )
    return trace, WEIBULL.quantile(np.array(ends))


def _curve(name: str, fit: Fit, heights: Floats, unit: Unit, colour: str, dash: str = "solid") -> Trace:
    ages = np.exp(np.clip(fit.location + fit.spread * fit.family.quantile(_shares(heights)), -300, 300))
    return line(name, plain(ages / unit.size), heights, colour, dash) | {"hoverinfo": "skip"}


def _shares(heights: Floats) -> Floats:
    return -np.expm1(-np.exp(heights))


def _paper(title: str, sentence: str, traces: list[Trace], heights: Floats, unit: Unit) -> Picture:
    """Weibull's, on which its law is a straight line."""
    ages = np.log10([x for trace in traces if "fill" not in trace for x in trace["x"] if x])
    ticks = {"tickvals": plain(WEIBULL.quantile(_TICKS)), "ticktext": [f"{100 * each:g}%" for each in _TICKS]}
    found = picture(
        title,
        sentence,
        traces,
        as_text(f"Age ({unit.name})" if unit.name else "Age"),
        "Failed by then",
        xaxis={"type": "log", "minorloglabels": "complete", "range": [ages.min() - 0.1, ages.max() + 0.1]},
        yaxis=ticks | {"range": [heights.min() - 0.1, heights.max() + 0.1], "zeroline": False},
    )
    return found.model_copy(update={"height": 420})


def _probability_picture(study: Study, unit: Unit, level: float) -> Picture | None:
    if not study.fit:
        return None
    points, ends = _points("Failures", study.ages, unit, BLUE)
    heights = np.linspace(ends[0], ends[1], 25)
    _, lower, upper = (
        np.array([study.fit.age_at(share, level) for share in _shares(heights).tolist()]).T / unit.size
    )
    bounds = band(f"{level:.0%} bounds", plain(heights), lower, upper)
    bounds["x"], bounds["y"] = bounds["y"], bounds["x"]
    traces = [bounds, _curve("Weibull", study.fit, heights, unit, ORANGE), points]
    sentence = (
        "Points near the straight line bear out the Weibull fit. A bend suggests several modes of failure."
    )
    if study.lognormal and (other := study.row.lognormal):
        traces.insert(2, _curve("Lognormal", study.lognormal, heights, unit, GREY, "dot"))
        sentence += (
            f" The lognormal fit has a median of {telling.ranged(other.median, unit)} and a sigma of"
            f" {telling.ranged(other.sigma)}."
        )
    return _paper("Probability plot", sentence, traces, heights, unit)


def _modes_picture(study: Study, unit: Unit) -> Picture | None:
    traces, spans = [], []
    drawn = [each.mode for each in study.row.modes if each.mode in study.modes]
    for mode, colour in zip(drawn, _COLOURS, strict=False):
        (ages, fit), name = study.modes[mode], as_text(mode or "(none)")
        points, ends = _points(name, ages, unit, colour)
        traces += [points, _curve(name, fit, ends, unit, colour) | {"showlegend": False}]
        spans.append(ends)
    if not traces:
        return None
    found = _paper(
        "By failure mode", "Each is as if the others had been put right.", traces, np.array(spans), unit
    )
    found.table = headed(table_of([row | {"Group": ""} for row in telling.mode_rows(study.row, unit)]))
    return found


def _cost_picture(study: Study, unit: Unit) -> Picture | None:
    row, policy = study.row, study.policy
    if not (policy and row.planned_cost and row.failure_cost):
        return None
    ages, rates = life.cost_rates(study.hazard, row.planned_cost, row.failure_cost)
    x = np.linspace(0, study.hazard.age_at(0.95), 201)[1:]
    relative = np.interp(x, ages, rates) / policy.rate_to_failure
    traces = [
        line("Replacing at this age", plain(x / unit.size), relative),
        line("Running to failure", plain(x[[0, -1]] / unit.size), [1, 1], GREY, "dot"),
    ]
    sentence = "No replacement age is advised."
    if row.replace_at:
        near = ages[rates <= 1.05 * policy.rate]
        traces.append(
            line("Least", [row.replace_at / unit.size], [1 - policy.saving], ORANGE, mode="markers")
        )
        until = "on" if near[-1] == ages[-1] else f"to {unit.told(near[-1])}"
        sentence = f"Any age from {unit.told(near[0])} {until} costs within 5% of the least."
    title = as_text(f"Replacement age ({unit.name})" if unit.name else "Replacement age")
    axis = {"range": [0, 2], "tickformat": ".0%"}
    return picture(
        "Cost of each replacement age",
        sentence,
        traces,
        title,
        "Cost, against running to failure",
        yaxis=axis,
    )
