"""The work of `maintenance`, and its result."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from service.alarms.wording import counted, moment, some_of
from service.config.model import Config
from service.errors import InputError
from service.files.formats.source import Data
from service.files.layout import Layout
from service.files.orders import Logs
from service.files.unlike import unlike_tables
from service.library.reading import Watcher, names_of, reading, unwatched
from service.library.results import COUNT, NUMBER, TEXT, Result, Rows
from service.lives import asset_rule
from service.maintenance import telling
from service.maintenance.accounts import CREDIT, Account, account_of
from service.maintenance.card import AssetFigures, Figures, MaintenanceCard, ModeFigures, Quarter, Trial
from service.maintenance.plant import Plant
from service.maintenance.quarters import Quarters
from service.maintenance.review import Question, review

if TYPE_CHECKING:
    from service.pages.report import Report

_FIGURES = dict.fromkeys(("orders", "failures", "planned"), COUNT) | dict.fromkeys(
    ("cost", "planned_cost", "downtime", "mtbf", "mttr", "availability"), NUMBER
)
ASSET_COLUMNS = (
    {"asset": TEXT}
    | _FIGURES
    | {"timed": pa.bool_(), "trend": TEXT, "in_service": pa.bool_()}
    | dict.fromkeys(("age", "replace_at", "next_failures", "next_cost"), NUMBER)
)
_REPEATS = {
    "twins": "{} with no order number said just what another did. All count, so take out any true copies",
    "lines": "{} had the number of an earlier order and another cost or text, so each cost is added to that order's",
    "foreign lines": "left out, for having the number of an earlier order and another currency: {}",
    "repriced": "{} had another cost in an earlier file. The later stands; if both should, join the files",
}


def flat(row: AssetFigures) -> dict[str, Any]:
    ahead = row.next_quarter
    return vars(row) | {
        "next_failures": ahead and ahead.failures.value,
        "next_cost": ahead and ahead.cost and ahead.cost.value,
    }


class Maintenance(Result):
    """The figures have the names that `--json` gives them. As a table it is its assets, the costliest first."""

    assets: Rows[AssetFigures]
    modes: Rows[ModeFigures]
    total: Figures
    currency: str | None
    next_quarter: Quarter | None
    backtest: Trial | None

    def __init__(self, plant: Plant, question: Question, layout: Layout) -> None:
        self._plant, self._quarters, self._question = plant, Quarters(plant), question
        self._card: MaintenanceCard = review(plant, self._quarters, question)
        vars(self).update(self._card)
        self.assets = Rows(self._card.assets, ASSET_COLUMNS, flat)
        self.modes = Rows(self._card.modes, {"mode": TEXT} | _FIGURES | {"samples": pa.list_(TEXT)}, vars)
        for doubt in telling.doubts_of(self._card):
            layout.doubt(doubt)
        if question.price and self.total.cost is None:
            layout.doubt(
                "no order has a cost to set against the price. Name its column with --map cost=COLUMN"
            )
        self.notes, self.doubts, self._sources = layout.notes, layout.doubts, layout.taken

    def to_dict(self) -> dict[str, Any]:
        """What `forewarn maintenance --json` prints."""
        return self._card.model_dump(mode="json")

    def to_arrow(self) -> pa.Table:
        return self.assets.to_arrow()

    def lines(self) -> list[str]:
        return telling.lines_of(self._card)

    def _report(self, most: int) -> "Report":
        from service.pages.report import Report, Section
        from service.pictures import maintenance as pictures
        from service.pictures.figure import Picture

        card, rank = self._card, self._question.rank
        measure = telling.measure_of(card, rank)
        ranked = pictures.pareto_picture(
            "By asset", {row.asset: row for row in card.assets}, measure, card.currency
        )
        ranked.table = pictures.headed(
            telling.table_of([telling.asset_cells(row, card.currency) for row in card.assets[: 25 * most]])
        )
        accounts = {each.asset: each for each in self._plant.accounts}
        spent = pictures.spending_picture(self._plant, [accounts[row.asset] for row in card.assets[:6]])
        sections: dict[str, Sequence[Picture | None]] = {
            "Assets": [ranked, spent],
            "What fails": [pictures.modes_picture(card, measure, most)],
            "The next quarter": pictures.quarter_pictures(self._quarters, card.next_quarter, card.currency),
        }
        dates = f"{card.first:%Y-%m-%d} to {card.last:%Y-%m-%d}" if card.first and card.last else ""
        drawn = [Section(name, list(filter(None, own))) for name, own in sections.items() if any(own)]
        return Report("Maintenance", dates, self.lines(), drawn)


def maintenance(
    sources: Sequence[Data], layout: Layout, config: Config, question: Question, watch: Watcher = unwatched
) -> Maintenance:
    layout = for_orders(layout)
    with reading(sources, watch) as advance:
        logs = Logs(unlike_tables(sources, layout, advance), layout)
    accounts = accounts_in(logs, names_of(sources), layout, config, watch)
    return Maintenance(plant_of(accounts, layout, question.currency), question, layout)


def for_orders(layout: Layout) -> Layout:
    return replace(layout, finds_planned="always")


def accounts_in(
    logs: Logs, name: str, layout: Layout, config: Config, watch: Watcher, prefers_usage: bool = False
) -> list[Account]:
    accounts = []
    with watch("Adding up", len(logs), 1000) as advance:
        for asset, events in logs:
            rule = asset_rule(config, asset)
            accounts.append(account_of(asset, events, rule, may_repeat=False, prefers_usage=prefers_usage))
            advance(1)
    if unused := "; ".join(f"{count:,} ({reason})" for reason, count in (+layout.unused).most_common()):
        layout.say(f"rows that are not used: {unused}")
    if not (found := [each for each in accounts if each]) or not any(each.positions.size for each in found):
        cause = "no row meets --where" if layout.conditions and not found else "no work orders"
        raise InputError(f"{name}: {cause}")
    for kind, count in (+logs.repeats).items():
        layout.doubt(_REPEATS[kind].format(counted(count, "row")))
    if count := sum(int((each.incidents == CREDIT).sum()) for each in found):
        layout.say(f"a cost below 0 is taken for a credit, and not for a failure ({counted(count, 'order')})")
    if count := sum(each.unplaced for each in found):
        layout.doubt(
            f"{counted(count, 'order')} left out, for lack of the date or the usage that their asset's others have"
        )
    return found


def plant_of(accounts: list[Account], layout: Layout, currency: str | None = None) -> Plant:
    plant = Plant(accounts, time.time(), currency)
    if plant.strays.size:
        dates = some_of([moment(each, True) for each in plant.strays.tolist()], 3)
        layout.doubt(
            f"orders dated {dates} are in the future or far from all others."
            " They count toward the totals, and toward no rate or forecast"
        )
    return plant
