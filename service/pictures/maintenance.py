"""The Pareto chart, each quarter's totals, and what has been spent so far."""

import numpy as np

from service.maintenance import telling
from service.maintenance.accounts import Account
from service.maintenance.card import Figures, MaintenanceCard, Quarter
from service.maintenance.plant import Plant
from service.maintenance.quarters import QUARTER, Quarters
from service.pictures.figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Picture,
    as_text,
    bars,
    line,
    picture,
    places,
    plain,
)

_BARS, _POINTS = 20, 400


def headed(table: list[list[str]]) -> list[list[str]]:
    """Without the terminal's marks for columns of numbers."""
    return [[name.removeprefix(">") for name in table[0]], *table[1:]] if table else []


def pareto_picture(
    title: str, rows: dict[str, Figures], measure: str, currency: str | None, rest: Figures | None = None
) -> Picture:
    """`rest` is what lies in no group."""
    scale, unit = (3600, "hours") if measure == "downtime" else (1, currency if measure == "cost" else None)
    sizes = sorted(
        ((max(getattr(row, measure) or 0, 0) / scale, name) for name, row in rows.items()),
        key=lambda each: -each[0],
    )
    others = sum(size for size, _ in sizes[_BARS:]) + max(getattr(rest, measure, 0) or 0, 0) / scale
    heights = [size for size, _ in sizes[:_BARS]] + [others] * (others > 0)
    names = [as_text(name) for _, name in sizes[:_BARS]] + ["(all others)"] * (others > 0)
    whole = sum(heights) or 1
    few = int(np.searchsorted(np.cumsum([size for size, _ in sizes]), 0.8 * whole)) + 1
    colours = [BLUE] * len(sizes[:_BARS]) + [GREY] * (others > 0)
    shares = line("Share so far", names, np.cumsum(heights) / whole, ORANGE, mode="lines+markers") | {
        "yaxis": "y2"
    }
    sentence = (
        f"{few:,} of {len(sizes):,} make up at least 80% of the {measure}." if few <= len(sizes) else ""
    )
    return picture(
        title,
        sentence or f"Much of the {measure} lies in no group.",
        [bars(measure.capitalize(), names, heights, colours), shares],
        "",
        as_text(measure.capitalize() + f" ({unit})" * bool(unit)),
        xaxis={"type": "category"},
        yaxis2={
            "overlaying": "y",
            "side": "right",
            "range": [0, 1.05],
            "tickformat": ".0%",
            "tickmode": "linear",
            "dtick": 0.2,
            "showgrid": False,
            "automargin": True,
        },
    )


def modes_picture(card: MaintenanceCard, measure: str, most: int) -> Picture | None:
    if not card.by:
        return None
    rows: dict[str, Figures] = {each.mode: each for each in card.modes if each.mode}
    rest = next((each for each in card.modes if not each.mode), None)
    found = pareto_picture(f"By {telling.NOUNS[card.by]}", rows, measure, card.currency, rest)
    found.sentence += " The groups come from the words of the orders." * (card.by == "text")
    found.table = headed(telling.table_of([telling.mode_cells(each, card) for each in card.modes[:most]]))
    return found


def quarter_pictures(
    quarters: Quarters, ahead: Quarter | None, currency: str | None, asset: str | None = None
) -> list[Picture]:
    rows = slice(None) if asset is None else [quarters.rows[asset]] if asset in quarters.rows else []
    used = np.flatnonzero(quarters.watched[rows].any(axis=0))
    if used.size < 2:
        return []
    used, found = np.arange(used[0], used[-1] + 1), []
    x = places(quarters.edges[used] + QUARTER / 2, True)
    for name, totals in (("failures", quarters.failures), ("cost", quarters.cost))[: 1 + quarters.has_costs]:
        traces = [bars("Each quarter", x, totals.sums[rows].sum(axis=0)[used])]
        if estimate := getattr(ahead, name, None):
            errors = {
                "array": plain([estimate.upper - estimate.value]),
                "arrayminus": plain([estimate.value - estimate.lower]),
            }
            next_one = line(
                "Forecast",
                places([quarters.edges[-1] + QUARTER / 2], True),
                [estimate.value],
                ORANGE,
                mode="markers",
            )
            traces.append(
                next_one | {"error_y": {"type": "data", "symmetric": False, "color": ORANGE} | errors}
            )
        sentence = "Quarters are counted back from the last record." + " The forecast's range is 90%." * bool(
            estimate
        )
        unit = f" ({as_text(currency)})" if currency and name == "cost" else ""
        found.append(
            picture(f"{name.capitalize()} by quarter", sentence, traces, "", name.capitalize() + unit)
        )
    return found


def spending_picture(plant: Plant, accounts: list[Account]) -> Picture | None:
    colours, traces = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY), []
    for account, colour in zip(
        (each for each in accounts if each.timed == accounts[0].timed), colours, strict=False
    ):
        order = np.argsort(account.positions, kind="stable")
        spent = np.nancumsum(plant.costs(account)[order])
        shown = np.unique(np.linspace(0, spent.size - 1, min(spent.size, _POINTS)).round().astype(np.intp))
        if spent.any():
            traces.append(
                line(
                    as_text(account.asset),
                    places(account.positions[order][shown], account.timed),
                    spent[shown],
                    colour,
                )
            )
            traces[-1]["line"]["shape"] = "hv"
    sentence = "Where a line bends upward, upkeep is getting dearer, and a new machine may pay."
    unit = f" ({as_text(plant.currency)})" * bool(plant.currency)
    return (
        picture("Cost so far", sentence, traces, "" if accounts[0].timed else "Usage", f"Cost{unit}")
        if traces
        else None
    )
