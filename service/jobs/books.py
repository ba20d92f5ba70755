"""The live plant's work orders, as accounts that are kept up to date."""

import math
import threading
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Stream
from service.lives import asset_rule
from service.maintenance.accounts import Account, account_of
from service.maintenance.card import MaintenanceCard
from service.maintenance.plant import Plant
from service.maintenance.quarters import Quarters
from service.maintenance.review import Question, review
from service.maintenance.telling import all_costs
from service.storage.database import Database
from service.storage.history import events_of, log_stamps

_RESTS_FOR, _WORTH_A_REST = 10, 0.5
"""A large plant's figures stand for this many times as long as they took, even if orders have come."""


class Spending(NamedTuple):
    asset: str
    orders: int
    amount: str


class Books:
    """The plant as of one moment."""

    def __init__(self, accounts: dict[str, Account], currency: str | None = None) -> None:
        self.accounts, self.plant = accounts, Plant(list(accounts.values()), time.time(), currency)
        self._card: tuple[Question, MaintenanceCard] | None = None

    @cached_property
    def quarters(self) -> Quarters:
        return Quarters(self.plant)

    def card(self, question: Question) -> MaintenanceCard:
        if (known := self._card) is None or known[0] != question:
            known = self._card = question, review(self.plant, self.quarters, question)
        return known[1]


class Bookkeeper:
    """It reads again only the logs that have changed."""

    def __init__(self, config: Config, database: Database) -> None:
        self._config, self._database = config, database
        self._lock, self._stands_until = threading.Lock(), 0.0
        self._stamps: dict[str, tuple[int, int]] = {}
        self._books = Books({})

    def books(self) -> Books:
        with self._lock:
            began = time.monotonic()
            if began >= self._stands_until and (stamps := log_stamps(self._database)) != self._stamps:
                known = self._books.accounts
                found = {
                    asset: known.get(asset) if stamp == self._stamps.get(asset) else self._account(asset)
                    for asset, stamp in stamps.items()
                }
                began = time.monotonic()
                self._books = Books({asset: each for asset, each in found.items() if each})
                self._stamps, took = stamps, time.monotonic() - began
                self._stands_until = began + _RESTS_FOR * took * (took > _WORTH_A_REST)
            return self._books

    def _account(self, asset: str) -> Account | None:
        events = events_of(self._database, SeriesKey(Stream.FAILURES, asset), None)
        return account_of(asset, events, asset_rule(self._config, asset), may_repeat=True)


def costliest(books: Books, since: float, until: float) -> list[Spending]:
    """By the orders that are dated after `since`, up to `until`."""
    plant, found = books.plant, []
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
