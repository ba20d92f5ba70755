"""Amounts of money as people write them: $1,250.50, 1.250,50 €, EUR 300, (200.00) and 200,00-."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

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


class Money(NamedTuple):
    digits: object
    """As they were written, for the column's own decimal mark to read."""
    is_credit: bool = False
    currency: str | None = None


class Cost(NamedTuple):
    amount: float
    currency: str | None


def plain_costs(cells: pa.Array, mark: str) -> list[Cost | None]:
    """Of a whole column of text. None for a cell that is empty, or is more than a sign beside a plain number."""
    other = "," if mark == "." else "."
    digits = rf"(?:[0-9]{{1,15}}|[1-9][0-9]{{0,2}}(?:\{other}[0-9]{{3}}){{1,4}})(?:\{mark}[0-9]+)?"
    parts = pc.extract_regex(
        cells, rf"^(?P<before>[$€£]?)(?P<digits>{digits})(?P<after>(?: ?[$€£]| [A-Z]{{3}})?)$"
    )
    before, text, after = parts.flatten()
    amounts = pc.replace_substring(pc.replace_substring(text, other, ""), mark, ".").cast(pa.float64())
    signs = pc.dictionary_encode(pc.binary_join_element_wise(before, after, ""))
    names = {code: money_in(f"0{sign}") for code, sign in enumerate(signs.dictionary.to_pylist())}
    known = {code: money.currency for code, money in names.items() if money.digits == "0"}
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
