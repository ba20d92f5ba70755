"""What the live plant's work orders add up to."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query

from service.errors import InputError
from service.jobs.books import Books
from service.jobs.context import Context
from service.maintenance.card import MaintenanceCard
from service.maintenance.review import Question
from service.web.context import Service

router = APIRouter(prefix="/v1")


@router.get("/maintenance")
def get_maintenance(
    service: Service,
    price: Annotated[str, Query(description="Of a new machine, for the age at which to replace each.")] = "",
    by: Annotated[str, Query(description="`mode`, `component` or `text`.")] = "",
    rank: Annotated[str, Query(description="`cost`, `downtime` or `failures`.")] = "",
    currency: Annotated[str, Query(description="Of several, the one to rank by.")] = "",
) -> MaintenanceCard:
    """Cost, downtime and failures by asset and by mode, as `forewarn maintenance --json` gives them."""
    return card_for(service, price, by, rank, currency)[0]


def card_for(service: Context, *typed: str) -> tuple[MaintenanceCard, Books]:
    """`typed` are the price, the grouping, the rank and the currency."""
    books = service.bookkeeper.books()
    try:
        question = Question.parse(*(each.strip() for each in typed))
        books = Books(books.accounts, question.currency) if question.currency else books
        return books.card(question), books
    except InputError as error:
        raise HTTPException(422, str(error)) from None
