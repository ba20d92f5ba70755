"""What `forewarn fleet` prints."""

import csv
import json
import sys
from typing import Any

from service.alarms.wording import counted, number
from service.cli.terminal import console, note, plain_table, print_table
from service.library.fleet import COLUMNS, FleetForecast

Report = dict[str, Any]


def print_json(report: Report) -> None:
    print(json.dumps(report))


def print_csv(found: FleetForecast) -> None:
    writer = csv.DictWriter(sys.stdout, ("scenario", *COLUMNS), extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(found._rows())
    for text in found.report["notes"]:
        note(text)


def print_report(report: Report) -> None:
    out, unit, model = console(), report["period_unit"], report["model"]
    recorded = [row for row in report["history"] if row["failures"] is not None]
    out.print(
        f"{report['fleet']}: {number(report['in_service'], 4)} in service, with failures recorded for "
        f"{counted(len(recorded), unit)}; {recorded[-1]['failures']:,} in {recorded[-1]['period']}.\n"
    )
    _print_scenario("Failures with no replacement", report["forecast"], unit)
    if rows := report.get("given_plan"):
        _print_scenario("Under the given plan", rows, unit)
    if rows := report.get("plan"):
        total = number(sum(row["replace"] for row in rows))
        goal = f"{number(report['target'])} a {unit} with {report['confidence']:.0%} confidence"
        _print_scenario(f"To hold failures to {goal}, replace a total of {total}, oldest first", rows, unit)
    if len(curve := report.get("confidence_curve", [])[::4]) > 1:
        out.print(f"What a replacement in {report['forecast'][0]['period']} buys")
        points = [(number(point["replace"]), f"{point['confidence']:.0%}") for point in curve]
        print_table(plain_table((">Replace", ">Chance of meeting the target"), points))
    if report["backtest"]:
        _print_backtest(report["backtest"], unit)
    for text in report["notes"]:
        out.print(text)
    avoided = sum(row["without_replacement"] - row["fitted"] for row in recorded)
    if avoided >= 1 and model["shows_ageing"]:
        out.print(f"Past removals have avoided about {counted(avoided, 'failure')} in the recorded {unit}s.")
    spread = (
        "chance is taken to be Poisson, so the ranges may be too narrow"
        if report["method"] == "least-squares"
        else f"{unit}s vary by {model['dispersion'] ** 0.5:.0%} beyond chance"
    )
    drift = f", and the level drifts by {model['drift']:.0%} a {unit}" if model["drift"] >= 0.005 else ""
    out.print(
        f"Model: {model['a']:.3g} x (age - {model['g']:.1f})^{model['b']:.2f} failures per unit and {unit}, a Weibull "
        f"shape of {model['weibull_shape']:.2f}; {spread}{drift}."
    )


def _print_backtest(tried: Report, unit: str) -> None:
    names = {
        "expected": "This model",
        "same_as_last": f"Same as last {unit}",
        "moving_average": f"Mean of the last three {unit}s",
    }
    count = len(tried["periods"])
    console().print(
        f"Back-test: the last {counted(count, unit)}, each forecast from those before it. "
        f"{tried['in_range']} of {count} fell in the 95% range."
    )
    rows = [(names[name], number(error)) for name, error in tried["mean_error"].items()]
    print_table(plain_table(("Forecast", ">Mean error"), rows))


def _print_scenario(title: str, rows: list[dict[str, Any]], unit: str) -> None:
    table = [
        {unit.title(): row["period"]}
        | ({">Replace": number(row["replace"])} if "replace" in row else {})
        | {">Expected": number(row["expected"])}
        | {
            f">{width}% range": f"{row[f'lower_{width}']:,.0f} to {row[f'upper_{width}']:,.0f}"
            for width in (50, 95)
        }
        | ({">Meets target": f"{row['confidence']:.0%}"} if row.get("confidence") is not None else {})
        for row in rows
    ]
    console().print(title)
    print_table(plain_table(list(table[0]), [list(row.values()) for row in table]))
