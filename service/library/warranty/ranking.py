"""The work of `forewarn warranty`: one look at every product in some files."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING

import pyarrow as pa
from pydantic import ValidationError

from service.alarms.model import SEVERITY_RANK
from service.alarms.wording import counted
from service.config.base import parse_length
from service.config.model import Config
from service.config.rules import ProductRule
from service.errors import InputError
from service.events.parse import explain
from service.files.formats.source import Data
from service.files.layout import Layout
from service.files.warranty_files import read_warranty
from service.library.reading import Watcher, names_of, reading, unwatched
from service.library.results import COUNT, NUMBER, TEXT, Result
from service.library.warranty.book import Book
from service.library.warranty.entry import Ranked, ahead_of
from service.monitors.warranty.ledger import MOST_MONTHS
from service.monitors.warranty.months import MONTH_SECONDS
from service.monitors.warranty.returns import YEAR, Horizon

if TYPE_CHECKING:
    from service.pages.report import Report

_COLUMNS = {
    "product": TEXT,
    "alarm": TEXT,
    "severity": NUMBER,
    "p_value": NUMBER,
    "claims": COUNT,
    "exposure": NUMBER,
}
_AHEAD = {
    "returns": ("total", "returns"),
    "cost": ("total", "cost"),
    "reserve_returns": ("reserve", "returns"),
    "reserve_cost": ("reserve", "cost"),
}
_ENDS = {"": "estimate", "_lower": "lower", "_upper": "upper"}


class Ranking(Result):
    """`products` is what `forewarn warranty --json` prints, worst first. As a table it has a row for each."""

    products: list[Ranked]

    def __init__(self, products: list[Ranked], book: Book, layout: Layout) -> None:
        self.products, self._book = products, book
        self.notes, self.doubts, self._sources = layout.notes, layout.doubts, layout.taken

    def to_arrow(self) -> pa.Table:
        """`returns` and `cost` are within the horizon. They and the reserve's have their 90% ranges."""
        rows = [
            item
            | {
                name + end: bounds[key]
                for name, path in _AHEAD.items()
                if (bounds := ahead_of(item, *path))
                for end, key in _ENDS.items()
            }
            for item in self.products
        ]
        ahead = {name + end: NUMBER for name in _AHEAD for end in _ENDS}
        return pa.Table.from_pylist(rows, pa.schema(_COLUMNS | ahead | {"summary": TEXT, "as_of": TEXT}))

    def lines(self) -> list[str]:
        flagged = [item for item in self.products if item["alarm"]]
        tally = f"{len(flagged):,} of {counted(len(self.products), 'product')} in alarm"
        worst = [f"{item['alarm'].title()}: {item['summary']}" for item in flagged[:5]]
        return [f"{tally}, as of {self.products[0]['as_of']}.", *worst]

    def _report(self, most: int) -> "Report":
        from service.pages.report import Finding, Report, Section

        shown = self.products[:most]
        return Report(
            "Warranty report",
            f"up to {self.products[0]['as_of']}",
            self.lines()[:1],
            [Section(item["product"], self._book.pictures(item["product"])) for item in shown],
            [Finding(item["alarm"], item["product"], item["summary"]) for item in shown if item["alarm"]],
            len(self.products) - len(shown),
        )


def parse_warranty_horizon(value: int | str) -> Horizon:
    """
    >>> [parse_warranty_horizon(each) for each in (6, "18", "3y", "24 months", "Warranty")]
    [6, 18, 36, 24, 'warranty']
    """
    if (text := str(value).strip().lower()) == "warranty":
        return "warranty"
    with suppress(ValueError):
        length = parse_length(text)
        months = length.amount / MONTH_SECONDS if length.timed else length.amount
        if 1 <= months <= MOST_MONTHS and months.is_integer():
            return int(months)
    raise InputError(f"--horizon {value}: expected whole months from 1 to {MOST_MONTHS}, or warranty")


def with_terms(config: Config, **terms: object) -> Config:
    """Those of these keys of `[[products]]` that are given hold for every product."""
    given = {name: value for name, value in terms.items() if value is not None}
    try:
        return config.model_copy(update={"products": (*config.products, ProductRule.model_validate(given))})
    except ValidationError as error:
        raise InputError(explain(error.errors()[0], error.errors()[0]["loc"])) from None


def rank(
    sources: Sequence[Data],
    layout: Layout,
    config: Config,
    until: datetime | None,
    only: str | None,
    watch: Watcher = unwatched,
    horizon: Horizon = YEAR,
) -> Ranking:
    """With `only`, that product alone, with its vintages and tags."""
    book = Book(config, until, layout.doubt, horizon)
    with reading(sources, watch) as advance:
        for item in read_warranty(sources, layout, advance, until):
            book.add(item)
    if not (names := [name for name in book.close() if only in (None, name)]):
        missing = f"product {only!r}" if only else "shipments or claims"
        raise InputError(f"{names_of(sources)}: no {missing}{' by that date' * bool(until)}")
    products = []
    with watch("Ranking", len(names), 500) as advance:
        for name in names:
            products.append(book.judge(name, detailed=only is not None))
            advance(1)
    products.sort(key=lambda p: (-SEVERITY_RANK[p["alarm"]], p["p_value"] or 2, -p["claims"], p["product"]))
    return Ranking(products, book, layout)
