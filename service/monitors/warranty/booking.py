"""Events into a ledger: the rules for repeats, retractions, the warranty's end and the clock."""

import math

from service.config.rules import ProductRule
from service.errors import RefusedError
from service.events.control import Retract
from service.events.fields import MOST_TAGS
from service.events.warranty import Claim, Shipment, Withdrawal
from service.monitors.base import Outcome
from service.monitors.ids import fingerprint
from service.monitors.warranty.ledger import MOST_MONTHS, WINDOW, Entry, Ledger
from service.monitors.warranty.months import MONTH_SECONDS, month_of

LEAP_MONTHS, JUMP_MONTHS = 14, 3
_STRAGGLERS_TO_TURN_BACK = 5
_TAG_BYTES = 48
"""A record's tags are kept for drill-down as far as they fit in this, shortest first, which bounds the state."""


def warranty_months(rule: ProductRule) -> float:
    return min(rule.warranty / MONTH_SECONDS, MOST_MONTHS) if rule.warranty else MOST_MONTHS


def record(ledger: Ledger, event: Shipment | Claim | Withdrawal, rule: ProductRule) -> Outcome:
    record_id, entry = fingerprint(event.id), _entry(event)
    if record_id in ledger.recent:
        return Outcome.REPEATED
    if record_id and entry.known < ledger.forgotten:
        raise RefusedError(
            f"it is older than the product's latest {WINDOW:,} records, so it may be a repeat;"
            " if it is new, say when it was `reported`"
        )
    if entry.at < entry.vintage:
        raise RefusedError("time: it is before the vintage shipped")
    covered = entry.at - entry.vintage + 1e-9 < warranty_months(rule)
    if covered:
        ledger.book(entry)
    if record_id:
        ledger.remember(record_id, entry if covered else None)
    for name, value in (event.tags or {}).items():
        if name in ledger.constant_tags or len(ledger.constant_tags) < MOST_TAGS:
            ledger.constant_tags[name] = value if ledger.constant_tags.get(name, value) == value else None
    late = entry.known < ledger.clock - 1 / 28
    _advance(ledger, entry.known)
    return Outcome.OUT_OF_WARRANTY if not covered else Outcome.LATE if late else Outcome.APPLIED


def retract(ledger: Ledger, event: Retract) -> Outcome:
    record_id = fingerprint(event.id)
    entry = ledger.entry(record_id)
    if entry is not None:
        ledger.book(entry, -1)
        if ledger.jumped_from is not None and entry.known == ledger.clock:
            ledger.clock, ledger.jumped_from = ledger.jumped_from, None
    elif record_id in ledger.recent:
        return Outcome.REPEATED
    elif ledger.forgotten > -math.inf:
        raise RefusedError(f"no such record among the product's latest {WINDOW:,}")
    ledger.remember(record_id, None)
    return Outcome.APPLIED


def _entry(event: Shipment | Claim | Withdrawal) -> Entry:
    vintage = month_of(event.vintage)
    component = month_of(event.component_vintage) if event.component_vintage else None
    tags = [f"{name}\x1f{value}" for name, value in event.tags.items()] if event.tags else []
    if isinstance(event, Shipment):
        known = month_of(event.time) if event.time else vintage
        return Entry("s", vintage, vintage, known, event.units, component, _fitting(tags))
    at = month_of(event.time)
    known = max(month_of(event.reported), at) if event.reported else at
    if isinstance(event, Withdrawal):
        return Entry("w", vintage, at, known, event.units, None, ())
    return Entry("c", vintage, at, known, event.count, component, _fitting(tags))


def _fitting(tags: list[str]) -> tuple[str, ...]:
    kept, room = [], _TAG_BYTES
    for tag in sorted(tags, key=lambda tag: (len(tag), tag)):
        room -= len(tag.encode())
        if room >= 0:
            kept.append(tag)
    return tuple(kept)


def _advance(ledger: Ledger, known: float) -> None:
    """One misdated record must not age every unit: a leap waits for a second, and a lesser jump can be undone."""
    ahead, is_borne_out = known - ledger.clock, abs(known - ledger.leap) <= LEAP_MONTHS
    if LEAP_MONTHS < ahead < math.inf and not is_borne_out:
        ledger.leap = known
        return
    ledger.leap = -math.inf
    if ahead > JUMP_MONTHS:
        ledger.jumped_from, ledger.stragglers = ledger.clock, 0
    elif ahead >= -JUMP_MONTHS:
        ledger.jumped_from = None
    elif ledger.jumped_from is not None and known > ledger.jumped_from - 1:
        ledger.stragglers += 1
        if ledger.stragglers >= _STRAGGLERS_TO_TURN_BACK:
            ledger.clock, ledger.jumped_from = ledger.jumped_from, None
    ledger.clock = max(ledger.clock, known)
