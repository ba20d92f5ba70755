"""Amounts of money as people write them: $1,250.50, 1.250,50 €, EUR 300, (200.00) and 200,00-."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from service.errors import InputError
from service.events.fields import LARGEST_NUMBER
from service.files.numbers import NumberColumn, mark_in

_CODES = frozenset(
    "AED ARS AUD BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW KWD KZT MAD MXN MYR"  # noqa: SIM905
    " NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR".split()
)
_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "원": "KRW", "円": "JPY", "元": "CNY", "RMB": "CNY"}
_SIGNS |= {"US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "R$": "BRL"}
_SIGNS |= {"ZŁ": "PLN", "KČ": "CZK", "FR": "CHF", "RM": "MYR", "RP": "IDR", "EURO": "EUR", "EUROS": "EUR"}
_SIGNS |= {"KR": "kr", "RS": "Rs", "R": "ZAR"}
_MARK = r"([^\d\s().,+\u2212-]{1,5})?\.?\s*"
_MONEY = re.compile(
    rf"([(\u2212-])?\s*{_MARK}([(\u2212-])?(\+?[.,]?\d(?:[\d.,'\u2019\s]*\d)?(?:[eE][-+]?\d+)?)(?:[.,]--?|[.,])?"
    rf"\s*([)-])?\s*{_MARK}\)?"
)
_THREE_DIGITS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""The one form that can be read both ways."""
_OF_THOUSANDTHS = ("KWD", "OMR")
_ANY_MARK = {mark: NumberColumn("cost", list, mark, lambda _: None) for mark in ".,"}


class Money(NamedTuple):
    digits: object
    """As they were written, for the column's own decimal mark to read."""
    is_credit: bool = False
    currency: str | None = None


class Cost(NamedTuple):
    amount: float
    currency: str | None


class CostColumn:
    """Reads one column's costs. Each currency may have a decimal mark of its own.

    `cells` reads the column afresh. `usual` gives the mark of a bare number such as 1.250, where no cell tells.
    """

    def __init__(
        self,
        header: str,
        cells: Callable[[], Iterable[object]],
        mark: str | None,
        usual: Callable[[str], str | None],
    ) -> None:
        self._currency, self._cells, self._mark, self._usual = currency_of_header(header), cells, mark, usual
        self._numbers: dict[str | None, NumberColumn] = {}

    def __call__(self, cell: object) -> Cost:
        """Raises ValueError or InputError for one that is no amount."""
        digits, is_credit, currency = money_in(cell)
        is_plain = not (isinstance(digits, str) and _THREE_DIGITS.fullmatch(digits))
        numbers = _ANY_MARK[mark_in([digits]) or "."] if is_plain else self._numbers_in(currency)
        if not abs(amount := float(numbers(digits))) <= LARGEST_NUMBER:  # type: ignore[arg-type]
            raise ValueError(amount)
        return Cost(-amount if is_credit else amount, currency or self._currency)

    def all_of(self, cells: pa.Array) -> list[Cost | None]:
        """Of some of its text, at Arrow's speed. None for a cell that is more than a sign beside a plain number."""
        mark = mark_in(money_in(cell).digits for cell in cells.drop_null().slice(0, 100).to_pylist())
        return _plain_costs(cells, mark or ".", self._currency)

    def _numbers_in(self, currency: str | None) -> NumberColumn:
        def cells() -> Iterable[object]:
            return (each.digits for each in map(money_in, self._cells()) if each.currency == currency)

        def usual(text: str) -> str:
            """Few currencies have three decimals, so $1,200 and 1.200 € are thousands."""
            own, other = ".," if "." in text else ",."
            if (named := currency or self._currency) or own == ",":
                return own if named in _OF_THOUSANDTHS else other
            return self._usual(text) or other

        if currency not in self._numbers:
            self._numbers[currency] = NumberColumn("cost", cells, self._mark, usual)
        return self._numbers[currency]


def _plain_costs(cells: pa.Array, mark: str, currency: str | None) -> list[Cost | None]:
    """Of those that can be read only with this decimal mark, or need none."""
    other = "," if mark == "." else "."
    whole = rf"[0-9]{{1,15}}|[1-9][0-9]{{0,2}}(?:\{other}[0-9]{{3}}){{1,4}}"
    digits = rf"[0-9]{{1,15}}|(?:{whole})\{mark}(?:[0-9]{{1,2}}|[0-9]{{4,}})"
    parts = pc.extract_regex(
        cells, rf"^(?P<before>[$€£]?)(?P<digits>{digits})(?P<after>(?: ?[$€£]| [A-Z]{{3}})?)$"
    )
    before, text, after = parts.flatten()
    amounts = pc.replace_substring(pc.replace_substring(text, other, ""), mark, ".").cast(pa.float64())
    signs = pc.dictionary_encode(pc.binary_join_element_wise(before, after, ""))
    names = {code: money_in(f"0{sign}") for code, sign in enumerate(signs.dictionary.to_pylist())}
    known = {code: money.currency or currency for code, money in names.items() if money.digits == "0"}
    rows = zip(amounts.to_pylist(), signs.indices.to_pylist(), strict=True)
    return [Cost(amount, known[code]) if code in known else None for amount, code in rows]


def money_in(cell: object) -> Money:
    """A cell that is no amount comes back whole.

    >>> money_in("-$1,250.50"), money_in("(12,5 €)"), money_in("ask Bob").digits
    (Money(digits='1,250.50', is_credit=True, currency='$'), Money(digits='12,5', is_credit=True, currency='EUR'), 'ask Bob')
    """  # noqa: E501
    if not (isinstance(cell, str) and len(cell) < 60 and (found := _MONEY.fullmatch(cell.strip()))):
        return Money(cell)
    opening, before, inner, digits, trailing, after = found.groups()
    currency = currency_named(after or before) if after or before else None
    if (after or before) and not currency:
        return Money(cell)
    return Money(digits, bool(opening or inner or trailing), currency)


@lru_cache(maxsize=256)
def currency_named(text: str) -> str | None:
    """Its ISO code; or its sign, if several currencies share that, as they do $."""
    text = unicodedata.normalize("NFKC", text).strip().upper()
    if text in _CODES or text in _SIGNS:
        return _SIGNS.get(text, text)
    return text if len(text) < 5 and any(unicodedata.category(each) == "Sc" for each in text) else None


def currency_of_header(header: str) -> str | None:
    """
    >>> currency_of_header("Cost (EUR)"), currency_of_header("Total £"), currency_of_header("Repair cost")
    ('EUR', 'GBP', None)
    """
    words = (word for word in re.split(r"[\s_()\[\],/]+", header) if len(word) > 2 or not word.isalpha())
    return next(filter(None, map(currency_named, words)), None)


def cost_named(name: str, value: object) -> float | None:
    """One that the user typed. Empty text is as good as None."""
    try:
        if value in (None, ""):
            return None
        if (amount := CostColumn("", list, None, lambda _: None)(value).amount) > 0:
            return amount
    except (InputError, ValueError, TypeError):
        pass
    raise InputError(f"{name}: expected an amount of more than 0 (got {value!r})")
