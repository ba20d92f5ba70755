"""What `forewarn warranty` prints."""

import json
import sys
from collections import Counter

from service.alarms.wording import counted, number
from service.cli.terminal import console, plain_table, print_table
from service.errors import InputError
from service.library.warranty.entry import NOTHING_FOUND, Ranked, ahead_of
from service.monitors.warranty.explain import horizon_words, mileage_summary, ranged, returns_summary
from service.monitors.warranty.returns import YEAR


def print_json(ranking: list[Ranked]) -> None:
    sys.stdout.write('{"products":[\n')
    sys.stdout.writelines(
        ("," if index else "") + json.dumps(item) + "\n" for index, item in enumerate(ranking)
    )
    sys.stdout.write("]}\n")


def _figure(value: float | None) -> str:
    return "" if value is None else number(value)


def _ahead(item: Ranked, name: str) -> str:
    bounds = ahead_of(item, "total", name)
    return ranged(bounds).replace(" (", "\n(") if bounds else ""


def _print_reserves(ranking: list[Ranked]) -> None:
    """Unless the table above has said it all."""
    items = [item for item in ranking if ahead_of(item, "reserve", "returns")]
    if any(item["forecast"]["reserve"] != item["forecast"]["total"] for item in items):
        titles = {"returns": ">Reserve: all claims to come", "cost": ">Their cost"}
        names = [name for name in titles if any(ahead_of(item, "reserve", name) for item in items)]
        rows = [
            (
                item["product"],
                *(ranged(b) if (b := ahead_of(item, "reserve", name)) else "" for name in names),
            )
            for item in items
        ]
        print_table(plain_table(("Product", *map(titles.__getitem__, names)), rows))


def print_ranking(ranking: list[Ranked], top: int) -> None:
    horizon = next((item["forecast"]["horizon"] for item in ranking if item["forecast"]), YEAR)
    when = "to come" if horizon == "warranty" else horizon_words(horizon).removeprefix("in the ")
    titles = {"returns": f">Returns {when}", "cost": ">Their cost"}
    ahead = [name for name in titles if any(_ahead(item, name) for item in ranking[:top])]
    rows = [
        (
            item["product"],
            item["alarm"] or "",
            f"{item['severity']:.4f}",
            "" if item["p_value"] is None else f"{item['p_value']:.2g}",
            f"{item['claims']:,}",
            number(item["exposure"]),
            *(_ahead(item, name) for name in ahead),
        )
        for item in ranking[:top]
    ]
    print_table(
        plain_table(
            (
                "Product",
                "Alarm",
                ">Severity",
                ">p-value",
                ">Claims",
                ">Unit-months",
                *map(titles.__getitem__, ahead),
            ),
            rows,
        )
    )
    _print_reserves(ranking[:top])
    for item in ranking[:top]:
        if (finding := item["summary"]) != NOTHING_FOUND:
            name = f"{item['product']}: " * (not finding.startswith(f"{item['product']} "))
            console().print(name + finding, end="\n\n")
    flagged, hidden = sum(bool(item["alarm"]) for item in ranking), max(len(ranking) - top, 0)
    more = f" --top shows the other {hidden:,}." if hidden else ""
    console().print(
        f"{flagged:,} of {counted(len(ranking), 'product')} in alarm, as of {ranking[0]['as_of']}.{more}"
    )


def print_product(item: Ranked) -> None:
    console().print(item["summary"], end="\n\n")
    rows = [
        (
            row["vintage"],
            number(row["exposure"]),
            f"{row['failures']:,}",
            _figure(row["expected"]),
            _figure(row["cusum"]),
        )
        for row in item["vintages"]
    ]
    print_table(plain_table(("Vintage", ">Unit-months", ">Claims", ">Expected", ">CUSUM"), rows))
    if year := item["forecast"]:
        names = ["returns", "cost"] if year["total"]["cost"] else ["returns"]
        months = [
            (row["month"] + " (part)" * (row["share_of_month"] < 1), *(ranged(row[name]) for name in names))
            for row in year["months"]
        ]
        if months:
            print_table(plain_table(("Month", *(f">{name.title()}" for name in names)), months))
        console().print(returns_summary(year), end="\n\n")
    if item["usage"]:
        console().print(mileage_summary(item["usage"]), end="\n\n")
    tags = [
        (tag["tag"], tag["value"], f"{tag['claims']:,}", number(tag["expected"]), f"{tag['p_value']:.2g}")
        for tag in item["drill_down"][:20]
    ]
    if tags:
        print_table(plain_table(("Tag", "Value", ">Claims", ">If like the rest", ">p-value"), tags))


def print_overview(ranking: list[Ranked], by: list[str]) -> None:
    """Yashchin's dashboard: products in alarm, out of all, by one tag down and another across."""
    if len(by) > 2:
        raise InputError("--by takes one tag or two")
    for tag in by:
        if not any(tag in item["tags"] for item in ranking):
            raise InputError(
                f"--by {tag}: no product has that tag; a column becomes one with --map tags.{tag}=COLUMN"
            )
    cells = [(*(item["tags"].get(tag, "(none)") for tag in by), "In alarm")[:2] for item in ranking]
    totals = Counter(cells)
    flagged = Counter(cell for cell, item in zip(cells, ranking, strict=True) if item["alarm"])
    across = sorted({cell[1] for cell in totals})
    rows = [
        (
            down,
            *(f"{flagged[down, name]}/{totals[down, name]}" if totals[down, name] else "" for name in across),
        )
        for down in sorted({cell[0] for cell in totals})
    ]
    print_table(plain_table((by[0], *(f">{name}" for name in across)), rows))
