"""The fleet's past and forecast, and the confidence that each amount of replacement buys."""

import math
from typing import Any

from service.alarms.wording import number
from service.pictures.figure import GREY, ORANGE, Picture, band, line, picture


def fleet_pictures(report: dict[str, Any], is_target_set: bool = True) -> list[Picture]:
    first = next(index for index, row in enumerate(report["history"]) if row["failures"] is not None)
    past, ahead = report["history"][first:], report["forecast"]
    before, after, last = [row["period"] for row in past], [row["period"] for row in ahead], ahead[-1]

    def column(rows: list[dict[str, Any]], name: str) -> list[float]:
        return [math.nan if row[name] is None else row[name] for row in rows]

    traces = [
        line("Failures", before, column(past, "failures"), mode="markers"),
        line("Fitted to all of them", before, column(past, "fitted")),
        line("Had nothing been replaced", before, column(past, "without_replacement"), GREY, "dot"),
        *(
            band(f"{w}% range", after, column(ahead, f"lower_{w}"), column(ahead, f"upper_{w}"))
            for w in (95, 50)
        ),
        line("With no replacement", after, column(ahead, "expected"), ORANGE),
    ]
    if plan := report.get("plan"):
        traces.append(line("With the plan", after, column(plan, "expected"), dash="dash"))
    sentence = (
        f"With no replacement, expect {number(last['expected'])} failures in {last['period']}"
        f" (95%: {number(last['lower_95'])} to {number(last['upper_95'])})."
    )
    pictures = [
        picture("Forecast", sentence, traces, "", "Failures", xaxis={"type": "category", "nticks": 10})
    ]
    pictures[0].table = _table(report)
    if curve := report.get("confidence_curve"):
        goal = f"{after[0]} to {number(report['target'])} failures with {report['confidence']:.0%} confidence"
        sentence = (
            f"Replacing {number(plan[0]['replace'])} of the oldest holds {goal}."
            if plan
            else report["notes"][-1]
        )
        if not is_target_set:
            sentence += " No target is set, so that is the present fitted level."
        chance = line(
            "Confidence", column(curve, "replace"), column(curve, "confidence"), mode="lines+markers"
        )
        pictures.append(
            picture(
                "Confidence against replacement",
                sentence,
                [chance],
                "Replaced",
                "Chance of meeting the target",
                yaxis={"tickformat": ".0%"},
            )
        )
    return pictures


def _table(report: dict[str, Any]) -> list[list[str]]:
    """Each period with no replacement, and under each plan."""

    def failures(row: dict[str, Any]) -> str:
        return f"{number(row['expected'])} ({row['lower_95']:,.0f} to {row['upper_95']:,.0f})"

    columns = {
        "Period": [row["period"] for row in report["forecast"]],
        "Failures with no replacement (95%)": list(map(failures, report["forecast"])),
    }
    for key, name in (("plan", "the plan"), ("given_plan", "the given plan")):
        if rows := report.get(key):
            columns[f"Replace, in {name}"] = [number(row["replace"]) for row in rows]
            columns[f"Failures with {name} (95%)"] = list(map(failures, rows))
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
