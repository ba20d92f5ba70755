"""The Maintenance page, and a machine's own figures."""

from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response

from service.errors import InputError
from service.jobs.context import Context
from service.library.maintenance import ASSET_COLUMNS, flat
from service.maintenance import telling
from service.maintenance.review import Question, figures_for
from service.pictures import maintenance as pictures
from service.pictures.figure import Picture
from service.web.case_export import spreadsheet
from service.web.console.frame import ROWS, Format, PageRoute, Paging, Skip, from_form, page
from service.web.context import Service
from service.web.maintenance import card_for

router = APIRouter(route_class=PageRoute)
_MODES = 20


class Upkeep(NamedTuple):
    facts: dict[str, str]
    sentences: list[str]
    picture: Picture | None
    problem: str | None


@router.get("/maintenance")
def maintenance(
    request: Request,
    service: Service,
    price: str = "",
    by: str = "",
    rank: str = "",
    currency: str = "",
    skip: Skip = 0,
    form: Format = "html",
) -> Response:
    asked, problem = from_form(card_for, service, price, by, rank, currency)
    if form == "csv" and problem:
        raise HTTPException(422, problem)
    card, books = asked or card_for(service)
    if form == "csv":
        rows = [flat(row) | {"currency": card.currency} for row in card.assets]
        return spreadsheet(rows, "maintenance", (*ASSET_COLUMNS, "currency"))
    measure = telling.measure_of(card, rank if asked else "")
    return page(
        request,
        "maintenance.html",
        422 if problem else 200,
        problem=problem,
        typed={"price": price, "by": by, "rank": rank, "currency": currency},
        currencies=list(filter(None, books.plant.currencies)),
        lines=telling.lines_of(card),
        doubts=[text.replace("--currency", "Currency") for text in telling.doubts_of(card)],
        table=telling.table_of(
            [telling.asset_cells(row, card.currency) for row in card.assets[skip : skip + ROWS]]
        ),
        modes=pictures.modes_picture(card, measure, _MODES),
        quarters=pictures.quarter_pictures(books.quarters, card.next_quarter, card.currency),
        paging=Paging(skip, len(card.assets)),
    )


def upkeep_of(service: Context, asset: str, price: str) -> Upkeep | None:
    books, problem = service.bookkeeper.books(), None
    if (account := books.accounts.get(asset)) is None or not account.positions.size:
        return None
    try:
        amount = Question.parse(price.strip()).price
    except InputError as error:
        amount, problem = None, str(error)
    row, currency = (
        figures_for(books.plant, books.quarters, account.begun_by(books.plant.first), amount)[0],
        books.plant.currency,
    )
    cells = {
        name.removeprefix(">"): cell for name, cell in telling.asset_cells(row, currency).items() if cell
    }
    ahead = telling.next_in_words(row.next_quarter, currency, books.plant.last) if row.next_quarter else None
    return Upkeep(
        {name: cell for name, cell in cells.items() if name not in ("Asset", "Repair or replace")},
        list(filter(None, (ahead, row.replacement))),
        pictures.spending_picture(books.plant, [account]),
        problem,
    )
