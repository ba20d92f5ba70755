"""All assets' accounts together: when their log runs, when each was in service, and in what currency it is kept."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from detectors._numeric import Floats
from detectors.dating import ENOUGH_RECORDS
from service.errors import InputError
from service.files.money import currency_named
from service.maintenance.accounts import Account
from service.monitors.dates import begins_late, count_believed, count_unset, is_long_absence

_SHARED_SIGNS = {"$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP TWD", "¥": "JPY CNY", "kr": "SEK NOK DKK ISK"}


class Plant:
    """`first` and `last` are the log's dates, less a few that lie far outside the rest. They are NaN if it has none."""

    def __init__(self, accounts: Sequence[Account], today: float, currency: str | None = None) -> None:
        dates = np.unique(np.concatenate([[], *(_dates(each) for each in accounts if each.timed)]))
        failed = np.concatenate([[], *(each.positions[each.is_failure] for each in accounts if each.timed)])
        failed = np.unique(failed)
        # Work that is only scheduled says nothing of how long the assets have run.
        done = dates[dates <= max([today, *failed[: count_believed(failed, ENOUGH_RECORDS, True)][-1:]])]
        done = done[: count_believed(done, ENOUGH_RECORDS, True)]
        done = done[
            max(count_unset(done, True), done.size - count_believed(-done[::-1], ENOUGH_RECORDS, True)) :
        ]
        self.strays = np.setdiff1d(dates, done)
        self.first, self.last = (float(done[0]), float(done[-1])) if done.size else (math.nan, math.nan)
        self.accounts = [each.begun_by(self.first) for each in accounts]
        written = Counter(chain.from_iterable(map(_priced_in, accounts)))
        self._names, counts = _one_name_each(written), Counter[str]()
        for name, count in written.items():
            counts[self._names[name]] += count
        self.currencies = [name for name, _ in counts.most_common()]
        """The commonest first. An empty one stands for costs that name none."""
        self.currency = (
            (currency_named(currency) or currency) if currency else next(iter(self.currencies), "")
        )
        if currency and self.currencies not in ([], [""]) and self.currency not in self.currencies:
            found = ", ".join(filter(None, self.currencies))
            raise InputError(f"currency: no cost is in {currency}; they are in {found}")

    def costs(self, account: Account, currency: str | None = None) -> Floats:
        """NaN for those in any other currency than this, or than the plant's."""
        if len(self.currencies) < 2:
            return account.costs
        wanted = self.currency if currency is None else currency
        return np.where(
            [self._names.get(each) == wanted for each in account.currencies], account.costs, np.nan
        )

    def other_costs(self, account: Account) -> dict[str, float]:
        others = [name for name in self.currencies if name != self.currency and len(self.currencies) > 1]
        found = {name: self.costs(account, name) for name in others}
        return {name: float(np.nansum(own)) for name, own in found.items() if not np.isnan(own).all()}

    @cached_property
    def in_service(self) -> dict[str, tuple[float, float]]:
        """From when, and until when. With no event to say, only a silence that its pace cannot explain does."""
        return {account.asset: self._in_service(account) for account in self.accounts}

    def is_gone(self, account: Account) -> bool:
        return account.spans[-1].end < math.inf or self.in_service[account.asset][1] < self.last

    def _in_service(self, account: Account) -> tuple[float, float]:
        first, last, positions = account.spans[0], account.spans[-1], np.unique(account.positions)
        if not account.timed:
            seen = max([*account.positions[account.lives == len(account.spans) - 1].tolist(), last.start])
            return first.start, seen if last.end == math.inf else last.end
        positions = positions[(self.first <= positions) & (positions <= self.last)]
        start, end = first.start if first.is_stated else self.first, min(last.end, self.last)
        if not first.is_stated and _is_absence(positions - start):
            start = positions[0]
        if last.end == math.inf and _is_absence(end - positions[::-1]) and not last.idle.size:
            end = max(positions[-1], last.start)
        return float(start), float(end)


def _dates(account: Account) -> Floats:
    edges = np.array([(span.start, span.end) for span in account.spans]).ravel()
    return np.append(account.positions, edges[np.isfinite(edges)])


def _is_absence(distances: Floats) -> bool:
    """Given how far an asset's orders are from one end of the log. A few close ones say little of its usual gap."""
    if distances.size < 2:
        return False
    return is_long_absence(distances[0], np.ptp(distances) / (distances.size - 1)) and begins_late(distances)


def _priced_in(account: Account) -> Iterable[str | None]:
    return (account.currencies[at] for at in np.flatnonzero(~np.isnan(account.costs)).tolist())


def _one_name_each(written: Iterable[str | None]) -> dict[str | None, str]:
    """$ is the log's one dollar, if it names just one. A cost with no currency is in the log's only one."""
    names: dict[str | None, str] = {name: name for name in written if name}
    for sign, codes in _SHARED_SIGNS.items():
        if sign in names and len(meant := names.keys() & codes.split()) == 1:
            names[sign] = str(meant.pop())
    return names | {None: only.pop() if len(only := set(names.values())) == 1 else ""}
