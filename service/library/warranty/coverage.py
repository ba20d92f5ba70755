"""What a file holds that its products' warranties do not cover, and what the user should be told of that."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from service.alarms.wording import counted
from service.config.rules import ProductRule
from service.events.warranty import Claim, Withdrawal
from service.monitors.warranty.booking import stated_months, warranty_months
from service.monitors.warranty.ledger import MOST_MONTHS, Ledger
from service.monitors.warranty.mileage import LEAST_METERS
from service.monitors.warranty.months import month_of

_YEARS = MOST_MONTHS // 12


class Uncovered:
    def __init__(self) -> None:
        self.late: dict[str, dict[object, Claim | Withdrawal]] = defaultdict(dict)
        """By product and id: records that are under warranty, but at a greater age than a ledger holds."""
        self._over_limit = Counter[str]()

    def add(self, event: Claim | Withdrawal, rule: ProductRule) -> None:
        age = month_of(event.time) - month_of(event.vintage) + 1e-9
        if age < warranty_months(rule):
            self._over_limit[event.product] += event.count if isinstance(event, Claim) else 0
        elif age < stated_months(rule):
            self.late[event.product][event.id or object()] = event

    def forget(self, product: str) -> None:
        self.late.pop(product, None)
        self._over_limit.pop(product, None)

    def doubts(self, product: str, ledger: Ledger, rule: ProductRule) -> Iterator[str]:
        if late := sum(each.count for each in self.late.get(product, {}).values() if isinstance(each, Claim)):
            yield (
                f"{product}: {counted(late, 'claim')} came at an age of over {_YEARS} years."
                " They count only in the test of wear-out"
            )
        if not (limit := rule.warranty_usage):
            return
        if over := self._over_limit[product]:
            yield f"{product}: {over:,} of {over + ledger.claims:,} claims are past {limit}, and are left out"
        if (metered := sum(count for (count,) in ledger.meters.values())) < LEAST_METERS:
            yield (
                f"{product}: it takes {LEAST_METERS} claims with a usage to learn when units reach {limit}, and there"
                f" are {metered}. So all units count as covered, and the forecast may be too high"
                + " (--map usage=COLUMN names the meter)"
                * (not metered)
            )


def reserve_doubt(rule: ProductRule) -> str | None:
    if not rule.warranty:
        return f"no length of warranty is given, so units count until they are {_YEARS} years old (--warranty 3y)"
    if stated_months(rule) > MOST_MONTHS:
        return f"the reserve stops at an age of {_YEARS} years, which is short of the warranty"
    return None
