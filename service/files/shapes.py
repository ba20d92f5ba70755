"""What a cell looks like. The patterns suit both Python and Arrow, which applies them to whole columns."""

import re
from datetime import date, time

from service.files.vocabulary.languages import FOREIGN_DATE

EMPTY, NUMBER, DATE, CLOCK, TEXT = "", "number", "date", "clock", "text"
NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "00.00.0000", "0000-00-00"}

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_WIDE = "\uff10-\uff19"
PATTERNS = {
    DATE: (
        r"(?i)^'?([a-z]{3,9},? )?(\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-] ?\d\d?[./-] ?(\d{4}|\d\d)"
        rf"|\d\d?(st|nd|rd|th|\.)?[ /-]?{_MONTH},?[ /-]?(\d{{4}}|\d\d)|{_MONTH}[ /-]\d\d?(st|nd|rd|th)?,?[ /-]\d\d+"
        rf"|\d{{8}}[ t]\d\d:?\d\d(:?\d\d)?|{FOREIGN_DATE})([ ,.:_tz+(-].*)?$"
    ),
    CLOCK: r"(?i)^\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?$",
    NUMBER: f"^'?[-+\u2212]?[.,]?[0-9{_WIDE}][0-9{_WIDE}.,' \u00a0\u202f\u2009\u2019]*([eE][-+]?[0-9]+)?$",
}
"""In the order in which they are tried."""
_COMPILED = {shape: re.compile(pattern) for shape, pattern in PATTERNS.items()}


def shape_of(cell: object) -> str:
    if not isinstance(cell, str):
        return (
            EMPTY
            if cell is None
            else DATE
            if isinstance(cell, date)
            else CLOCK
            if isinstance(cell, time)
            else NUMBER
        )
    if not cell or cell.casefold() in NO_VALUE:
        return EMPTY
    return next((shape for shape, pattern in _COMPILED.items() if pattern.match(cell[:80])), TEXT)
