"""What the live plant's work orders add up to."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from fastapi import APIRouter, HTTPException, Query

from service.errors import InputError
from service.maintenance.card import MaintenanceCard
from service.maintenance.review import Question
from service.maintenance.telling import all_costs
from service.web.books import Books
from service.web.context import Context, Service

router = APIRouter(prefix="/v1")


class Spending(NamedTuple):
    asset: str
    orders: int
    amount: str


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


def costliest(service: Context, since: float, until: float) -> list[Spending]:
    """By the orders that are dated after `since`, up to `until`."""
    plant, found = service.bookkeeper.books().plant, []
    for account in (each for each in plant.accounts if each.timed):
        own = (since < account.positions) & (account.positions <= until)
        sums = {
            name: float(np.nansum(plant.costs(account, name)[own])) for name in plant.currencies if own.any()
        }
        if spent := {name: amount for name, amount in sums.items() if amount > 0}:
            main = spent.pop(plant.currency, None)
            row = Spending(account.asset, int(own.sum()), all_costs(main, spent, plant.currency))
            found.append((main or -math.inf, row))
    return [row for _, row in sorted(found, key=lambda each: -each[0])]
